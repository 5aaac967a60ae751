"""Runs the examples, and each page's Python blocks in order."""

import inspect
import re
import runpy
import sys
from pathlib import Path

import matplotlib
import motrbart
import pytest
from matplotlib import pyplot
from motrbart import inspection, plot
from motrbart._estimators.declare import ESTIMATORS, specs

matplotlib.use("Agg")

ROOT = Path(__file__).parents[1]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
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


def parameter_rows():
    """The rows of the table in docs/interface.md."""
    kinds = {
        name.removeprefix("MotrBart"): kind
        for name, kind in sorted(
            ESTIMATORS.items(), key=lambda item: item[0] != "MotrBartRegressor"
        )
    }
    every = {name: spec for kind in kinds.values() for name, spec in specs(kind).items()}
    for name, spec in every.items():
        found = {
            title: f"`{getattr(kind, name)!r}`".replace("'", '"')
            for title, kind in kinds.items()
            if name in specs(kind)
        }
        usual = next(iter(found.values()))
        defaults = "; ".join(
            [usual, *(f"{title} {value}" for title, value in found.items() if value != usual)]
        )
        takers = "All" if len(found) == len(kinds) else ", ".join(found)
        yield f"| `{name}` | {defaults} | {takers} | {spec.description} |"


def test_the_interface_page_describes_every_parameter_as_the_code_does():
    assert "\n".join(parameter_rows()) in PAGES[ROOT / "docs/interface.md"]


def test_everything_public_has_a_docstring():
    public = [
        getattr(module, name) for module in (motrbart, inspection, plot) for name in module.__all__
    ]
    members = [
        member
        for kind in ESTIMATORS.values()
        for name, member in inspect.getmembers(kind)
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, property))
    ]
    assert [item for item in public + members if not item.__doc__] == []
