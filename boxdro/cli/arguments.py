"""The commands and their flags. Nothing heavy is imported here, so that --help is instant."""

from argparse import ArgumentParser, BooleanOptionalAction
from typing import Any

from boxdro.problems.version import __version__

_EXIT_CODES = (
    "Exit codes: 0 a conclusive answer; 1 not robust, or a check failed; 2 bad input or set-up; 3 stopped early."
)
_FOLDER_HELP = "keep the runs, tables and a plot; the same command resumes"
_CUTOFF_HELP = "only answers at least this good are wanted"
_START_HELP = "a result whose answer is checked, and is the first incumbent"
_BEST_HELP = "best is each problem's own optimum"
_SWITCHES = {
    "--propagation": "narrow ranges by cuts and constraints",
    "--cut-reuse": "keep cuts and duals from node to node",
    "--coarse-start": "start from a short search on a coarse lattice",
}


def parser() -> ArgumentParser:
    program = ArgumentParser(
        prog="boxdro",
        description="Provably robust boxes, and general MISDPs, by branch-and-bound.",
        epilog=_EXIT_CODES,
        allow_abbrev=False,
    )
    program.add_argument("--version", action="version", version=f"boxdro {__version__}")

    commands = program.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_solve(commands)
    _add_evaluate(commands)
    _add_verify(commands)
    _add_export(commands)
    _add_sweep(commands)
    _add_compare(commands)
    _add_bench(commands)
    _add_plot(commands)
    _add_rules(commands)
    return program


def _add_command(commands: Any, name: str, summary: str, *, module: str, has_backend: bool = True) -> ArgumentParser:
    """A command with the flags that all have. It is run by the function of its name in `boxdro.cli.<module>`."""
    sentence = summary[0].upper() + summary[1:] + "."
    command = commands.add_parser(name, help=summary, description=sentence, epilog=_EXIT_CODES, allow_abbrev=False)
    command.set_defaults(module=module)
    command.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
    command.add_argument("--quiet", action="store_true", help="show no progress")
    if has_backend:
        command.add_argument(
            "--backend", default="auto", help="auto (default: MOSEK if a licence works), mosek, clarabel or schur"
        )
    return command


def _add_solve(commands: Any) -> None:
    summary = "solve a problem file, a CBF or SDPA file, or find the window of a table"
    command = _add_command(commands, "solve", summary, module="file_commands")
    command.add_argument(
        "file", metavar="FILE", help=".toml or .json; .cbf or .dat-s, also as .gz; or a table, such as .csv or .xlsx"
    )
    command.add_argument("--output", metavar="RESULT.json", help="save the result")
    command.add_argument("--proof", metavar="FILE.proof", help="write a proof of the bound, for `verify`")
    command.add_argument("--trace", metavar="TRACE.jsonl", help="write a line for each node as it ends")
    command.add_argument("--tree", metavar="TREE.graphml", help="save the search tree")
    command.add_argument("--statistics", action="store_true", help="show where the time went and what pruned")

    _add_table_flags(command)
    lattice = _add_lattice_flags(command)
    _add_model_flags(lattice)
    _add_search_flags(command)
    limits = _add_limit_flags(command, title="limits")
    limits.add_argument("--cutoff", type=float, metavar="V", help=_CUTOFF_HELP)
    limits.add_argument("--start", metavar="RESULT.json", help=_START_HELP)


def _add_evaluate(commands: Any) -> None:
    summary = "give the worst case of fixed boxes, and the distribution that attains it"
    command = _add_command(commands, "evaluate", summary, module="file_commands")
    command.add_argument(
        "file", metavar="FILE", help="a problem file whose boxes and weights are all fixed, or a result"
    )
    command.add_argument("--output", metavar="FILE.json", help="save the evaluation")


def _add_verify(commands: Any) -> None:
    summary = "check a result's certificate, or a proof, in exact arithmetic, with no SDP solver"
    command = _add_command(commands, "verify", summary, module="file_commands", has_backend=False)
    command.add_argument("file", metavar="RESULT|PROOF")
    command.add_argument("--problem", metavar="FILE", help="the problem that a proof is checked against")
    _add_table_flags(command)


def _add_export(commands: Any) -> None:
    summary = "write the lipschitz model's MISDP as CBF or SDPA"
    command = _add_command(commands, "export", summary, module="file_commands")
    command.add_argument("file", metavar="FILE")
    command.add_argument("--output", required=True, metavar="M.cbf", help=".cbf or .dat-s, also as .gz")
    command.add_argument("--formulation", default="axes", help="axes (default), lines or simplified")
    command.add_argument("--model", choices=["lipschitz"], help="the only one with an explicit form")
    _add_lattice_flags(command)


def _add_sweep(commands: Any) -> None:
    summary = "solve a grid of lattices, models and numbers; the same command resumes"
    command = _add_command(commands, "sweep", summary, module="batch_commands")
    command.add_argument("file", metavar="FILE")
    command.add_argument("--output", required=True, metavar="DIR")
    command.add_argument(
        "--vary", action="append", default=[], metavar="KEY=VALUES", help="as in threshold=0.1,0.2 or mean[0]=0:1:0.1"
    )

    _add_worker_flags(command)
    lattice = _add_lattice_flags(command, several=True)
    _add_model_flags(lattice, several=True)
    _add_search_flags(command)
    limits = _add_limit_flags(command, title="limits of each run")
    limits.add_argument("--cutoff", type=float, metavar="V", help=_CUTOFF_HELP)


def _add_compare(commands: Any) -> None:
    summary = "run branching and selection rules side by side"
    command = _add_command(commands, "compare", summary, module="batch_commands")
    command.add_argument("files", nargs="*", metavar="FILE", help="problem, CBF or SDPA files, or folders of them")
    command.add_argument(
        "--family",
        action="append",
        default=[],
        metavar="SPEC",
        help="a suite such as small or misdp-small, or a family as in nested:m=2,k=3 or max-cut:size=30",
    )
    command.add_argument("--instances", type=int, default=3, metavar="N", help="of each family (default: 3)")
    command.add_argument("--seeds", default="1", metavar="N", help="how many, or a list such as 0,7 (default: 1)")
    command.add_argument("--ablate", action="store_true", help="also run with each lever flipped")
    command.add_argument("--output", metavar="DIR", help=_FOLDER_HELP)

    _add_worker_flags(command)
    lattice = _add_lattice_flags(command)
    _add_model_flags(lattice)
    _add_search_flags(command, several=True)
    limits = _add_limit_flags(command, title="limits of each run", time_help="in seconds (default: 10)")
    limits.add_argument("--cutoff", type=_number_or_text, metavar="V|best", help=f"{_CUTOFF_HELP}; {_BEST_HELP}")
    limits.add_argument("--start", metavar="RESULT.json|best", help=f"{_START_HELP}; {_BEST_HELP}")


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _add_bench(commands: Any) -> None:
    command = _add_command(commands, "bench", "measure boxdro against SCIP-SDP", module="bench_command")
    command.add_argument(
        "files",
        nargs="*",
        metavar="PATH",
        help="problem files, CBF or SDPA files, or folders of those (default: two examples)",
    )
    command.add_argument("--scipsdp", metavar="PATH", help="SCIP-SDP's program; without it, only boxdro runs")
    command.add_argument("--steps", default="25,50,100", metavar="N,N", help="for problem files (default: 25,50,100)")
    command.add_argument("--lipschitz", type=float, metavar="L", help="for problem files (default: derived)")
    command.add_argument("--time-limit", type=float, default=600.0, metavar="S", help="of each run (default: 600)")
    command.add_argument(
        "--proofs", action="store_true", help="settle each disagreement with a proof, which is kept in --output"
    )
    command.add_argument(
        "--targets", action="store_true", help="measure the speed targets and the growth of work instead"
    )
    command.add_argument("--output", metavar="DIR", help=_FOLDER_HELP)


def _add_plot(commands: Any) -> None:
    summary = "draw a result, a search's trace or a sweep"
    command = _add_command(commands, "plot", summary, module="file_commands", has_backend=False)
    command.add_argument("file", nargs="?", metavar="RESULT|TRACE|DIR")
    command.add_argument("--paper", action="store_true", help="redraw the paper's figure instead, on to δ = 0.001")
    command.add_argument("--edges", action="store_true", help="for a sweep: also draw the chosen edges")
    command.add_argument("--output", required=True, metavar="P.png", help=".png, .svg or .pdf")


def _add_rules(commands: Any) -> None:
    summary = "list the branching rules, node selectors and relaxations that apply"
    command = _add_command(commands, "rules", summary, module="file_commands", has_backend=False)
    command.add_argument("file", metavar="FILE")


def _add_table_flags(command: ArgumentParser) -> None:
    group = command.add_argument_group("a table of measurements in place of a problem file")
    group.add_argument("--threshold", type=float, metavar="B", help="the share of the parts to hold, such as 0.9")
    group.add_argument("--axes", metavar="NAME,NAME", help="the columns to read (default: all that are measured)")
    group.add_argument("--sheet", metavar="NAME", help="of a workbook (default: the one that has the columns)")
    group.add_argument("--where", action="append", metavar="COLUMN=VALUE", help="keep only these rows")
    group.add_argument("--missing", choices=["drop", "refuse"], help="rows with an empty cell (default: refuse)")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark, where the cells leave it open")
    group.add_argument("--level", type=float, metavar="P", help="the confidence in the estimates (default: 0.95)")
    group.add_argument(
        "--order-statistics", action="store_true", default=None, help="add confidence sets from the ordered samples"
    )


def _add_lattice_flags(command: ArgumentParser, *, several: bool = False) -> Any:
    """Returns their group. With `several`, the command takes many lattices."""
    steps_help = "intervals on each axis, or 40x20 for each its own"
    if several:
        steps_help += "; a list or a range, as in 10,20,100:1000:100"

    group = command.add_argument_group("lattice")
    group.add_argument("--steps", metavar="N", help=f"{steps_help} (default: 100)")
    group.add_argument("--delta", metavar="D", help="the lattice's width instead, as 0.04 or 1/25")
    group.add_argument("--lipschitz", metavar="L", type=float, help="the lipschitz model's constant (default: derived)")
    return group


def _add_model_flags(group: Any, *, several: bool = False) -> None:
    model_help = "exact (default) or lipschitz"
    continuous_help = "real-valued edges, solved to --gap"
    if several:
        model_help += ", or both with a comma"
        continuous_help = f"add runs with {continuous_help}"
    group.add_argument("--model", help=model_help)
    group.add_argument("--continuous", action="store_true", help=continuous_help)


def _add_search_flags(command: ArgumentParser, *, several: bool = False) -> None:
    """With `several`, the command takes many rules of each kind, and has its own flag for seeds."""
    action = "store"
    rule_help = "a name from `boxdro rules`, or file.py:Class; parameters follow as in NAME:key=1,other=2"
    relaxation_help = "envelope (default) or continuous"
    if several:
        action = "append"
        rule_help += "; several with commas"
        relaxation_help += "; several with commas"

    group = command.add_argument_group("search")
    group.add_argument("--branching", action=action, metavar="RULE", help=rule_help)
    group.add_argument("--selection", action=action, metavar="RULE", help=rule_help)
    group.add_argument("--relaxation", action=action, metavar="NAME", help=relaxation_help)
    for kind in ("propagator", "observer"):
        group.add_argument(
            f"--{kind}", dest=f"{kind}s", action="append", metavar="FILE.py:CLASS", help=f"add one {kind}"
        )
    if not several:
        group.add_argument("--seed", type=int, metavar="N", help="shuffles a MISDP, and seeds rules (default: 0)")

    for switch, switch_help in _SWITCHES.items():
        group.add_argument(switch, action=BooleanOptionalAction, help=switch_help)
    group.add_argument(
        "--without",
        action="append",
        metavar="LEVER",
        help="switch off a lever from `boxdro rules`; several with commas",
    )


def _add_limit_flags(command: ArgumentParser, *, title: str, time_help: str = "in seconds") -> Any:
    """Returns their group."""
    group = command.add_argument_group(title)
    group.add_argument("--time-limit", type=float, metavar="S", help=time_help)
    group.add_argument("--node-limit", type=int, metavar="N")
    group.add_argument("--gap", type=float, metavar="G", help="relative (default: 0, or 1e-4 with --continuous)")
    group.add_argument("--abs-gap", type=float, metavar="G", help="in the objective's units; either gap will do")
    return group


def _add_worker_flags(command: ArgumentParser) -> None:
    command.add_argument("--jobs", type=int, default=1, metavar="N", help="processes on this machine (default: 1)")
    command.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
