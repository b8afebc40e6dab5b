"""The iterates for warm starts take no memory beyond what open nodes use, and none beyond the limit."""

import weakref

import numpy as np

from boxdro.bnb.misdp import state
from boxdro.relaxations.misdp.relaxation_result import NodeWarmStart
from boxdro.relaxations.misdp.sdp.reduction import SavedIterate

ITERATE_BYTES = 4 * 8


def _warm_start():
    return NodeWarmStart(SavedIterate(np.zeros(1), np.zeros(1, np.int64), np.zeros(1), np.zeros(1)))


def test_an_iterate_goes_with_its_last_node():
    cache = state.WarmStartCache(keeps_iterates=True)
    stored = cache.keep(_warm_start())
    point = weakref.ref(stored.warm_start.iterate.x)
    del stored
    assert point() is None


def test_only_iterates_in_use_count_towards_the_limit(monkeypatch):
    monkeypatch.setattr(state, "KEPT_BYTES", 2 * ITERATE_BYTES)
    cache = state.WarmStartCache(keeps_iterates=True)
    oldest = cache.keep(_warm_start())
    for _ in range(5):
        cache.keep(_warm_start())
    second = cache.keep(_warm_start())
    assert oldest.warm_start.iterate is not None

    third = cache.keep(_warm_start())
    assert [stored.warm_start.iterate is None for stored in (oldest, second, third)] == [True, False, False]
