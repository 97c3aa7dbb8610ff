"""Tables as HTML, for notebooks, and as LaTeX, for papers. Users' text stays text in both."""

import math
import os
import re
from collections.abc import Mapping, Sequence
from html import escape
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

from rmcpc.runtime.errors import InputError
from rmcpc.runtime.files import write_text

if TYPE_CHECKING:
    import pandas as pd

Cells = Sequence[Sequence[Any]]  # The first row is the header.

MOST_HTML_ROWS = 200
GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
)
# What LaTeX would read as a command, and what pdfLaTeX cannot set in text.
LATEX_SIGNS = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "−": "$-$",
    "×": r"$\times$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≈": r"$\approx$",
    "∞": r"$\infty$",
    "√": r"$\surd$",
    **{sign: f"$^{digit}$" for digit, sign in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
    **{sign: f"$_{digit}$" for digit, sign in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{
        sign: f"$\\{name}$"
        for sign, name in zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ", GREEK.split(), strict=True)
    },
}
NAMED = re.compile(r"([^:({]+): (.+)")
NUMBER = re.compile(r"[-+−]?(\d|inf\b)")


class Summarised:
    """A notebook shows this as a table of the lines of its `repr`, so the two always agree."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        lines = filter(None, map(str.strip, repr(self).splitlines()))
        rows = [named.groups() if (named := NAMED.fullmatch(line)) else [line] for line in lines]
        return html_table([[], *rows], title=type(self).__name__)


class Tabular:
    """A notebook shows this as its table, and `to_latex` writes that for a paper."""

    __slots__ = ()

    if TYPE_CHECKING:

        def to_frame(self) -> "pd.DataFrame": ...

    def _cells(self) -> Cells:
        """The header and the rows. Override this where `to_frame` has too much to read."""
        return frame_cells(self.to_frame())

    def _note(self) -> str:
        """A line under the table in a notebook, such as the paths and seed that it came from."""
        return ""

    def _repr_html_(self) -> str:
        return html_table(self._cells(), title=type(self).__name__, note=self._note())

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        caption: str | None = None,
        label: str | None = None,
    ) -> str:
        """Return the table as LaTeX for the booktabs package, and also write it to `path` if that is given.

        All text is escaped. A `caption` or a `label` puts the `tabular` in a `table` environment.
        """
        text = latex_table(self._cells(), caption=caption, label=label)
        if path is not None:
            write_text(path, text)
        return text


def frame_cells(frame: "pd.DataFrame", percent: Sequence[str] = ()) -> list[list[str]]:
    """A frame as text, with each column `x_se` joined to its `x`, and the shares in `percent` times 100."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    columns = []
    for name in frame.columns:
        if str(name).endswith("_se") and str(name).removesuffix("_se") in frame.columns:
            continue
        scale, errors = 100 if name in percent else 1, frame.get(f"{name}_se")
        values = frame[name].astype(object).where(frame[name].notna(), math.nan)
        texts = (
            [cell_text(value if scale == 1 else scale * value) for value in values]
            if errors is None
            else [with_error(scale * value, scale * se) for value, se in zip(values, errors, strict=True)]
        )
        columns.append([f"{name} (%)" if name in percent else str(name), *texts])
    return [list(row) for row in zip(*columns, strict=True)]


def cell_text(value: Any) -> str:
    """A number has four significant digits, or all of its whole ones. A missing value is blank."""
    if value is None or isinstance(value, bool) or not isinstance(value, Real):
        return "" if value is None else " ".join(str(value).split())
    if isinstance(value, Integral):
        return f"{int(value):,}"
    size = abs(float(value))
    return "" if math.isnan(size) else f"{value:,.0f}" if 1000 <= size < 1e15 else f"{value:.4g}"


def with_error(value: float, error: float) -> str:
    """The error has two significant digits, and the value is rounded to the same place."""
    if not (math.isfinite(value) and math.isfinite(error) and error > 1e-9 * abs(value)):
        return cell_text(value)
    places = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.4g} ± {error:.2g}" if places > 8 else f"{value:,.{places}f} ± {error:,.{places}f}"


def html_table(cells: Cells, title: str = "", note: str = "") -> str:
    """An empty header is left out, and the last cell of a short row spans the remaining columns."""
    header, *rows = texts = [[cell_text(cell) for cell in row] for row in cells]
    width, sides = max(map(len, texts)), _sides(rows) if header else ""

    def line(row: list[str], tag: str) -> str:
        parts = []
        for column, text in enumerate(row):
            span = f' colspan="{width - column}"' if column == len(row) - 1 < width - 1 else ""
            side = "right" if sides[column : column + 1] == "r" else "left"
            parts.append(f'<{tag}{span} style="text-align: {side}">{escape(text)}</{tag}>')
        return f"<tr>{''.join(parts)}</tr>"

    hidden = len(rows) - MOST_HTML_ROWS
    notes = [[text] for text in (f"and {hidden:,} more rows" * (hidden > 0), note) if text]
    parts = [
        f'<caption style="caption-side: top; text-align: left"><b>{escape(title)}</b></caption>'
        * bool(title),
        f"<thead>{line(header, 'th')}</thead>" * bool(header),
        "<tbody>",
        *(line(row, "td") for row in rows[:MOST_HTML_ROWS]),
        "</tbody>",
        f"<tfoot>{''.join(line(row, 'td') for row in notes)}</tfoot>" * bool(notes),
    ]
    return "\n".join(["<table>", *filter(None, parts), "</table>"])


def html_facts(title: str, facts: Mapping[str, Any]) -> str:
    """A table of names and values."""
    return html_table([[], *facts.items()], title=title)


def latex_table(cells: Cells, caption: str | None = None, label: str | None = None) -> str:
    header, *rows = [[cell_text(cell) for cell in row] for row in cells]
    head, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in [header, *rows])
    opening = rf"\begin{{tabular}}{{{_sides(rows) or 'l' * len(header)}}}"
    lines = [opening, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    if label is not None and not re.fullmatch(r"[\w:./ -]+", label):
        raise InputError(f"a label may hold letters, digits and _ : . / -, as in tab:costs; got {label!r}")
    if caption is not None or label is not None:
        named = [rf"\caption{{{latex_text(caption or '')}}}", *[rf"\label{{{label}}}"] * (label is not None)]
        lines = [r"\begin{table}", r"\centering", *named, *lines, r"\end{table}"]
    return "\n".join(lines) + "\n"


def latex_text(text: str) -> str:
    text = "".join(LATEX_SIGNS.get(sign, sign) for sign in " ".join(text.split()) if sign.isprintable())
    text = re.sub(r"^-(?=\d)", "$-$", text)
    # At the start of a row, either sign would be read as an argument of the line before.
    return f"{{}}{text}" if text.startswith(("[", "*")) else text


def _sides(rows: list[list[str]]) -> str:
    """For each column, "r" if it holds numbers, and otherwise "l"."""
    columns = zip(*rows, strict=False)
    return "".join("r" if all(NUMBER.match(text) for text in each if text) else "l" for each in columns)
