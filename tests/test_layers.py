"""Imports run one way: each part of the code may use only the parts before it."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PYTHON = (
    "_core _types _rules _memory _input _sampling _fitted _diagnostics _onnx _parameters "
    "_fitting _dask _estimators inspection plot __init__"
)
RUST = "error settings math kernels workers text data smooth tree leaf model sampler posterior file"
RUST += " python"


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
    assert ("_fitted", "__init__") in graph["_estimators", "hooks"]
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


def rust_imports():
    """Each file, and the files that define what it imports. A `mod.rs` that only passes a name on
    is looked through."""
    files = {}
    for path in (ROOT / "src").rglob("*.rs"):
        parts = path.relative_to(ROOT / "src").with_suffix("").parts
        code = path.read_text(encoding="utf-8").split("#[cfg(test)]\nmod tests {")[0]
        if "tests" not in parts:
            files[parts[:-1] if parts[-1] in ("mod", "lib") else parts] = code

    def used_paths(module):
        for found in re.findall(r"\buse ([\w:]+?)(?:::\{(.*?)\})?;", files[module], re.DOTALL):
            for name in re.findall(r"[\w:]+", found[1]) or ["self"]:
                yield [part for part in f"{found[0]}::{name}".split("::") if part != "self"]

    def defining_file(module, path):
        if path[0] not in ("crate", "super") and (*module, path[0]) not in files:
            return None
        for part in path:
            if part in ("crate", "super"):
                module = module[:-1] if part == "super" else ()
            elif (*module, part) in files:
                module = (*module, part)
            else:
                passed_on = next((used for used in used_paths(module) if used[-1] == part), None)
                return (passed_on and defining_file(module, passed_on)) or module
        return module

    return {
        module: {defining_file(module, path) for path in used_paths(module)} - {None, module}
        for module in files
    }


def test_no_rust_files_import_each_other_in_a_circle():
    graph = rust_imports()
    assert ("sampler", "problem") in graph["sampler", "chain"]
    assert ("tree", "model_tree") in graph["model", "record"]
    TopologicalSorter(graph).prepare()
