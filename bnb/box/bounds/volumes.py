"""Ties a volume v to its widths w: by their ranges, and by log v = Σ log w, which is a sum like any cut."""

import numpy as np

from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.margins import at_least, at_most


@kernel_part
def _upper_product(first: float, second: float) -> float:
    """The product of two upper bounds. A flat box has no volume however long it is, so 0·∞ is 0."""
    return first * second if min(first, second) > 0 else 0.0


@kernel_part
def narrow_volumes(ranges: NodeRanges, layout: BoxLayout) -> None:
    """v = w·(the cross-section of the other widths), solved for v and for w in interval arithmetic."""
    lower = ranges.lower
    upper = ranges.upper
    for index in range(len(layout.volumes)):
        volume = layout.first_volume + index
        widths = layout.volumes[index]
        for width in widths:
            least_section = at_least(1.0, 1.0)  # nothing cancels in a product, so it takes its margin as a factor
            most_section = at_most(1.0, 1.0)
            for other in widths:
                if other != width:
                    least_section *= lower[other]
                    most_section = _upper_product(most_section, upper[other])
            lower[volume] = max(lower[volume], least_section * lower[width])
            upper[volume] = min(upper[volume], _upper_product(most_section, upper[width]))

            least_width = lower[volume] / most_section if most_section > 0 else 0.0
            most_width = upper[volume] / least_section if least_section > 0 else np.inf
            if layout.integer[width]:
                least_width = np.ceil(least_width)
                most_width = np.floor(most_width)
            lower[width] = max(lower[width], least_width)
            upper[width] = min(upper[width], most_width)


@kernel_part
def log_line(sign: float, start: float, end: float, integer: bool) -> tuple[float, float]:
    """The ends of a line below sign·log x from `start` to `end`: the chord or a tangent. They may be infinite."""
    has_only_ends = start == end or (integer and end - start == 1)
    if sign > 0 or (start > 0 and has_only_ends):
        return sign * np.log(start), sign * np.log(end)

    middle = (start + end) / 2
    at_middle = -np.log(middle)
    return at_middle + (middle - start) / middle, at_middle + (middle - end) / middle
