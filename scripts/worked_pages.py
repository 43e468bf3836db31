"""Run the manual's Python, and rewrite the output and figures that its worked pages show.

    scripts/docs --refresh                       every worked page, and then the site
    python -m scripts.worked_pages PAGE ...      those pages alone

On such a page, a `text` block straight after a `python` block is what that code prints. An image straight
after either is the figure that it draws. A block after `<!-- not run -->` is left out.
"""

import io
import re
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure

ROOT = Path(__file__).parents[1]
FENCE = re.compile(r"^(<!-- not run -->\s*\n)?```(\w*)[^\n]*\n(.*?)^```", re.MULTILINE | re.DOTALL)
_SHOWN = re.compile(
    r"(?:\n\n```text\n(?P<output>.*?)^```)?(?:\n\n!\[[^\]]*\]\((?P<figure>[^)]+)\))?",
    re.MULTILINE | re.DOTALL,
)


@dataclass(frozen=True)
class Block:
    code: str  # After as many empty lines as give a traceback the page's line numbers.
    output: str | None
    output_span: tuple[int, int]
    figure: str | None


class Outcome(NamedTuple):
    block: Block
    printed: str
    figure: Figure | None


def gallery_pages() -> list[Path]:
    return sorted(page for page in ROOT.glob("docs/gallery/*.md") if page.stem != "index")


def worked_pages() -> list[Path]:
    return sorted([*ROOT.glob("docs/tutorials/*.md"), *ROOT.glob("docs/python.md"), *gallery_pages()])


def python_blocks(text: str) -> list[Block]:
    blocks = []
    for fence in FENCE.finditer(text):
        if fence[2] == "python" and not fence[1]:
            shown = _SHOWN.match(text, fence.end())
            assert shown is not None  # Both of its parts are optional.
            code = "\n" * text.count("\n", 0, fence.start(3)) + fence[3]
            blocks.append(Block(code, shown["output"], shown.span("output"), shown["figure"]))
    return blocks


def run_page(page: Path) -> list[Outcome]:
    """Run a page's blocks in order, in one namespace, in an empty folder."""
    blocks = python_blocks(page.read_text(encoding="utf-8"))
    outcomes = []
    plt.close("all")
    with tempfile.TemporaryDirectory() as folder, chdir(folder), _new_module() as module:
        for block in blocks:
            with redirect_stdout(io.StringIO()) as printed:
                exec(compile(block.code, page, "exec"), vars(module))
            outcomes.append(Outcome(block, printed.getvalue(), plt.gcf() if plt.get_fignums() else None))
            plt.close("all")
    return outcomes


def refresh(page: Path) -> None:
    text = page.read_text(encoding="utf-8")
    for block, printed, figure in reversed(run_page(page)):  # From the end, so that the spans stay true.
        if block.output is not None:
            start, end = block.output_span
            text = text[:start] + re.sub(r" +\n", "\n", printed) + text[end:]
        if block.figure is not None and figure is not None:
            (page.parent / block.figure).parent.mkdir(exist_ok=True)
            figure.savefig(page.parent / block.figure, dpi=100, bbox_inches="tight")
    page.write_text(text, encoding="utf-8")


@contextmanager
def _new_module() -> Iterator[ModuleType]:
    module = sys.modules["manual"] = ModuleType("manual")  # Dataclasses look up their own module.
    try:
        yield module
    finally:
        del sys.modules["manual"]


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for each in [Path(name).resolve() for name in sys.argv[1:]] or worked_pages():
        print(f"Running {each.name}.", file=sys.stderr)
        refresh(each)
