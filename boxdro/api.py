"""The public functions. Each takes a file's path wherever it takes what the file holds."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from boxdro.bnb.result import Result
from boxdro.bnb.settings import Options, Settings
from boxdro.problems import clock
from boxdro.problems.box import slips
from boxdro.problems.box.estimation.sample_reports import tail_warnings
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.formats import check_output, format_of, read_exact_misdp, read_misdp, write_misdp
from boxdro.problems.input.files import PathLike
from boxdro.problems.input.problem_file import problem_from_keys, read_problem
from boxdro.problems.input.table_problem import TableOptions, is_table, table_problem
from boxdro.relaxations.exact.verify import Verdict, verify_result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from boxdro.benchmarks.compare.run import Comparison
    from boxdro.benchmarks.sweep.folder import Sweep
    from boxdro.bnb.plugins.trace import Tree
    from boxdro.problems.misdp.model import Misdp
    from boxdro.relaxations.box.evaluation import Evaluation

ProblemLike = Problem | PathLike | Mapping[str, Any]


class _SolveOptions(Options, TableOptions):
    """Those of the search, and those of a table that stands in place of a problem."""


def _is_cvxpy_model(value: object) -> bool:
    """It does not import CVXPY: whoever has a model has done so."""
    model_type = getattr(sys.modules.get("cvxpy"), "Problem", None)
    return model_type is not None and isinstance(value, model_type)


def load(source: ProblemLike | Misdp, **table: Unpack[TableOptions]) -> Problem | Misdp:
    """The problem of a TOML, JSON, CBF or SDPA file, a dictionary with a problem file's keys, or a CVXPY model.

    With a `threshold`, the source is a table of measurements, and the problem is that of its least window.
    """
    for key in table:
        if key not in TableOptions.__annotations__:
            raise InputError(f"unknown option '{key}'; {suggestion(key, TableOptions.__annotations__)}")
    given = {key: value for key, value in table.items() if value is not None and value is not False}
    if given or is_table(source):
        return table_problem(source, given)

    if isinstance(source, str | os.PathLike):
        return read_misdp(source) if format_of(source) else read_problem(source)
    if isinstance(source, Mapping):
        return problem_from_keys(source)
    if isinstance(source, Problem):
        return source
    if _is_cvxpy_model(source):
        from boxdro.adapters.cvxpy_solver import misdp_of_model

        return misdp_of_model(source)

    from boxdro.problems.misdp.model import Misdp

    if not isinstance(source, Misdp):
        raise InputError(f"expected a Problem or a file's path, not {source!r:.60}")
    return source


def _load_box_problem(source: ProblemLike, command: str) -> Problem:
    problem = load(source)
    if not isinstance(problem, Problem):
        raise InputError(f"{command} takes a box problem, not a general MISDP such as a CBF or SDPA file")
    return problem


def warn_of_modelling(problem: Problem | Misdp, settings: Settings) -> None:
    """Warns of likely slips in the statement, of a lattice that is too coarse, and of too few samples."""
    if not isinstance(problem, Problem):
        return

    lattice_warning = None
    with contextlib.suppress(InputError):  # the solve says what is wrong with it
        lattice = Lattice.of(problem, settings.steps, settings.delta, settings.continuous)
        lattice_warning = lattice.warning(problem)
    for message in (problem.warning, lattice_warning, *tail_warnings(problem)):
        if message:
            warnings.warn(message, stacklevel=3)


def solve(problem: ProblemLike | Misdp, *, progress: bool = False, **options: Unpack[_SolveOptions]) -> Result:
    """Solves to proven optimality, or until a limit or Ctrl-C. Warns if the answer is not robust.

    `progress` keeps one line up to date, on a terminal or in a notebook. With a `threshold`, the problem is a table of
    measurements, as in `load`.
    """
    search: dict[str, Any] = dict(options)
    table = {key: search.pop(key) for key in TableOptions.__annotations__ if key in search}
    settings = Settings.of(**search)
    from boxdro.bnb import solve as solving
    from boxdro.bnb.records import unstarted
    from boxdro.cli.progress import ProgressLine, ProofProgress

    timer = clock.Clock(settings.time_limit)
    try:
        with clock.running(timer), clock.grace(solving.SET_UP_GRACE):
            loaded = load(problem, **table)
    except (clock.Stopped, KeyboardInterrupt) as stop:
        return unstarted(stop, settings, None, timer.elapsed())
    warn_of_modelling(loaded, settings)

    with contextlib.closing(ProgressLine()) as line:
        observers = list(settings.observers)
        if progress:
            observers.append(line)
        settings = dataclasses.replace(settings, observers=observers)

        source = problem if isinstance(problem, str | os.PathLike) else None
        reading_seconds = 0.0 if source is None else timer.elapsed()
        proof_observers = [ProofProgress(line)] if progress else []
        result = solving.solve(
            loaded,
            settings,
            loading=reading_seconds,
            source=source,
            proof_observers=proof_observers,
            names_conflict=True,
        )

    for message in _warnings_of(result, loaded, settings):
        warnings.warn(message, stacklevel=2)
    return result


def _warnings_of(result: Result, problem: Problem | Misdp, settings: Settings) -> list[str]:
    from boxdro.bnb.solve import is_built_in_rule

    messages = []
    if not result.statistics["rule_calls"] and not is_built_in_rule(settings.branching, problem):
        rule = result.settings["branching"]
        messages.append(f"the branching rule {rule} was never asked: the search ended before any node was split")
    return messages + warnings_about(result)


def warnings_about(result: Result) -> list[str]:
    """Of a start that was not used, and of an answer that is not robust."""
    from boxdro.bnb.solve import start_warning

    messages = [start_warning(result)]
    if result.boxes and not result.robust:
        messages.append(f"NOT ROBUST: {result.message}")
    return [message for message in messages if message]


def evaluate(problem: ProblemLike | Result, *, backend: str = "auto") -> Evaluation:
    """The exact worst case of a problem's fixed boxes and weights, or of a result's, and the distribution behind it."""
    from boxdro.relaxations.box import evaluation
    from boxdro.relaxations.conic.backends import open_solver

    if isinstance(problem, Result):
        result = problem
        if result.problem is None or not result.boxes:
            raise InputError("the result has no boxes to evaluate")
        problem = evaluation.with_boxes(result.problem, result.boxes)

    settings = Settings(backend=backend)
    with contextlib.closing(open_solver(settings.backend)) as solver:
        loaded = _load_box_problem(problem, "evaluate")
        answer = evaluation.evaluate(loaded, solver)

    if loaded.has_requirements:
        percentages = [slips.percentage(requirement, loaded.boxes) for requirement in loaded.requirements]
        for message in filter(None, [*percentages, *tail_warnings(loaded)]):
            warnings.warn(message, stacklevel=2)
    return answer


def verify(result: Result | PathLike, *, problem: ProblemLike | Misdp | None = None, progress: bool = False) -> Verdict:
    """Checks a result's certificate, constraints and objective in exact arithmetic. The verdict is true or false.

    With a `problem`, it checks the file of a proof instead. The verdict then has the `bound` and `objective` proved.
    """
    if problem is not None:
        if not isinstance(result, str | os.PathLike):
            raise InputError(f"with a problem, verify takes the path of a proof, not {result!r:.60}")
        return _verify_proof(result, problem, progress)

    if not isinstance(result, Result):
        result = _load_result(result)
    if result.problem is None:
        raise InputError("only the result of a box problem has a certificate to verify; solve with --proof for a proof")
    return verify_result(result.problem, result)


def _load_result(path: PathLike) -> Result:
    try:
        return Result.load(path)
    except InputError:
        from boxdro.relaxations.proofs.stream import is_proof

        if is_proof(path):
            raise InputError(f"{path} is a proof, which is checked against its problem: add --problem FILE") from None
        raise


def _verify_proof(proof: PathLike, source: ProblemLike | Misdp, progress: bool) -> Verdict:
    from boxdro.problems.misdp.exact_form import exact_misdp
    from boxdro.problems.misdp.exact_model import NoExactForm
    from boxdro.relaxations.proofs.verify import verify_box_proof, verify_misdp_proof

    try:
        if isinstance(source, str | os.PathLike) and format_of(source):
            return verify_misdp_proof(proof, read_exact_misdp(source), progress)
        problem = load(source)
        if isinstance(problem, Problem):
            return verify_box_proof(proof, problem, progress)
        return verify_misdp_proof(proof, exact_misdp(problem), progress)
    except NoExactForm as refusal:
        raise InputError(str(refusal)) from None


def export(
    problem: ProblemLike | Misdp,
    output: PathLike,
    *,
    steps: int | str | Sequence[int] | None = None,
    delta: float | str | None = None,
    lipschitz: float | None = None,
    formulation: str = "axes",
    backend: str = "auto",
) -> None:
    """Writes a box problem's `lipschitz` MISDP, a general one or a CVXPY model, as CBF or SDPA by the output's name."""
    settings = Settings(steps=steps, delta=delta, model="lipschitz", lipschitz=lipschitz, backend=backend)
    check_output(output)
    loaded = load(problem)

    if isinstance(loaded, Problem):
        from boxdro.bnb.box.export import explicit_model

        model, comment = explicit_model(loaded, settings, formulation)
        write_misdp(model, comment, output)
        return

    if (steps, delta, lipschitz, formulation) != (None, None, None, "axes"):
        raise InputError("steps, delta, lipschitz and formulation apply to box problems, not to a CBF or SDPA file")
    write_misdp(loaded, "", output)


def sweep(
    problem: ProblemLike,
    output: PathLike,
    *,
    steps: Any = None,
    delta: Any = None,
    model: str | Sequence[str] = "exact",
    continuous: bool = False,
    vary: Mapping[str, Any] | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> Sweep:
    """Solves every combination of lattices, models and varied numbers into a folder, and resumes if it is there.

    Values are lists, or text such as "10,20,100:1000:100". `continuous` adds runs with real-valued edges. The other
    options are those of `solve`.
    """
    from boxdro.benchmarks.sweep.grid import SweepGrid
    from boxdro.benchmarks.sweep.run import run_sweep

    loaded = _load_box_problem(problem, "sweep")
    grid = SweepGrid(
        loaded, steps=steps, delta=delta, models=model, continuous=continuous, vary=vary or {}, options=options
    )

    first_run = next(iter(grid))
    coarsest_run = dataclasses.replace(first_run, varied={})
    _, coarsest_settings = coarsest_run.applied(loaded, grid.settings)
    warn_of_modelling(loaded, coarsest_settings)
    return run_sweep(grid, output, jobs=jobs, scheduler=scheduler, progress=progress)


def compare(
    problems: ProblemLike | Misdp | Sequence[ProblemLike | Misdp] | Mapping[str, ProblemLike | Misdp] = (),
    output: PathLike | None = None,
    *,
    family: str | Sequence[str] = (),
    instances: int = 3,
    branching: Any = None,
    selection: Any = None,
    relaxation: str | Sequence[str] | None = None,
    seeds: int | Sequence[int] | str = 1,
    ablate: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> Comparison:
    """Runs each combination of rules on each problem and seed. With a folder for its output, it resumes after a kill.

    Problems and plug-ins come one at a time, as a list, or as a dictionary by the names that the table is to use.
    `instances` are drawn from each `family`. The other options are those of `solve`, with 10 s for each run by default.
    A `cutoff` or a `start` of "best" is each problem's own optimum, from one solve beforehand.
    """
    from boxdro import comparing

    all_instances = comparing.instances_of(problems, family, count=instances, load=load)
    rules = {"branching": branching, "selection": selection, "relaxation": relaxation}
    plan = comparing.plan_runs(all_instances, rules, seeds=seeds, ablate=ablate, options=options)
    for instance in all_instances:
        if isinstance(instance.problem, Problem) and instance.problem.warning:
            warnings.warn(f"{instance.name}: {instance.problem.warning}", stacklevel=2)

    comparison = comparing.make_runs(plan, output, jobs=jobs, scheduler=scheduler, progress=progress)
    for message in comparing.warnings_of(comparison):
        warnings.warn(message, stacklevel=2)
    return comparison


def plot(source: Result | Tree | Sweep | PathLike, output: PathLike | None = None, *, edges: bool = False) -> Figure:
    """Draws a result, a search (a Tree or a trace file) or a sweep, and saves it as PNG, SVG or PDF if asked.

    With `edges`, a sweep's plot also shows the chosen edges.
    """
    from boxdro import plots

    return plots.draw(source, output, edges=edges)
