"""boxdro behind CVXPY's interface for custom solvers."""

from __future__ import annotations

import contextlib
import dataclasses
import inspect
import warnings
from collections import defaultdict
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
from scipy.sparse import issparse

from boxdro.adapters.cvxpy_model import PSD_SHAPES, VARIABLES, in_cvxpy_order, misdp_of
from boxdro.adapters.multipliers import multipliers
from boxdro.bnb.result import Result
from boxdro.bnb.settings import Options, Settings
from boxdro.bnb.solve import solve, start_warning
from boxdro.cli.printing import result_text
from boxdro.cli.progress import ProgressLine, ProgressLog
from boxdro.problems.arrays import Floats
from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import LARGEST
from boxdro.problems.misdp.model import Misdp
from boxdro.problems.version import __version__

STATUSES = {
    "optimal": keys.OPTIMAL,
    "infeasible": keys.INFEASIBLE,
    "unbounded": keys.UNBOUNDED,
    "cutoff": keys.USER_LIMIT,  # without a point, and so an error
    "time_limit": keys.USER_LIMIT,
    "node_limit": keys.USER_LIMIT,
    "interrupted": keys.USER_LIMIT,
    "numerical_trouble": keys.OPTIMAL_INACCURATE,
}
_COLUMNS = "boxdro_columns"  # in CVXPY's data: each variable of the conic form with its first column


class _SolverOutput(NamedTuple):
    """What CVXPY carries from `solve_via_data` to `invert`. The duals are in its order."""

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
        Settings.of(**options)  # refuses a wrong option at once
        self._options = options

    def __repr__(self) -> str:
        arguments = ", ".join(f"{key}={value!r}" for key, value in self._options.items())
        return f"CvxpySolver({arguments})"

    def name(self) -> str:
        return "BOXDRO"

    def import_solver(self) -> None:
        """It is loaded already."""

    def cite(self, data: Any) -> str:
        return f"@misc{{boxdro,\n  title = {{boxdro}},\n  note = {{Version {__version__}}}\n}}\n"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        data, inverse_data = super().apply(problem)
        data[keys.OFFSET] = inverse_data[keys.OFFSET]  # the gap is relative to the whole objective
        data[keys.BOOL_IDX] = [int(index[0]) for index in problem.x.boolean_idx]
        data[keys.INT_IDX] = [int(index[0]) for index in problem.x.integer_idx]

        psd_constraints = _psd_constraints(inverse_data[self.NEQ_CONSTR])
        data[PSD_SHAPES] = [constraint.args[0].shape for constraint in psd_constraints]
        data[VARIABLES] = []
        data[_COLUMNS] = []
        for variable in problem.variables:
            first_column = problem.var_id_to_col[variable.id]
            data[VARIABLES].append((first_column, variable.name(), variable.shape))
            data[_COLUMNS].append((variable, first_column))
        return data, inverse_data

    def solve_via_data(
        self, data: dict[str, Any], warm_start: bool, verbose: bool, solver_opts: Any, solver_cache: Any = None
    ) -> _SolverOutput:
        options: dict[str, Any] = dict(self._options)
        if solver_opts:
            options.update(solver_opts)
        options.pop("use_quad_obj", None)  # CVXPY's own
        progress = options.pop("progress", False)
        settings = Settings.of(**options)

        chain, model = _caller()
        misdp = misdp_of(data, _sense(chain))
        has_users_start = settings.start is not None
        if warm_start and not has_users_start:
            settings = dataclasses.replace(settings, start=_present_values(misdp, data, model))
        result = _solve_with_output(misdp, settings, verbose=verbose, progress=progress)

        # CVXPY asks for a warm start by default, and the last answer often no longer fits.
        unused_start = start_warning(result)
        if unused_start and has_users_start:
            warnings.warn(unused_start, stacklevel=2)

        duals = multipliers(misdp, result, settings)
        if duals is not None:
            duals = in_cvxpy_order(duals, misdp.cones, data)
        return _SolverOutput(result, misdp.sense, duals)

    def invert(self, solution: _SolverOutput, inverse_data: Any) -> Solution:
        result = solution.result
        status = STATUSES[result.status]
        statistics = {keys.SOLVE_TIME: result.seconds, keys.NUM_ITERS: result.nodes, keys.EXTRA_STATS: result}
        duals = {}
        if solution.duals is not None:
            constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
            duals = _duals_by_constraint(solution.duals, constraints)

        if status not in keys.SOLUTION_PRESENT:
            failure = failure_solution(status, statistics)
            failure.dual_vars = duals
            return failure
        if result.objective is None:
            raise _no_point_error(result)

        minimised_value = solution.sense * result.objective
        point = {inverse_data[self.VAR_ID]: np.array(result.x)}
        return Solution(status, minimised_value, point, duals or None, statistics)


def _psd_constraints(constraints: list[Any]) -> list[Any]:
    return [constraint for constraint in constraints if isinstance(constraint, PSD)]


def _present_values(misdp: Misdp, data: dict[str, Any], model: cvxpy.Problem | None) -> Floats | None:
    """The values that the model's variables have now, with NaN for the others. None if no integer one has any."""
    # CVXPY replaces a variable that has a sign or bounds by a copy, which keeps its name but not its value.
    namesakes = defaultdict(list)
    for variable in [] if model is None else model.variables():
        namesakes[variable.name(), variable.shape].append(variable)

    values = np.full(len(misdp.cost), np.nan)
    for variable, first_column in data[_COLUMNS]:
        stated = namesakes[variable.name(), variable.shape]
        value = stated[0].value if len(stated) == 1 else variable.value
        if value is not None and not np.iscomplexobj(value):
            dense = value.toarray() if issparse(value) else value
            values[first_column : first_column + variable.size] = np.ravel(dense, order="F")
    values[np.abs(values) > LARGEST] = np.nan
    return None if np.isnan(values[misdp.integer]).all() else values


def _solve_with_output(misdp: Misdp, settings: Settings, *, verbose: bool, progress: bool) -> Result:
    """`verbose` prints a log and the result. Without it, `progress` keeps one line up to date."""
    with contextlib.closing(ProgressLine()) as line:
        observers = list(settings.observers)
        if verbose:
            observers.append(ProgressLog())
        elif progress:
            observers.append(line)
        result = solve(misdp, dataclasses.replace(settings, observers=observers))

    if verbose:
        without_point = dataclasses.replace(result, x=None)
        print(result_text(without_point, statistics=False))
    return result


def _duals_by_constraint(duals: Floats, constraints: list[Any]) -> dict[int, Any]:
    by_id = utilities.get_dual_values(duals, utilities.extract_dual_value, constraints)
    for constraint in _psd_constraints(constraints):  # CVXPY would leave a batch's dual flat
        by_id[constraint.id] = np.reshape(by_id[constraint.id], constraint.shape, order="F")
    return by_id


def _no_point_error(result: Result) -> BaseException:
    if result.status == "interrupted":
        return KeyboardInterrupt()

    message = f"boxdro ended in {result.status} before it had found a feasible point"
    if "cutoff" in result.settings:
        message = f"boxdro ended in {result.status}: {result.message}"
    if result.bound is not None:
        message += f"; the bound is {result.bound:.8g}"
    error: Any = cvxpy.SolverError(message)
    error.result = result
    return error


def _caller() -> tuple[SolvingChain | None, cvxpy.Problem | None]:
    """The chain that calls the solver, and the user's model. CVXPY shows it neither, though it may negate the cost."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_code.co_name == "solve_via_data":
            caller = frame.f_locals.get("self")
            if isinstance(caller, SolvingChain):
                model = frame.f_locals.get("problem")
                return caller, model if isinstance(model, cvxpy.Problem) else None
        frame = frame.f_back
    return None, None


def _sense(chain: SolvingChain | None) -> int:
    """The user's own, so that results, events and files have the user's signs."""
    if chain is None:
        return 1
    is_flipped = any(isinstance(step, FlipObjective) for step in chain.reductions)
    return -1 if is_flipped else 1


def misdp_of_model(problem: cvxpy.Problem) -> Misdp:
    """The MISDP that `CvxpySolver` would solve, at the present values of the model's parameters."""
    if not problem.variables():
        raise InputError("the CVXPY model has no variables")
    data, chain, _ = problem.get_problem_data(CvxpySolver())
    return misdp_of(data, _sense(chain))
