"""Runs the examples, and each page's Python blocks in order."""

import doctest
import inspect
import re
import runpy
import sys
from pathlib import Path

import matplotlib
import motrbart
import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot
from motrbart import inspection, plot
from motrbart._estimators.load import ESTIMATORS
from motrbart._parameters import definitions as parameters
from sklearn.datasets import load_diabetes

matplotlib.use("Agg")

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if "```python" in PAGES[page]], ids=lambda page: page.name
)
def test_code_in_the_docs_runs(page):
    namespace = {}
    for block in re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL):
        exec(compile(block, str(page), "exec"), namespace)


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_examples_run_and_show_something(script, monkeypatch, capsys, tmp_path):
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out or list(tmp_path.glob("*.png"))


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            path = (page.parent / target).resolve() if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                titles = re.findall(r"^#+ (.*)", PAGES[path].lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], (
                    anchor
                )


def parameter_table(group):
    """As docs/parameters.md has it."""
    for name, parameter in group.items():
        found = {
            title.removeprefix("MotrBart"): f"`{getattr(kind(), name)!r}`".replace("'", '"')
            for title, kind in ESTIMATORS.items()
            if name in inspect.signature(kind).parameters
        }
        usual = next(iter(found.values()))
        others = [f"{title} {value}" for title, value in found.items() if value != usual]
        takers = "All" if len(found) == len(ESTIMATORS) else ", ".join(found)
        yield f"| `{name}` | {'; '.join([usual, *others])} | {takers} | {parameter.description} |"


def test_the_manual_describes_every_parameter_as_the_code_does():
    for group in [parameters.MAIN, parameters.DESCRIPTIVE, parameters.ADVANCED]:
        assert "\n".join(parameter_table(group)) in PAGES[ROOT / "docs/parameters.md"]


def own_members(kind):
    members = inspect.getmembers(
        kind, lambda item: inspect.isroutine(item) or isinstance(item, property)
    )
    return {name: item for name, item in members if not name.startswith(("_", "get_", "set_"))}


def check_docstring(function, namespace):
    """It lists each parameter, and has an example that runs."""
    text = inspect.getdoc(function)
    for name, parameter in inspect.signature(function).parameters.items():
        assert name == "self" or re.search(rf"^(\*\*{name}$|{name} : )", text, re.M), (
            function,
            name,
        )
        assert parameter.kind != parameter.VAR_KEYWORD or name in (
            "options",
            "overrides",
            "parameters",
        )
    test = doctest.DocTestParser().get_doctest(text, {}, function.__qualname__, None, 0)
    test.globs = namespace
    failed, attempted = doctest.DocTestRunner().run(test, clear_globs=False)
    assert (failed, attempted > 0) == (0, True), function


def test_docstrings_of_the_sampler():
    X, y = load_diabetes(return_X_y=True)
    methods = filter(inspect.isroutine, own_members(motrbart.Sampler).values())
    for member in [motrbart.Sampler, *methods]:
        check_docstring(member, {"motrbart": motrbart, "X": X, "y": y})


@pytest.mark.parametrize("kind", ESTIMATORS.values(), ids=list(ESTIMATORS))
def test_docstrings(kind):
    namespace = {"motrbart": motrbart, "np": np, "pl": pl, "inspection": inspection, "plot": plot}
    assert "def __init__" in inspect.getsource(kind)
    check_docstring(kind, namespace)
    functions = [
        motrbart.load,
        *(getattr(of, name) for of in (inspection, plot) for name in of.__all__),
    ]
    for function in functions if kind is motrbart.MotrBartRegressor else []:
        check_docstring(function, namespace)
    for name, member in own_members(kind).items():
        if isinstance(member, property):
            assert member.__doc__, name
        elif name != "to_onnx" or kind.__name__ not in (
            "MotrBartSurvival",
            "MotrBartCausalRegressor",
        ):
            check_docstring(member, namespace)
