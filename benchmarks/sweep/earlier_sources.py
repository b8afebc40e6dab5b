"""Recognises a stored sweep's problem as what an earlier release made of the same samples.

Those releases estimated the radii without an allowance, and took no names of axes from a data frame.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from boxdro.problems.box.ambiguity import Ambiguity
from boxdro.problems.box.estimation.radii import plain_radii
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError

# Two computations of one estimate differ by rounding: less than this share of a radius, or of a standard deviation.
SAME_ESTIMATE = 1e-7


def is_earlier_form(stored: Problem, problem: Problem) -> bool:
    stored_sources = dict(stored.all_sources)
    if stored_sources.keys() != dict(problem.all_sources).keys():
        return False

    named_by_samples = any(source.axes == problem.axes for _, source in problem.all_sources)
    axes = () if named_by_samples and not stored.axes else problem.axes
    try:
        with_stored_sources = dataclasses.replace(
            problem, ambiguity=stored.ambiguity, sources=stored.sources, axes=axes
        )
    except InputError:
        return False
    if with_stored_sources != stored:
        return False
    return all(_is_earlier_source(stored_sources[name], source) for name, source in problem.all_sources)


def has_earlier_radii(stored: Problem, problem: Problem) -> bool:
    """Whether an earlier form of the problem differs from it in any radius."""
    stored_sources = dict(stored.all_sources)
    return not all(_has_radii(stored_sources[name], _radii(source)) for name, source in problem.all_sources)


def _radii(source: Ambiguity) -> dict[str, float]:
    return {"mean_radius": source.mean_radius, "covariance_scale": source.covariance_scale}


def _has_radii(source: Ambiguity, radii: dict[str, float]) -> bool:
    return all(math.isclose(getattr(source, key), radius, rel_tol=SAME_ESTIMATE) for key, radius in radii.items())


def _is_earlier_source(stored: Ambiguity, source: Ambiguity) -> bool:
    sampling = source.sampling
    if sampling is None or stored == source:
        return stored == source
    if (stored.confidence, stored.histogram) != (source.confidence, source.histogram):
        return False
    if not _has_same_moments(stored, source):
        return False

    radii = _radii(source)
    if _has_radii(stored, radii):
        return True
    if sampling.estimated:
        plain = plain_radii(sampling.data, sampling.level, sampling.seed)
        radii |= {key: getattr(plain, key) for key in sampling.estimated}
    return _has_radii(stored, radii)


def _has_same_moments(stored: Ambiguity, source: Ambiguity) -> bool:
    """Up to the order in which the rows were added."""
    if len(stored.mean) != len(source.mean):
        return False
    deviations = np.sqrt(np.diagonal(source.covariance))
    shift = np.subtract(stored.mean, source.mean) / deviations
    change = np.subtract(stored.covariance, source.covariance) / deviations / deviations[:, None]
    return bool(max(np.abs(shift).max(), np.abs(change).max()) <= SAME_ESTIMATE)
