"""The lines that stand for a volume's logarithms in the node's LP."""

import numpy as np
from hypothesis import given

from boxdro.bnb.box.bounds.volumes import log_line
from tests.support.problems import GENERATORS


@given(GENERATORS)
def test_the_lines_below_a_logarithm(rng):
    start, end = np.sort(10 ** rng.uniform(-3, 3, 2))
    places = np.linspace(start, end, 100)
    for sign in (1.0, -1.0):
        line = np.interp(places, [start, end], log_line(sign, start, end, integer=False))
        assert (line <= sign * np.log(places) + 1e-12).all()
