"""boxdro behind CVXPY's interface for custom solvers."""

from __future__ import annotations

import contextlib
import dataclasses
import inspect
from typing import Any, ClassVar, NamedTuple, Unpack

import cvxpy
import numpy as np
from cvxpy import settings as keys
from cvxpy.constraints import PSD, SOC, ExpCone, PowCone3D
from cvxpy.reductions.flip_objective import FlipObjective
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.solving_chain import SolvingChain

from boxdro.adapters.cvxpy_model import PSD_SHAPES, VARIABLES, in_cvxpy_order, misdp_of
from boxdro.adapters.multipliers import multipliers
from boxdro.bnb.result import Result
from boxdro.bnb.settings import Options, Settings
from boxdro.bnb.solve import solve
from boxdro.cli.printing import result_text
from boxdro.cli.progress import ProgressLine, ProgressLog
from boxdro.problems.arrays import Floats
from boxdro.problems.errors import InputError
from boxdro.problems.misdp.model import Misdp
from boxdro.problems.version import __version__

STATUSES = {
    "optimal": keys.OPTIMAL,
    "infeasible": keys.INFEASIBLE,
    "unbounded": keys.UNBOUNDED,
    "time_limit": keys.USER_LIMIT,
    "node_limit": keys.USER_LIMIT,
    "interrupted": keys.USER_LIMIT,
    "numerical_trouble": keys.OPTIMAL_INACCURATE,
}


class _SolverOutput(NamedTuple):
    result: Result
    sense: int
    duals: Floats | None


class CvxpySolver(ConicSolver):
    """For `problem.solve(solver=CvxpySolver(), time_limit=30)`. Both take the options of `boxdro.solve`.

    The Result is `problem.solver_stats.extra_stats`. A search that stops without a point raises CVXPY's SolverError,
    since CVXPY has no status for that; the error's `result` has the bound.
    """

    MIP_CAPABLE = True
    # So bounds come as rows. For a solver that takes them apart, CVXPY 1.9 also derives bounds for the variables that
    # it adds, and gets some wrong: it holds abs(2 * (A @ x - b)) at 0.
    BOUNDED_VARIABLES = False
    SUPPORTED_CONSTRAINTS: ClassVar[list[type]] = [*ConicSolver.SUPPORTED_CONSTRAINTS, SOC, PSD, ExpCone, PowCone3D]
    MI_SUPPORTED_CONSTRAINTS = SUPPORTED_CONSTRAINTS
    EXP_CONE_ORDER: ClassVar[list[int]] = [0, 1, 2]

    def __init__(self, **options: Unpack[Options]) -> None:
        super().__init__()
        Settings.of(**options)
        self._options = options

    def __repr__(self) -> str:
        return f"CvxpySolver({', '.join(f'{key}={value!r}' for key, value in self._options.items())})"

    def name(self) -> str:
        return "BOXDRO"

    def import_solver(self) -> None:
        """It is loaded already."""

    def cite(self, data: Any) -> str:
        return f"@misc{{boxdro,\n  title = {{boxdro}},\n  note = {{Version {__version__}}}\n}}\n"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse = super().apply(problem)
        data[keys.OFFSET] = inverse[keys.OFFSET]  # the gap is relative to the whole objective
        data[keys.BOOL_IDX] = [int(index[0]) for index in problem.x.boolean_idx]
        data[keys.INT_IDX] = [int(index[0]) for index in problem.x.integer_idx]
        data[PSD_SHAPES] = [item.args[0].shape for item in inverse[self.NEQ_CONSTR] if isinstance(item, PSD)]
        data[VARIABLES] = [(problem.var_id_to_col[item.id], item.name(), item.shape) for item in problem.variables]
        return data, inverse

    def solve_via_data(
        self, data: dict[str, Any], warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> _SolverOutput:
        options = {**self._options, **(solver_opts or {})}
        options.pop("use_quad_obj", None)  # CVXPY's own
        progress = options.pop("progress", False)
        settings, misdp = Settings.of(**options), misdp_of(data, _sense(_calling_chain()))
        with contextlib.closing(ProgressLine()) as line:
            shown = [ProgressLog()] if verbose else [line] * bool(progress)
            result = solve(misdp, dataclasses.replace(settings, observers=[*settings.observers, *shown]))
        if verbose:
            print(result_text(dataclasses.replace(result, x=None), statistics=False))
        duals = multipliers(misdp, result, settings)
        duals = None if duals is None else in_cvxpy_order(duals, misdp.cones, data)
        return _SolverOutput(result, misdp.sense, duals)

    def invert(self, solution: _SolverOutput, inverse_data: Any) -> Solution:
        result, status = solution.result, STATUSES[solution.result.status]
        stats = {keys.SOLVE_TIME: result.seconds, keys.NUM_ITERS: result.nodes, keys.EXTRA_STATS: result}
        duals = {}
        if solution.duals is not None:
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = utilities.get_dual_values(solution.duals, utilities.extract_dual_value, constraints)
            matrices = [item for item in constraints if isinstance(item, PSD)]  # CVXPY would leave a batch's dual flat
            duals |= {item.id: np.reshape(duals[item.id], item.shape, order="F") for item in matrices}
        if status not in keys.SOLUTION_PRESENT:
            failure = failure_solution(status, stats)
            failure.dual_vars = duals
            return failure
        if result.objective is None:
            raise _without_a_point(result)
        point = {inverse_data[self.VAR_ID]: np.array(result.x)}
        return Solution(status, solution.sense * result.objective, point, duals or None, stats)


def _without_a_point(result: Result) -> BaseException:
    if result.status == "interrupted":
        return KeyboardInterrupt()
    known = "" if result.bound is None else f"; the bound is {result.bound:.8g}"
    error: Any = cvxpy.SolverError(f"boxdro ended in {result.status} before it had found a feasible point{known}")
    error.result = result
    return error


def _calling_chain() -> SolvingChain | None:
    """CVXPY negates a maximised objective and does not tell the solver. Only the chain that calls it knows."""
    frame = inspect.currentframe()
    while frame is not None and not (
        frame.f_code.co_name == "solve_via_data" and isinstance(frame.f_locals.get("self"), SolvingChain)
    ):
        frame = frame.f_back
    return None if frame is None else frame.f_locals["self"]


def _sense(chain: SolvingChain | None) -> int:
    """The user's own, so that results, events and files have the user's signs."""
    return -1 if chain is not None and any(isinstance(step, FlipObjective) for step in chain.reductions) else 1


def misdp_of_model(problem: cvxpy.Problem) -> Misdp:
    """The MISDP that `CvxpySolver` would solve, at the present values of the model's parameters."""
    if not problem.variables():
        raise InputError("the CVXPY model has no variables")
    data, chain, _ = problem.get_problem_data(CvxpySolver())
    return misdp_of(data, _sense(chain))
