"""The kernels of a loss against a plain statement of its shapes."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given

from boxdro.bnb.box.cuts.losses import first_within, line_below, loss_at
from boxdro.bnb.box.cuts.storage import PAIR, PINNED, STEP, TWIN
from tests.support.problems import GENERATORS


def _plain_loss(loss, a):
    theta = np.maximum(loss.least_theta, (a - loss.origin) / loss.length)
    divisors = {STEP: np.ones_like(theta), PAIR: 1 + loss.ratio * theta**2, PINNED: theta, TWIN: theta**2}
    return np.where(a >= loss.drop, loss.tail, loss.height / divisors[loss.shape])


def _random_loss(rng, shape):
    loss = SimpleNamespace(shape=shape, tail=0.0)
    loss.height, loss.ratio, loss.least_theta, loss.length = 10 ** rng.uniform(-1, 1, 4)
    loss.origin = rng.uniform(-5, 5)
    loss.drop = float(rng.integers(0, 30))
    loss.tail = rng.choice([0, 0.9]) * loss_at(loss, loss.drop - 1e-9)
    return loss


@given(GENERATORS)
def test_a_loss_its_inverse_and_the_lines_below_it(rng):
    for shape, integer in itertools.product((STEP, PAIR, PINNED, TWIN), (False, True)):
        loss = _random_loss(rng, shape)
        for start, end in np.sort(rng.integers(-10, 35, (12, 2))).astype(float):
            places = np.arange(start, end + 1) if integer else np.linspace(start, end, 200)
            values = _plain_loss(loss, places)
            assert [loss_at(loss, a) for a in places] == pytest.approx(values)

            line = np.interp(places, [start, end], line_below(loss, start, end, integer))
            assert (line <= values + 1e-12).all()

            allowed = rng.choice(values) * 1.0001
            assert ((places >= first_within(loss, allowed)) == (values <= allowed)).all()
