"""A self-contained HTML report, built block by block. Whatever text it is given stays text."""

import base64
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
from matplotlib.figure import Figure
from matplotlib.text import Text

from quakejax import __version__
from quakejax.display import MISSING, format_value
from quakejax.io.atomic import write_bytes, write_text
from quakejax.reports.geography import CREDIT
from quakejax.reports.style import figure_style, use_plain_log_labels

__all__ = ["Report"]

if TYPE_CHECKING:
    from quakejax.io.results import ResultFolder


class Report:
    """Blocks appear in the order they are added. Warnings are also listed at the top.

    Args:
        title: what was done, to what.
        subtitle: a sentence under the title.
        simulated: mark the title. A report written to a folder of simulated data is marked anyway.
    """

    def __init__(self, title: str, subtitle: str = "", *, simulated: bool = False) -> None:
        self.title, self.subtitle, self.simulated = title, subtitle, simulated
        self._blocks: list[dict[str, Any]] = []
        self._appendix: list[dict[str, Any]] = []
        self._images: dict[str, bytes] = {}
        self._has_map = False
        self._warned: set[str] = set()

    def heading(self, text: str, *, level: int = 2) -> None:
        """A section (level 2, listed in the contents) or a subsection (level 3)."""
        self._add("heading", text=text, level=2 if level <= 2 else 3)

    def text(self, *paragraphs: str) -> None:
        for paragraph in paragraphs:
            self._add("text", text=paragraph)

    def bullets(self, items: Iterable[str]) -> None:
        self._add("bullets", lines=list(items))

    def findings(self, items: Iterable[str]) -> None:
        """A section of conclusions, which goes before all other sections whenever it is added."""
        first = [*(block["kind"] for block in self._blocks), "heading"].index("heading")
        self.heading("Findings")
        self.bullets(items)
        self._blocks[first:] = self._blocks[-2:] + self._blocks[first:-2]

    @contextmanager
    def appendix(self) -> Iterator[None]:
        """What is added within this block stays at the end of the page, whatever is added later."""
        first = len(self._blocks)
        yield
        self._appendix += self._blocks[first:]
        del self._blocks[first:]

    def code(self, text: str) -> None:
        self._add("code", text=text)

    def note(self, text: str) -> None:
        """A calm box, for a finding or a check that passed."""
        self._add("note", text=text)

    def warning(self, text: str) -> None:
        """A loud box, for a reason not to trust the result."""
        if text not in self._warned:
            self._warned.add(text)
            self._add("warning", text=text)

    def facts(self, facts: Mapping[str, Any]) -> None:
        """A row of headline figures, each under its label."""
        self._add("facts", pairs=[(label, format_value(value)) for label, value in facts.items()])

    def table(self, header: Sequence[str], rows: Iterable[Sequence[Any]], caption: str = "") -> None:
        """Numbers get four significant digits, and None or NaN a dash. Pass text to format them yourself."""
        cells = [[format_value(value) for value in row] for row in rows]
        numeric = [
            all(_looks_numeric(text) for text in column[1:]) for column in zip(header, *cells, strict=True)
        ]
        self._add("table", header=list(header), rows=cells, numeric=numeric, caption=caption)

    @contextmanager
    def figure(
        self,
        name: str,
        caption: str,
        *,
        rows: int = 1,
        columns: int = 1,
        size: tuple[float, float] = (8.0, 4.2),
        **options: Any,
    ) -> Iterator[tuple[Figure, Any]]:
        """Yield a figure and its axes, as `pyplot.subplots` would, and add it when the block ends.

        The figure becomes figures/NAME.png. `size` is in inches, and `options` go to `Figure.subplots`.
        With `rows=0` there are no axes, for a layout of your own.
        """
        with figure_style():
            figure = Figure(figsize=size)
            yield figure, figure.subplots(rows, columns, **options) if rows else None
            self.add_figure(name, figure, caption)

    def add_figure(self, name: str, figure: Figure, caption: str) -> None:
        """Add a figure that was drawn elsewhere."""
        name = re.sub(r"[^\w-]+", "_", name, flags=re.ASCII)
        if name in self._images:
            raise ValueError(f"The report already has a figure named {name!r}.")
        self._has_map |= bool(figure.findobj(lambda artist: artist.get_gid() == CREDIT))
        buffer = io.BytesIO()
        with figure_style():
            use_plain_log_labels(figure)
            for text in figure.findobj(Text):
                text.set_parse_math(False)
            # The layout can leave a lone map's labels outside the figure. Cropping costs a second drawing.
            lone_map = len(figure.axes) <= 2 and any(axes.get_aspect() != "auto" for axes in figure.axes)
            crop = "tight" if lone_map else None
            figure.savefig(buffer, format="png", metadata={"Software": None}, bbox_inches=crop)
        self._images[name] = buffer.getvalue()
        encoded = base64.b64encode(self._images[name]).decode("ascii")
        self._add("figure", image=encoded, caption=caption, width=round(figure.get_figwidth() * 108))

    def html(self, run: Mapping[str, Any] | None = None) -> str:
        """The page. `run` is listed at its foot, as what is needed to repeat the result."""
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("quakejax.reports"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        return environment.get_template("report.html").render(
            title=f"Simulated data: {self.title}" if self.simulated else self.title,
            subtitle=self.subtitle,
            simulated=self.simulated,
            blocks=[
                {**block, "anchor": f"section-{at}"} for at, block in enumerate(self._blocks + self._appendix)
            ],
            run=[(name, _format_setting(value)) for name, value in (run or {}).items()],
            credit=CREDIT if self._has_map else "",
            version=__version__,
        )

    def save(self, path: str | Path) -> None:
        """Write the page as one HTML file, which holds its figures."""
        write_text(Path(path).expanduser(), self.html())

    def write(self, folder: "ResultFolder") -> None:
        """Write report.html and figures/*.png."""
        self.simulated |= folder.simulated
        data = {
            name: f"{entry['n_events']:,} events, SHA-256 {entry['sha256'][:16]}"
            for name, entry in folder.data.items()
        }
        for name, image in self._images.items():
            write_bytes(folder.file(f"figures/{name}.png"), image)
        run = {"command": folder.kind, "seed": folder.seed, **folder.settings, **data}
        write_text(folder.file("report.html"), self.html(run))

    def __repr__(self) -> str:
        return f"Report({self.title!r}, {len(self._images)} figures)"

    def _repr_html_(self) -> str:
        """In a frame, so that the page's style stays out of the notebook's."""
        return f'<iframe sandbox srcdoc="{escape(self.html())}" style="width:100%;height:48em"></iframe>'

    def _add(self, kind: str, **content: Any) -> None:
        self._blocks.append({"kind": kind, **content})


def _looks_numeric(text: str) -> bool:
    return text in ("", MISSING) or (len(text) < 32 and re.match(r"[-+\u2212<>≥≤~ ]*\.?\d", text) is not None)


def _format_setting(value: Any) -> str:
    text = MISSING if value is None else str(value)
    return text if len(text) <= 300 else text[:300] + "… (see summary.json)"
