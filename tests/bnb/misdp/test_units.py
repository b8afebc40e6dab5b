"""The status, the optimum and the bound are those of brute force, in any units."""

import numpy as np
import pytest
from hypothesis import given, settings

import boxdro
from boxdro.bnb.misdp.engine import CAPABILITIES
from boxdro.problems.misdp.feasibility import FeasibilityCheck
from tests.support.misdps import in_other_units, random_misdp
from tests.support.models import MODELS
from tests.support.problems import RANDOMS


def _check(misdp, best, zero=0.0, **options):
    result = boxdro.solve(misdp, node_limit=5000, **options)
    assert result.status == ("infeasible" if best is None else "optimal")
    if best is not None:
        assert (result.objective, result.bound) == pytest.approx((best, best), rel=2e-5, abs=0 if best else zero)
        assert FeasibilityCheck(misdp).holds(np.array(result.x))
        assert result.objective == pytest.approx(misdp.constant + misdp.cost @ result.x, rel=1e-12, abs=0)


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=settings.default.max_examples // 2)
@given(RANDOMS)
def test_models_with_data_of_any_size_in_any_units(model, rng):
    scale = 10 ** rng.uniform(-7, 7)
    misdp, best = model(rng, scale)
    zero = 1e-9 * (scale**2 if "fit" in model.__name__ else scale)
    _check(misdp, best, zero, without=[lever.name for lever in CAPABILITIES.levers if rng.random() < 0.3])
    misdp, price = in_other_units(misdp, rng)
    _check(misdp, best and best * price, zero * price)


@given(RANDOMS)
def test_random_misdps_in_any_units_on_either_back_end(rng):
    misdp, best = random_misdp(rng)
    for backend in ("auto", "clarabel"):
        changed, price = in_other_units(misdp, rng)
        _check(changed, best and best * price, 1e-8 * price, backend=backend)
