"""The look that all pictures share, and how they are saved."""

from __future__ import annotations

import io
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter, FuncFormatter, NullFormatter

from boxdro.plots.lettering import choose_fonts, fitted, legible, without_glyph_warnings
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike, atomic, check_writable

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
DASHES = ("-", "--", "-.", ":")
LEGEND_LETTERS = 48  # to a line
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
_LEGEND_SHARE = 0.97  # of the figure's width
_LEGEND_ROOM = 0.4  # the inches that a figure's height has for it
_NOTEBOOK_DPI = 110
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_Data = TypeVar("_Data")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def dashes(index: int) -> str:
    return DASHES[index % len(DASHES)]


def _plain_tick(value: float, _position: int) -> str:
    return f"{value:,.0f}" if 1000 <= value < 1e8 else f"{value:g}"


def _power_tick(value: float, _position: int) -> str:
    exponent = round(math.log10(value))
    return "10" + str(exponent).translate(_SUPERSCRIPTS)


def _sparse_tick(value: float, _position: int) -> str:
    """Labels only 2, 3 and 5 times a power of ten."""
    first_digit = f"{value:e}"[0]
    return f"{value:g}" if first_digit in "235" else ""


def _minor_formatter(low: float, high: float) -> Formatter:
    """The wider the range, the fewer minor ticks have room for a label."""
    if high < 3 * low:
        return FuncFormatter(_plain_tick)
    if high < 30 * low:
        return FuncFormatter(_sparse_tick)
    return NullFormatter()


def logarithmic(axes: Any, which: str) -> None:
    """Log scales on "x", "y" or "xy", with plain numbers, or powers of ten where those would run into each other."""
    for name in which:
        set_scale = getattr(axes, f"set_{name}scale")
        set_scale("log")

        axis = getattr(axes, f"{name}axis")
        low, high = sorted(axis.get_view_interval())
        major_tick = _power_tick if high > 1e4 * low else _plain_tick
        axis.set_major_formatter(FuncFormatter(major_tick))
        axis.set_minor_formatter(_minor_formatter(low, high))


def legend(figure: Figure, handles: dict[str, Any], columns: int = 4) -> None:
    """Under the whole figure, which grows to hold it, in as many of the columns as fit.

    Labels are set afterwards, since Matplotlib may hide one that starts with _. One with line breaks keeps them.
    """
    width, height = figure.get_size_inches()
    artists = list(handles.values())
    labels = [label if "\n" in label else fitted(label, LEGEND_LETTERS, lines=3) for label in handles]
    placeholders = ["label"] * len(labels)

    for count in range(columns, 0, -1):
        candidate = figure.legend(artists, placeholders, loc="outside lower center", ncols=count)
        for text, label in zip(candidate.get_texts(), labels, strict=True):
            text.set_text(label)
        with without_glyph_warnings():
            in_pixels = candidate.get_window_extent()
        in_inches = in_pixels.transformed(figure.dpi_scale_trans.inverted())
        if in_inches.width <= _LEGEND_SHARE * width or count == 1:
            break
        candidate.remove()

    extra_height = max(0.0, in_inches.height - _LEGEND_ROOM)
    figure.set_size_inches(width, height + extra_height)


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        with matplotlib.rc_context(_STYLE), legible(self, "png"):
            self.savefig(image, format="png", dpi=_NOTEBOOK_DPI)
        return image.getvalue()


def drawn(draw: Callable[[Figure, _Data], None], data: _Data, output: PathLike | None) -> Figure:
    """A new figure on which `draw` has drawn the data in our style. It is saved if there is an output."""
    if output is not None:
        file_format = Path(output).suffix.lower()[1:]
        if file_format not in FORMATS:
            raise InputError(f"cannot tell the format of {output}: end its name in .png, .svg or .pdf")
        check_writable(output)

    with matplotlib.rc_context(_STYLE):
        figure = Picture(figsize=(7.2, 3.3))
        draw(figure, data)
        choose_fonts(figure)
        if output is not None:
            with atomic(output) as temporary, legible(figure, file_format):
                figure.savefig(temporary, format=file_format)
    return figure
