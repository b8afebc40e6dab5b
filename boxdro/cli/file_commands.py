"""The commands that take one file."""

from __future__ import annotations

import json
import sys
from argparse import Namespace

from boxdro import api, cli
from boxdro.bnb.plugins.trace import Tree
from boxdro.bnb.result import CONCLUSIVE, Result
from boxdro.cli.common import check_outputs, options, show, working
from boxdro.cli.printing import aligned, evaluation_text, result_text
from boxdro.problems.errors import InputError
from boxdro.problems.formats import format_of
from boxdro.problems.input.files import write_text
from boxdro.problems.input.problem_file import read_document


def solve(given: Namespace) -> int:
    check_outputs(given, "output", "trace", "tree")
    tree, progress = Tree(), sys.stderr.isatty() and not given.quiet
    observers = [*(given.observers or ()), *[tree] * bool(given.tree)]
    with working(given):
        result = api.solve(given.file, **options(given, "observers"), observers=observers, progress=progress)
    try:
        if given.output:
            result.save(given.output)
        if given.tree:
            tree.save(given.tree)
    finally:  # a full disk does not cost the answer
        show(given, result.to_dict(), result_text(result, given.statistics))
    if result.status not in CONCLUSIVE:
        return cli.STOPPED
    return cli.NOT_ROBUST if result.boxes and not result.robust else cli.CONCLUSIVE


def evaluate(given: Namespace) -> int:
    check_outputs(given, "output")
    keys = {} if format_of(given.file) else read_document(given.file)
    source = Result.load(given.file) if isinstance(keys, dict) and "status" in keys else api.load(given.file)
    with working(given):
        evaluation = api.evaluate(source, backend=given.backend)  # type: ignore[arg-type]
    if given.output:
        write_text(given.output, json.dumps(evaluation.to_dict(), indent=1) + "\n")
    problem = source.problem if isinstance(source, Result) else source
    show(given, evaluation.to_dict(), evaluation_text(evaluation, problem))  # type: ignore[arg-type]
    return cli.CONCLUSIVE if evaluation.robust else cli.NOT_ROBUST


def verify(given: Namespace) -> int:
    verdict = api.verify(given.file)
    show(given, vars(verdict), f"{'verified' if verdict else 'NOT VERIFIED'}: {verdict.reason}")
    return cli.CONCLUSIVE if verdict else cli.NOT_ROBUST


def export(given: Namespace) -> int:
    check_outputs(given, "output")
    with working(given):
        api.export(given.file, given.output, formulation=given.formulation, **options(given, "model"))
    show(given, {"output": given.output}, f"wrote {given.output}")
    return cli.CONCLUSIVE


def plot(given: Namespace) -> int:
    if (given.file is None) != given.paper:
        raise InputError("plot: give a result, a trace or a sweep's folder, or else --paper")
    check_outputs(given, "output")
    from boxdro import plots

    if given.paper:
        with working(given):
            plots.draw_paper(given.output)
    else:
        plots.draw(given.file, given.output)
    show(given, {"output": given.output}, f"wrote {given.output}")
    return cli.CONCLUSIVE


def rules(given: Namespace) -> int:
    problem = api.load(given.file)
    from boxdro.bnb.node_selection import SELECTORS
    from boxdro.bnb.plugins.loading import installed
    from boxdro.bnb.solve import capabilities_of

    capabilities = capabilities_of(problem)
    names = {
        key: list(dict.fromkeys([*getattr(capabilities, key), *installed(key)])) for key in ("branching", "selection")
    }
    names["relaxation"] = list(capabilities.relaxation)
    sections = []
    for key, known in (("branching", capabilities.branching), ("selection", SELECTORS), ("relaxation", {})):
        told = [(known[name].__doc__ or "") if name in known else "" for name in names[key]]
        told[0] = f"(default) {told[0]}"
        lines = aligned(zip(names[key], told, strict=True)).split("\n")
        sections.append("\n".join([key, *(f"  {line}".rstrip() for line in lines)]))
    names["levers"] = [lever.name for lever in capabilities.levers]
    lines = aligned((lever.name, lever.summary) for lever in capabilities.levers).split("\n")
    sections.append("\n  ".join(["levers, for --without", *lines]))
    show(given, names, "\n".join(sections))
    return cli.CONCLUSIVE
