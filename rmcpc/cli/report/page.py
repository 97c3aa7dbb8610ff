"""What `--out` writes: figures, tables, and one HTML page that holds them all and needs no other file."""

import base64
import csv
import io
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from html import escape
from itertools import zip_longest
from pathlib import Path
from typing import Any

import rmcpc
from rmcpc.cli.output import json_text, printable
from rmcpc.runtime.files import check_writable, replacing, spreadsheet_text, write_text

SCREEN_DPI, PRINT_DPI = 150, 300
PIXELS_AN_INCH = 130  # A page is read from further away than a journal is.
# Checked before the work starts. Any other file is checked as it is written.
BESIDE = ("result.json", "calibration.csv", "backtest.csv")
TEMPLATE = """\
<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 62rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }}
h2 {{ margin-top: 2.2rem; border-bottom: 2px solid #0072b2; }}
.scroll {{ overflow-x: auto; margin: 1rem 0; }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 0.92rem; }}
th, td {{ padding: 0.2rem 1.1rem 0.2rem 0; text-align: left; vertical-align: top; border-bottom: 1px solid #ddd; }}
th[scope=row], .grid td {{ white-space: nowrap; }}
figure {{ margin: 1.2rem 0; }}
img {{ max-width: 100%; height: auto; }}
figcaption, li, footer {{ color: #555; font-size: 0.9rem; }}
.facts td {{ overflow-wrap: anywhere; }}
@media screen and (max-width: 36rem) {{
  .facts th, .facts td {{ display: block; padding: 0; white-space: normal; }}
  .facts th {{ border: 0; padding-top: 0.4rem; }}
}}
@media print {{
  body {{ font-size: 10pt; margin: 0; }}
  table {{ font-size: 8pt; }}
  th, td {{ padding-right: 0.5rem; }}
  th[scope=row], .grid td {{ white-space: normal; }}
  h2 {{ break-after: avoid; }}
  figure, tr {{ break-inside: avoid; }}
}}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
<footer>Made by rmcpc {version}.</footer>
</body>
</html>
"""


class Page:
    """Make one before the work starts, so that a folder which cannot be written fails at once."""

    def __init__(
        self,
        folder: Path,
        title: str,
        name: str = "report.html",
        *,
        printed_as: str | None = None,
        width: str | None = None,
    ) -> None:
        """Figures are for the screen, unless `printed_as` gives a format. `width` is that of `plots.subplots`."""
        self.printed_as, self.width = printed_as, width
        for file in (name, *BESIDE):
            check_writable(folder / file, "--out")
        self.folder, self.path, self.title = folder, folder / name, title
        self._parts: list[str] = []
        self._figures: dict[str, bytes] = {}

    def blank(self) -> "Page":
        """An empty page like this one, which may be filled elsewhere and then given to `extend`."""
        page = copy(self)
        page._parts, page._figures = [], {}
        return page

    def extend(self, other: "Page") -> None:
        self._parts += other._parts
        self._figures |= other._figures

    def section(self, title: str, facts: Mapping[str, Any] | None = None, notes: Iterable[str] = ()) -> None:
        self._parts.append(f"<h2>{_text(title)}</h2>")
        if facts:
            self._table("facts", "", facts.items())
        if items := "".join(f"<li>{_text(note)}</li>" for note in notes):
            self._parts.append(f"<ul>{items}</ul>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{_text(text)}</p>")

    def table(self, rows: Sequence[Sequence[Any]]) -> None:
        """The first row is the header."""
        header = "".join(f'<th scope="col">{_text(cell)}</th>' for cell in rows[0])
        self._table("grid", f"<tr>{header}</tr>", rows[1:])

    def figure(self, name: str, caption: str, panels: Sequence[Callable[..., Any]]) -> None:
        """Call each panel with `ax=`, two to a row where they fit; embed the figure, and keep its file for `write`."""
        from matplotlib.figure import Figure

        from rmcpc.plots.style import journal_style, rendered, sized_panels

        across = 1 if self.width == "single" else min(len(panels), 2)
        figure, grid = sized_panels(
            Figure, -(-len(panels) // across), across, self.width, None, squeeze=False
        )
        with journal_style():
            for draw, ax in zip_longest(panels, grid.flat):
                if draw is None:
                    ax.remove()
                else:
                    draw(ax=ax)
        kind = self.printed_as or "png"
        content = self._figures[f"{name}.{kind}"] = rendered(
            figure, kind, PRINT_DPI if self.printed_as else SCREEN_DPI
        )
        picture = content if kind == "png" else rendered(figure, "png", SCREEN_DPI)
        source = f"data:image/png;base64,{base64.b64encode(picture).decode()}"
        text, width = _text(caption), round(PIXELS_AN_INCH * figure.get_figwidth())
        self._parts.append(
            f'<figure><img alt="{text}" src="{source}" width="{width}"><figcaption>{text}</figcaption></figure>'
        )

    def csv(self, name: str, rows: Iterable[Sequence[Any]]) -> None:
        text = io.StringIO()
        cells = ([spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
        csv.writer(text).writerows(cells)
        write_text(self.folder / f"{name}.csv", text.getvalue())

    def write(self, result: Mapping[str, Any] | None = None) -> None:
        """The page, and beside it its figures and what `--json` prints."""
        for name, content in self._figures.items():
            with replacing(self.folder / name) as scratch:
                scratch.write_bytes(content)
        if result is not None:
            write_text(self.folder / "result.json", json_text(result) + "\n")
        body = "\n".join(self._parts)
        write_text(self.path, TEMPLATE.format(title=_text(self.title), body=body, version=rmcpc.__version__))

    def _table(self, kind: str, header: str, rows: Iterable[Sequence[Any]]) -> None:
        body = "\n".join(
            f'<tr><th scope="row">{_text(first)}</th>{"".join(f"<td>{_text(cell)}</td>" for cell in rest)}</tr>'
            for first, *rest in rows
        )
        self._parts.append(f'<div class="scroll"><table class="{kind}">{header}{body}</table></div>')


def load_drawing() -> None:
    """Import the plots and load their fonts, which takes longer than to draw one."""
    from matplotlib.figure import Figure

    from rmcpc.plots.style import rendered, sized_panels

    for name in ("admissibility_map", "policy_map", "path_fan"):
        getattr(rmcpc.plots, name)
    rendered(sized_panels(Figure, 1, 1, None, None)[0], "png", SCREEN_DPI)


def _text(value: Any) -> str:
    return escape(printable(value))
