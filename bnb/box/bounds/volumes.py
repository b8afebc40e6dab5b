"""Ties a volume v to its widths w: by their ranges, and by log v = Σ log w, which is a sum like any cut."""

import numpy as np

from boxdro.bnb.box.layout import BoxLayout, NodeRanges
from boxdro.relaxations.compiled import kernel_part
from boxdro.relaxations.margins import at_least, at_most


@kernel_part
def narrow_volumes(ranges: NodeRanges, layout: BoxLayout) -> None:
    """v = w·(the other widths), solved for v and for w in interval arithmetic."""
    lower, upper = ranges.lower, ranges.upper
    for index in range(len(layout.volumes)):
        volume = layout.first_volume + index
        for width in layout.volumes[index]:
            least = at_least(1.0, 1.0)  # nothing cancels in a product, so it takes its margin as a factor
            most = at_most(1.0, 1.0)
            for other in layout.volumes[index]:
                if other != width:
                    least, most = least * lower[other], most * upper[other] if min(most, upper[other]) > 0 else 0.0
            lower[volume] = max(lower[volume], least * lower[width])
            upper[volume] = min(upper[volume], most * upper[width] if min(most, upper[width]) > 0 else 0.0)
            low = lower[volume] / most if most > 0 else 0.0
            high = upper[volume] / least if least > 0 else np.inf
            if layout.integer[width]:
                low, high = np.ceil(low), np.floor(high)
            lower[width], upper[width] = max(lower[width], low), min(upper[width], high)


@kernel_part
def log_line(sign: float, start: float, end: float, whole: bool) -> tuple[float, float]:
    """The ends of a line below sign·log x from `start` to `end`: the chord or a tangent. They may be infinite."""
    if sign > 0 or (start > 0 and (start == end or (whole and end - start == 1))):
        return sign * np.log(start), sign * np.log(end)
    at = (start + end) / 2
    return -np.log(at) + (at - start) / at, -np.log(at) + (at - end) / at
