"""The commands that take one file. Each returns its exit code."""

from __future__ import annotations

import json
from argparse import Namespace
from collections.abc import Iterable, Mapping, Sequence

from boxdro import api, cli
from boxdro.bnb.plugins.trace import Tree
from boxdro.bnb.result import CONCLUSIVE, Result
from boxdro.cli.common import check_outputs, show, shows_progress, solve_options, table_options, working
from boxdro.cli.printing import aligned, evaluation_text, result_text
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.formats import format_of
from boxdro.problems.input.files import write_text
from boxdro.problems.input.problem_file import read_document
from boxdro.problems.input.table_problem import is_table


def solve(flags: Namespace) -> int:
    check_outputs(flags, "output", "trace", "tree", "proof")
    options = solve_options(flags, but="observers") | table_options(flags)
    observers = list(flags.observers or ())
    tree = Tree()
    if flags.tree:
        observers.append(tree)

    with working(flags):
        result = api.solve(flags.file, **options, observers=observers, progress=shows_progress(flags))

    try:
        if flags.output:
            result.save(flags.output)
        if flags.tree:
            tree.save(flags.tree)
    finally:  # a full disk does not cost the answer
        show(flags, result.to_dict(), result_text(result, statistics=flags.statistics))

    if result.status not in CONCLUSIVE:
        return cli.STOPPED
    if result.boxes and not result.robust:
        return cli.NOT_ROBUST
    return cli.CONCLUSIVE


def _holds_result(file: str) -> bool:
    if format_of(file) or is_table(file):
        return False
    keys = read_document(file)
    return isinstance(keys, dict) and "status" in keys


def evaluate(flags: Namespace) -> int:
    check_outputs(flags, "output")
    loaded = Result.load(flags.file) if _holds_result(flags.file) else api.load(flags.file)
    with working(flags):
        evaluation = api.evaluate(loaded, backend=flags.backend)  # type: ignore[arg-type]

    data = evaluation.to_dict()
    if flags.output:
        write_text(flags.output, json.dumps(data, indent=1) + "\n")
    problem = loaded.problem if isinstance(loaded, Result) else loaded
    if isinstance(problem, Problem) and not problem.has_requirements:
        from boxdro.relaxations.box.evaluation import asking_for_probability

        first_source, _ = problem.all_sources[0]
        problem = asking_for_probability(problem, first_source)
    show(flags, data, evaluation_text(evaluation, problem))  # type: ignore[arg-type]
    return cli.CONCLUSIVE if evaluation.robust else cli.NOT_ROBUST


def verify(flags: Namespace) -> int:
    problem = flags.problem
    table = table_options(flags)
    if table and problem is None:
        raise InputError("verify: the flags for a table apply to the one that --problem names")
    if table:
        problem = api.load(problem, **table)

    verdict = api.verify(flags.file, problem=problem, progress=shows_progress(flags))
    outcome = "verified" if verdict else "NOT VERIFIED"
    show(flags, {"verified": verdict.valid, **vars(verdict)}, f"{outcome}: {verdict.reason}")
    return cli.CONCLUSIVE if verdict else cli.NOT_ROBUST


def _show_output(flags: Namespace) -> None:
    show(flags, {"output": flags.output}, f"wrote {flags.output}")


def export(flags: Namespace) -> int:
    check_outputs(flags, "output")
    options = solve_options(flags, but="model")
    with working(flags):
        api.export(flags.file, flags.output, formulation=flags.formulation, **options)
    _show_output(flags)
    return cli.CONCLUSIVE


def plot(flags: Namespace) -> int:
    has_file = flags.file is not None
    if has_file == flags.paper:
        raise InputError("plot: give a result, a trace or a sweep's folder, or else --paper")
    if flags.paper and flags.edges:
        raise InputError("plot: --edges applies to a sweep, not to --paper")
    check_outputs(flags, "output")
    from boxdro import plots

    if flags.paper:
        with working(flags):
            plots.draw_paper(flags.output)
    else:
        plots.draw(flags.file, flags.output, edges=flags.edges)
    _show_output(flags)
    return cli.CONCLUSIVE


def _section(title: str, entries: Iterable[tuple[str, str]]) -> str:
    """Names and their descriptions, indented under a title."""
    lines = [title]
    for line in aligned(entries).split("\n"):
        lines.append(f"  {line}".rstrip())
    return "\n".join(lines)


def _rules_section(title: str, names: Sequence[str], built_in: Mapping[str, object]) -> str:
    """Each name, with its docstring if it is built in. The first is the default."""
    entries = []
    for index, name in enumerate(names):
        description = ""
        if name in built_in:
            description = built_in[name].__doc__ or ""
        if index == 0:
            description = f"(default) {description}"
        entries.append((name, description))
    return _section(title, entries)


def rules(flags: Namespace) -> int:
    problem = api.load(flags.file)
    from boxdro.bnb.node_selection import SELECTORS
    from boxdro.bnb.plugins.loading import installed
    from boxdro.bnb.solve import capabilities_of

    capabilities = capabilities_of(problem)
    branching = list(dict.fromkeys([*capabilities.branching, *installed("branching")]))
    selection = list(dict.fromkeys([*capabilities.selection, *installed("selection")]))
    relaxation = list(capabilities.relaxation)
    levers = {lever.name: lever.summary for lever in capabilities.levers}

    sections = [
        _rules_section("branching", branching, built_in=capabilities.branching),
        _rules_section("selection", selection, built_in=SELECTORS),
        _rules_section("relaxation", relaxation, built_in={}),
        _section("levers, for --without", levers.items()),
    ]
    data = {"branching": branching, "selection": selection, "relaxation": relaxation, "levers": list(levers)}
    show(flags, data, "\n".join(sections))
    return cli.CONCLUSIVE
