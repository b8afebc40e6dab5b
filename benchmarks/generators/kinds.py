"""The kinds of MISDP by name, with the sizes that each takes."""

from __future__ import annotations

import numbers
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from boxdro.benchmarks.generators import engineering, graphs, statistics
from boxdro.problems.errors import InputError
from boxdro.problems.misdp.model import Misdp


@dataclass(frozen=True)
class MisdpKind:
    """`small` and `standard` are its sizes in the suites. `largest` keeps its blocks and its memory in bounds."""

    generate: Callable[[np.random.Generator, int], Misdp]
    least: int
    small: int
    standard: int
    largest: int


KINDS = {
    "actuators": MisdpKind(engineering.actuators, least=1, small=9, standard=12, largest=70),
    "connectivity": MisdpKind(graphs.connectivity, least=2, small=6, standard=7, largest=1000),
    "dense-random": MisdpKind(engineering.dense_random, least=1, small=18, standard=28, largest=200),
    "lattice-point": MisdpKind(statistics.lattice_point, least=1, small=16, standard=24, largest=999),
    "max-cut": MisdpKind(graphs.max_cut, least=2, small=26, standard=32, largest=1000),
    "robust-portfolio": MisdpKind(statistics.robust_portfolio, least=2, small=20, standard=40, largest=999),
    "sparse-pca": MisdpKind(statistics.sparse_pca, least=5, small=12, standard=20, largest=1000),
    "stable-set": MisdpKind(graphs.stable_set, least=1, small=60, standard=75, largest=999),
    "subset-regression": MisdpKind(statistics.subset_regression, least=3, small=60, standard=90, largest=450),
    "symmetric-cut": MisdpKind(graphs.symmetric_cut, least=3, small=5, standard=6, largest=45),
    "three-parts": MisdpKind(graphs.three_parts, least=2, small=14, standard=20, largest=1000),
    "tour": MisdpKind(graphs.tour, least=3, small=20, standard=20, largest=1000),
    "truss": MisdpKind(engineering.truss, least=2, small=3, standard=4, largest=167),
}


def generate(name: str, size: int | None, seed: int) -> Misdp:
    """The instance of a kind. Without a size, it has the kind's small one."""
    kind = KINDS[name]
    if size is None:
        size = kind.small
    if not _is_whole(size) or not kind.least <= size <= kind.largest:
        raise InputError(f"{name}: size: expected a whole number from {kind.least} to {kind.largest}, not {size!r:.40}")
    if not _is_whole(seed) or seed < 0:
        raise InputError(f"{name}: seed: expected a whole number from 0, not {seed!r:.40}")

    rng = np.random.default_rng([zlib.crc32(name.encode()), size, seed])
    return kind.generate(rng, int(size))


def _is_whole(value: object) -> bool:
    return isinstance(value, numbers.Integral) and not isinstance(value, bool)
