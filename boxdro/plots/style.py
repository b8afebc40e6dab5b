"""The look that all pictures share, and how they are saved."""

from __future__ import annotations

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from boxdro.plots.lettering import choose_fonts, fitted, legible, without_glyph_warnings
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike, atomic, check_writable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DASHES = ("-", "--", "-.", ":")
FORMATS = ("png", "svg", "pdf")
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3.5,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "text.usetex": False,  # users' names are text, whatever marks they hold
    "text.parse_math": False,
}
_LEGEND_LETTERS = 48  # to a line
_LEGEND_SHARE = 0.97  # of the figure's width
_LEGEND_ROOM = 0.4  # the inches that a figure's height has for it
_NOTEBOOK_DPI = 110
_LEGEND_LINE = 0.16  # inches
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_Data = TypeVar("_Data")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def logarithmic(axes: Any, which: str) -> None:
    """Log scales with plain numbers, or with powers of ten where those would run into each other."""
    for name in which:
        getattr(axes, f"set_{name}scale")("log")
        axis = getattr(axes, f"{name}axis")
        low, high = sorted(axis.get_view_interval())
        plain = FuncFormatter(lambda value, _: f"{value:,.0f}" if 1000 <= value < 1e8 else f"{value:g}")
        powers = FuncFormatter(lambda value, _: "10" + f"{round(math.log10(value))}".translate(_RAISED))
        some = FuncFormatter(lambda value, _: f"{value:g}" if f"{value:e}"[0] in "235" else "")
        axis.set_major_formatter(powers if high > 1e4 * low else plain)
        axis.set_minor_formatter(plain if high < 3 * low else some if high < 30 * low else NullFormatter())


def legend(figure: Figure, handles: dict[str, Any], columns: int = 4) -> None:
    """Under the whole figure, which grows to hold it.

    The labels are set afterwards, since Matplotlib may hide one that starts with _.
    """
    width, height = figure.get_size_inches()
    labels = [fitted(label, _LEGEND_LETTERS, lines=3) for label in handles]
    for count in range(columns, 0, -1):
        box = figure.legend(list(handles.values()), ["label"] * len(labels), loc="outside lower center", ncols=count)
        for text, label in zip(box.get_texts(), labels, strict=True):
            text.set_text(label)
        with without_glyph_warnings():
            needed = box.get_window_extent().transformed(figure.dpi_scale_trans.inverted())
        if needed.width <= _LEGEND_SHARE * width or count == 1:
            break
        box.remove()
    figure.set_size_inches(width, height + max(0.0, needed.height - _LEGEND_ROOM))


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        with matplotlib.rc_context(_STYLE), legible(self, "png"):
            self.savefig(image := io.BytesIO(), format="png", dpi=_NOTEBOOK_DPI)
        return image.getvalue()


def drawn(draw: Callable[[Figure, _Data], None], data: _Data, output: PathLike | None) -> Figure:
    kind = Path(output or "").suffix.lower()[1:]
    if output is not None:
        if kind not in FORMATS:
            raise InputError(f"cannot tell the format of {output}: end its name in .png, .svg or .pdf")
        check_writable(output)
    with matplotlib.rc_context(_STYLE):
        draw(figure := Picture(figsize=(7.2, 3.3)), data)
        choose_fonts(figure)
        if output is not None:
            with atomic(output) as temporary, legible(figure, kind):
                figure.savefig(temporary, format=kind)
    return figure
