"""Imports run one way: each part of the code may use only the parts before it."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PYTHON = (
    "_core _types _rules _input _sampling _fitted _diagnostics _estimators inspection plot __init__"
)
RUST = "error settings math kernels workers data tree leaf model sampler posterior file python"


def python_imports():
    """Each module, and those of the package that it imports, as tuples of names."""
    package = ROOT / "python/motrbart"
    paths = {
        path.relative_to(package).with_suffix("").parts: path for path in package.rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("motrbart") for alias in node.names), path
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                assert not node.module.startswith("motrbart"), path
            elif isinstance(node, ast.ImportFrom):
                base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
                for alias in node.names:
                    named = (*base, alias.name)
                    options = [
                        named,
                        (*named, "__init__"),
                        *[base, (*base, "__init__")] * bool(base),
                    ]
                    graph[module].add(next(filter(paths.__contains__, options), base or named))
    return graph


def test_python_layers():
    graph, order = python_imports(), PYTHON.split()
    assert ("_fitted", "__init__") in graph["_estimators", "base"]
    for module, imported in graph.items():
        for other in imported:
            assert order.index(other[0]) <= order.index(module[0]), (module, other)
    TopologicalSorter(graph).prepare()


def test_rust_layers():
    order, pairs = RUST.split(), set()
    for path in (ROOT / "src").rglob("*.rs"):
        parts = path.relative_to(ROOT / "src").with_suffix("").parts
        if "tests" in parts or parts == ("lib",):
            continue
        code = path.read_text(encoding="utf-8")
        assert parts[0] == "python" or "pyo3" not in code, path
        assert "crate::{" not in code, f"{path}: name one module in each `use`"
        pairs |= {(parts[0], used) for used in re.findall(r"crate::([a-z_]+)", code)}
    assert ("posterior", "model") in pairs
    assert ("posterior", "sampler") not in pairs
    assert [pair for pair in pairs if order.index(pair[1]) > order.index(pair[0])] == []
