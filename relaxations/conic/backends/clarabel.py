"""The Clarabel back end."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from boxdro.problems.conic import Cones, ConicProgram
from boxdro.relaxations.conic.interface import Claim, ConicSolution, Demand, WarmStart

_CLAIMS = {
    "Solved": Claim.SOLVED,
    "AlmostSolved": Claim.SOLVED,
    "PrimalInfeasible": Claim.INFEASIBLE,
    "AlmostPrimalInfeasible": Claim.INFEASIBLE,
    "DualInfeasible": Claim.UNBOUNDED,
    "AlmostDualInfeasible": Claim.UNBOUNDED,
}

_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"iterative_refinement_enable": False},  # twice as fast, and every answer is checked
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9},
    {"static_regularization_constant": 1e-11, "max_step_fraction": 0.8, "equilibrate_max_iter": 50},
)


@functools.lru_cache(maxsize=256)
def _no_quadratic(size: int) -> csc_array:
    return csc_array((size, size))


def _cones(cones: Cones) -> list[Any]:
    import clarabel

    return [
        clarabel.ZeroConeT(cones.zero),
        clarabel.NonnegativeConeT(cones.nonnegative),
        *map(clarabel.SecondOrderConeT, cones.second_order),
        *map(clarabel.PSDTriangleConeT, cones.psd),
        *(clarabel.ExponentialConeT() for _ in range(cones.exponential)),
        *map(clarabel.PowerConeT, cones.power),
    ]


class ClarabelBackend:
    name = "clarabel"

    def least_memory(self, cones: Cones) -> float:
        """Clarabel keeps dense squares of each PSD cone's entries, and aborts the process if memory runs out."""
        return 50.0 * sum((side * (side + 1) // 2) ** 2 for side in cones.psd) + 500 * cones.rows

    def demand(self, program: ConicProgram) -> Demand:
        entries, psd = len(program.matrix.data), program.cones.psd
        work = 1e4 + 300 * (len(program.offset) + entries) + sum(side**6 / 500 + 10 * side**4 for side in psd)
        return Demand(work, self.least_memory(program.cones) + 200 * entries)

    def solve(
        self,
        program: ConicProgram,
        *,
        tolerance: float = 1e-8,
        attempt: int = 0,
        seconds: float = math.inf,
        start: WarmStart | None = None,
        cutoff: float = math.inf,
    ) -> ConicSolution:
        import clarabel

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.max_threads = 1
        settings.chordal_decomposition_enable = False  # it has ended Solved at wrong optima
        settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = tolerance
        settings.direct_solve_method = "qdldl" if max(program.cones.psd, default=0) <= 18 else "faer"
        settings.time_limit = seconds
        for key, value in _ATTEMPTS[attempt].items():
            setattr(settings, key, value)
        rows, columns = program.matrix.shape
        try:
            answer = clarabel.DefaultSolver(
                _no_quadratic(columns), program.cost, program.matrix, program.offset, _cones(program.cones), settings
            ).solve()
        except (KeyboardInterrupt, SystemExit):
            raise
        except BaseException:  # a Rust panic is not an Exception
            return ConicSolution(Claim.FAILED, np.zeros(columns), np.zeros(rows))
        x, z = np.array(answer.x), np.array(answer.z)
        if not (np.isfinite(x).all() and np.isfinite(z).all()):
            return ConicSolution(Claim.FAILED, np.zeros(columns), np.zeros(rows))
        claim = _CLAIMS.get(str(answer.status), Claim.FAILED)
        return ConicSolution(claim, x, z, None, answer.iterations, (answer.iterations + 1) * self.demand(program).work)

    def close(self) -> None:
        """Nothing is kept between solves."""
