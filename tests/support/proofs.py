"""Solves with a proof, and checks it as a user would."""

import tempfile
from pathlib import Path

import pytest

import boxdro


def proved(problem, **options):
    """The result, and the verdict on its proof, which must hold. The verdict is None if no proof was written."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "it.proof"
        result = boxdro.solve(problem, proof=path, **options)
        assert path.exists() == (result.proof["file"] is not None)
        if not path.exists():
            assert "NOT PROVED" in result.message
            return result, None
        verdict = boxdro.verify(path, problem=problem)
    assert verdict, verdict.reason
    assert verdict.bound == result.proof["bound"]
    return result, verdict


def check_proves(verdict, sense, best):
    """The proof settles a problem whose optimum is `best`, or which is infeasible if that is None."""
    assert verdict.infeasible == (best is None)
    if best is not None:
        assert sense * (verdict.bound - best) <= 1e-9 * (1 + abs(best))
        assert (verdict.bound, verdict.objective) == pytest.approx((best, best), rel=1e-5, abs=1e-6)
