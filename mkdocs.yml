site_name: nppq-jax
site_dir: build/docs
use_directory_urls: false # so that the pages open from the disk

theme:
  name: readthedocs
  highlightjs: false # Pygments colours the code, and nothing is fetched

nav:
  - Tutorial: tutorial.md
  - Guide: guide.md
  - Commands: commands.md
  - Files: files.md
  - Fitting and refining: fitting.md
  - API conventions: api.md
  - API reference: reference.md
  - Likelihoods and scenarios: research.md
  - Sweeps: sweeps.md
  - Methods: methods.md
  - Accuracy: accuracy.md
  - Abandonment: abandonment.md
  - Servers in reserve: reserve.md
  - Unequal service rates: unequal-rates.md
  - Performance: performance.md
  - Contributing: contributing.md

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_options:
              returns_multiple_items: false
              returns_named_value: false
            docstring_section_style: list
            filters: ["!^_"]
            members_order: __all__
            separate_signature: true
            show_bases: false
            show_root_full_path: true
            show_root_heading: true
            show_source: false
