"""MkDocs hooks: run the worked pages to show their output, and turn formulas into MathML."""

import base64
import contextlib
import html
import io
import re
import tempfile
from typing import Any

import matplotlib
from latex2mathml.converter import convert
from matplotlib import pyplot
from mkdocs.plugins import event_priority
from motrbart._parameters.definitions import PARAMETERS

matplotlib.use("Agg")

WORKED_PAGES = {
    "tutorial.md", "forecasts.md", "groups.md", "causal.md", "search.md", "constraints.md",
    "production.md",
}  # fmt: skip
_CODE = re.compile(r"```python\n(.*?)```", re.DOTALL)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


@event_priority(100)
def on_config(config: Any) -> None:
    options = config.plugins["mkdocstrings"].config.handlers["python"]["options"]
    options["filters"].append(f"!^({'|'.join(PARAMETERS)})$")


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri not in WORKED_PAGES:
        return markdown
    namespace: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return _CODE.sub(lambda block: block[0] + _output(block[1], namespace), markdown)


def _output(code: str, namespace: dict[str, Any]) -> str:
    """What the code prints and draws, as Markdown."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, namespace)
    parts = [f"```text\n{printed.getvalue()}```"] if printed.getvalue() else []
    for number in pyplot.get_fignums():
        picture = io.BytesIO()
        pyplot.figure(number).savefig(picture, format="png", dpi=100)
        encoded = base64.b64encode(picture.getvalue()).decode()
        parts.append(
            f'<img alt="The plot that this code draws" src="data:image/png;base64,{encoded}">'
        )
    pyplot.close("all")
    return "".join(f"\n\n{part}" for part in parts)


def on_page_content(content: str, **_: Any) -> str:
    """Browsers draw MathML themselves, so the site needs no script from elsewhere."""

    def rendered(formula: re.Match[str]) -> str:
        return convert(
            html.unescape(formula[2]), display="block" if formula[1] == "div" else "inline"
        )

    return _FORMULA.sub(rendered, content)
