"""Array types."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]


def read_only(array: NDArray) -> NDArray:
    """A copy that refuses writes, so that its holder cannot change the original."""
    copy = np.array(array)
    copy.flags.writeable = False
    return copy
