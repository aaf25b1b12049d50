"""The examples in the README, the guide and `examples/` run, and the reference is complete."""

import doctest
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
import typer
from typer.testing import CliRunner

import nppq_jax as nppq
from nppq_jax import planning, plots, sweep, tables
from nppq_jax.cli._app import app

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_python_examples(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, "", None, 0)
    with jax.numpy_dtype_promotion("standard" if "optax" in page.read_text("utf-8") else "strict"):
        failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert tried > failed == 0


def test_commands_of_the_readme_and_the_guide(tmp_path, monkeypatch, brief_refining):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text = "".join(blocks(ROOT / "README.md", "sh") + blocks(ROOT / "docs/guide.md", "sh"))
    lines = re.findall(r"^nppq (.*)", text.replace("\\\n", ""), re.M)
    assert len(lines) > 4
    for line in lines:
        result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == 0, result.output


def test_links():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)[)#]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_reference_has_every_name_and_option():
    api = (ROOT / "docs/api.md").read_text("utf-8")
    for module in (nppq, nppq.diagnostics, planning, plots, sweep, tables):
        assert [name for name in module.__all__ if not re.search(rf"[`.]{name}\b", api)] == []
    manual = "".join((ROOT / f"docs/{x}.md").read_text("utf-8") for x in ("commands", "files"))
    for command in typer.main.get_command(app).commands.values():
        assert "Example:" in command.help
        options = [x for param in command.params for x in param.opts if x.startswith("-")]
        assert [x for x in options if not re.search(rf"`{x}[` ]", manual)] == []


def test_the_import_is_light():
    heavy = {"polars", "matplotlib", "typer", "rich", "zarr", "scipy.optimize"}
    code = f"import sys, nppq_jax; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def example(name):
    with jax.numpy_dtype_promotion("standard"):  # as Optax needs
        return runpy.run_path(str(ROOT / "examples" / name))


def test_grid_example():
    found = example("grid.py")
    np.testing.assert_allclose(found["tail"][:, 0], found["r"][:, 0] ** 21)


def test_optax_example():
    found = example("optimise.py")
    assert found["cost"](found["logits"]) < found["cost"](np.zeros(3))
    np.testing.assert_allclose(jax.grad(found["cost"])(found["logits"]), 0, atol=1e-4)


def test_plan_example():
    found = example("plan.py")
    plan, demand = found["plan"], found["demand"]
    assert plan.paid_hours < plan.two_step_hours
    queue = nppq.PriorityQueue(demand.arrivals / 1800, 1 / demand.handle_time, plan.servers)
    for k, (share, within) in enumerate([(0.9, 10), (0.8, 60)]):
        level = np.average(queue.wait_cdf(within)[:, k], weights=demand.arrivals[:, k])
        assert share <= level == pytest.approx(share + plan.margins[k], abs=1e-12)


def test_the_readme_and_the_tutorial_pass_a_user_s_type_checker(tmp_path):
    for page in (ROOT / "README.md", ROOT / "docs/tutorial.md"):
        examples = doctest.DocTestParser().get_examples("\n".join(blocks(page, "pycon")))
        (tmp_path / f"{page.stem}.py").write_text("".join(x.source for x in examples), "utf-8")
    check = [sys.executable, "-m", "mypy", "--allow-untyped-defs", "--check-untyped-defs", tmp_path]
    run = subprocess.run(check, cwd=ROOT, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
