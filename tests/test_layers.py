import ast
from pathlib import Path

import nppq_jax

LAYERS = [
    ["_checks", "_extras", "_pytree"],
    ["methods"],
    ["laws"],
    ["model"],
    ["staffing", "simulation", "diagnostics"],
    ["tables", "plots", "sweep"],
    ["__init__", "__version__"],
    ["cli"],
    ["__main__"],
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def test_imports_point_down():
    root, crossings = Path(nppq_jax.__file__).parent, set()
    for file in root.rglob("*.py"):
        parts = file.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = [node.module] if node.module else [x.name for x in node.names]
                crossings |= {(parts[0], name.split(".")[0]) for name in names}
    assert ("laws", "methods") in crossings
    assert [(a, b) for a, b in crossings if a != b and HEIGHT[a] <= HEIGHT[b]] == []
