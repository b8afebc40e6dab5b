"""The commands and their flags. Nothing heavy is imported here, so that --help is instant."""

import argparse
from typing import Any

from boxdro.problems.version import __version__

_EXIT_CODES = (
    "Exit codes: 0 a conclusive answer; 1 not robust, or a check failed; 2 bad input or set-up; 3 stopped early."
)
_PLUGIN = "a name from `boxdro rules`, or file.py:Class"


def _lattice(command: Any, several: bool = False) -> None:
    group, more = command.add_argument_group("lattice"), "; a list or a range, as in 10,20,100:1000:100" * several
    group.add_argument(
        "--steps", metavar="N", help=f"intervals on each axis, or 40x20 for each its own{more} (default: 100)"
    )
    group.add_argument("--delta", metavar="D", help="the lattice's width instead, as 0.04 or 1/25")
    group.add_argument("--lipschitz", metavar="L", type=float, help="the lipschitz model's constant (default: derived)")
    if command.prog.endswith("export"):
        return
    group.add_argument("--model", help="exact (default) or lipschitz" + ", or both with a comma" * several)
    group.add_argument(
        "--continuous", action="store_true", help="add runs with " * several + "real-valued edges, solved to --gap"
    )


def _search(command: Any, several: bool = False) -> None:
    group = command.add_argument_group("search")
    many: dict[str, Any] = {"action": "append"} if several else {}
    more = "; several with commas" * several
    group.add_argument("--branching", metavar="RULE", help=_PLUGIN + more, **many)
    group.add_argument("--selection", metavar="RULE", help=_PLUGIN + more, **many)
    group.add_argument("--relaxation", metavar="NAME", help="envelope (default) or continuous" + more, **many)
    for kind in ("propagator", "observer"):
        group.add_argument(
            f"--{kind}", dest=f"{kind}s", action="append", metavar="FILE.py:CLASS", help=f"add one {kind}"
        )
    if not several:
        group.add_argument("--seed", type=int, metavar="N", help="for rules that draw random numbers (default: 0)")
    for switch, what in (
        ("propagation", "narrow ranges by cuts and constraints"),
        ("cut-reuse", "keep cuts and duals from node to node"),
        ("coarse-start", "start from a short search on a coarse lattice"),
    ):
        group.add_argument(f"--{switch}", action=argparse.BooleanOptionalAction, help=what)
    group.add_argument(
        "--without",
        action="append",
        metavar="LEVER",
        help="switch off a lever from `boxdro rules`; several with commas",
    )
    limits = command.add_argument_group("limits" + " of each run" * (not command.prog.endswith("solve")))
    limits.add_argument("--time-limit", type=float, metavar="S", help="in seconds" + " (default: 10)" * several)
    limits.add_argument("--node-limit", type=int, metavar="N")
    limits.add_argument("--gap", type=float, metavar="G", help="relative (default: 0, or 1e-4 with --continuous)")
    limits.add_argument("--abs-gap", type=float, metavar="G", help="in the objective's units; either gap will do")


def _workers(command: Any) -> None:
    command.add_argument("--jobs", type=int, default=1, metavar="N", help="processes on this machine (default: 1)")
    command.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="boxdro",
        description="Provably robust boxes, and general MISDPs, by branch-and-bound.",
        epilog=_EXIT_CODES,
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"boxdro {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add(name: str, module: str, text: str, backend: bool = True) -> Any:
        command = commands.add_parser(
            name, help=text, description=text[0].upper() + text[1:] + ".", epilog=_EXIT_CODES, allow_abbrev=False
        )
        command.set_defaults(module=module)
        command.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
        command.add_argument("--quiet", action="store_true", help="show no progress")
        if backend:
            command.add_argument(
                "--backend", default="auto", help="auto (default: MOSEK if a licence works), mosek, clarabel or schur"
            )
        return command

    solve = add("solve", "file_commands", "solve a problem file, or a CBF or SDPA file")
    solve.add_argument("file", metavar="FILE", help=".toml, .json, .cbf or .dat-s; the last two also as .gz")
    solve.add_argument("--output", metavar="RESULT.json", help="save the result")
    solve.add_argument("--trace", metavar="TRACE.jsonl", help="write a line for each node as it ends")
    solve.add_argument("--tree", metavar="TREE.graphml", help="save the search tree")
    solve.add_argument("--statistics", action="store_true", help="show where the time went and what pruned")
    _lattice(solve)
    _search(solve)

    evaluate = add(
        "evaluate", "file_commands", "give the worst case of fixed boxes, and the distribution that attains it"
    )
    evaluate.add_argument(
        "file", metavar="FILE", help="a problem file whose boxes and weights are all fixed, or a result"
    )
    evaluate.add_argument("--output", metavar="FILE.json", help="save the evaluation")

    verify = add(
        "verify", "file_commands", "check a result's certificate in exact arithmetic, with no solver", backend=False
    )
    verify.add_argument("file", metavar="RESULT")

    export = add("export", "file_commands", "write the lipschitz model's MISDP as CBF or SDPA")
    export.add_argument("file", metavar="FILE")
    export.add_argument("--output", required=True, metavar="M.cbf", help=".cbf or .dat-s, also as .gz")
    export.add_argument("--formulation", default="axes", help="axes (default), lines or simplified")
    export.add_argument("--model", choices=["lipschitz"], help="the only one with an explicit form")
    _lattice(export)

    sweep = add("sweep", "batch_commands", "solve a grid of lattices, models and numbers; the same command resumes")
    sweep.add_argument("file", metavar="FILE")
    sweep.add_argument("--output", required=True, metavar="DIR")
    sweep.add_argument(
        "--vary", action="append", default=[], metavar="KEY=VALUES", help="as in threshold=0.1,0.2 or mean[0]=0:1:0.1"
    )
    _workers(sweep)
    _lattice(sweep, several=True)
    _search(sweep)

    compare = add("compare", "batch_commands", "run branching and selection rules side by side")
    compare.add_argument("files", nargs="*", metavar="FILE", help="problem, CBF or SDPA files, or folders of them")
    compare.add_argument(
        "--family",
        action="append",
        default=[],
        metavar="SPEC",
        help="small, standard, or one such as nested:m=2,k=3,steps=40",
    )
    compare.add_argument("--instances", type=int, default=3, metavar="N", help="of each family (default: 3)")
    compare.add_argument("--seeds", default="1", metavar="N", help="how many, or a list such as 0,7 (default: 1)")
    compare.add_argument("--ablate", action="store_true", help="also run with each lever flipped")
    compare.add_argument("--output", metavar="DIR", help="keep the runs, tables and a plot; the same command resumes")
    _workers(compare)
    _lattice(compare)
    _search(compare, several=True)

    bench = add("bench", "batch_commands", "measure boxdro against SCIP-SDP")
    bench.add_argument(
        "files",
        nargs="*",
        metavar="PATH",
        help="problem files, CBF or SDPA files, or folders of those (default: two examples)",
    )
    bench.add_argument("--scipsdp", metavar="PATH", help="SCIP-SDP's program; without it, only boxdro runs")
    bench.add_argument("--steps", default="25,50,100", metavar="N,N", help="for problem files (default: 25,50,100)")
    bench.add_argument("--lipschitz", type=float, metavar="L", help="for problem files (default: derived)")
    bench.add_argument("--time-limit", type=float, default=600.0, metavar="S", help="of each run (default: 600)")
    bench.add_argument(
        "--targets", action="store_true", help="measure the speed targets and the growth of work instead"
    )
    bench.add_argument("--output", metavar="DIR", help="keep the runs, tables and a plot; the same command resumes")

    plot = add("plot", "file_commands", "draw a result, a search's trace or a sweep", backend=False)
    plot.add_argument("file", nargs="?", metavar="RESULT|TRACE|DIR")
    plot.add_argument("--paper", action="store_true", help="redraw the paper's figure instead, on to δ = 0.001")
    plot.add_argument("--output", required=True, metavar="P.png", help=".png, .svg or .pdf")

    rules = add(
        "rules", "file_commands", "list the branching rules, node selectors and relaxations that apply", backend=False
    )
    rules.add_argument("file", metavar="FILE")
    return top
