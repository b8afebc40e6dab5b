"""Results and evaluations as short tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from boxdro.bnb.result import Result
from boxdro.cli.sample_lines import sample_lines
from boxdro.problems.box.boxes import Atom, ChosenBox
from boxdro.problems.box.guarantees import Guarantee
from boxdro.problems.box.printed_edges import interval_text, rounded_boxes
from boxdro.problems.box.problem import Problem
from boxdro.problems.input.names import display_width

if TYPE_CHECKING:
    from boxdro.relaxations.box.evaluation import Evaluation

SHOWN_VALUES = 12
SHOWN_ATOMS = 30
KEY_WIDTH = 28
LONG_REASON = 120  # a longer one gets a line for each clause
_SIDE_MARKS = {-1: "-", 0: "", 1: "+"}  # for an atom just below its coordinate, on it, and just above it

Lines = list[tuple[str, str]]  # a key and a value for each line of a table


def number_text(value: float | None) -> str:
    return "none" if value is None else f"{value:.8g}"


def percent_text(value: float | None) -> str:
    return "none" if value is None else f"{100 * value:.3g}%"


def _count_text(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def aligned(pairs: Iterable[tuple[str, str]]) -> str:
    """Two columns. A very long key pushes its own value only."""
    lines = list(pairs)
    key_widths = [display_width(key) for key, _ in lines]
    width = max((key_width for key_width in key_widths if key_width <= KEY_WIDTH), default=0)

    texts = []
    for (key, value), key_width in zip(lines, key_widths, strict=True):
        padding = " " * (width - key_width)
        texts.append(f"{key}{padding}  {value}".rstrip())
    return "\n".join(texts)


def _box_lines(box: ChosenBox, problem: Problem) -> Lines:
    key = f"box {box.name}"
    intervals = [interval_text(lower, upper) for lower, upper in zip(box.lower, box.upper, strict=True)]
    weight = ""
    if problem.threshold is not None or box.weight != 1:
        weight = f"weight {box.weight:.10g}"

    if problem.axes:
        lines = [(key, weight)]
        for axis, interval in zip(problem.axes, intervals, strict=True):
            lines.append((f"  {axis}", interval))
        return lines

    text = " x ".join(intervals)
    if weight:
        text += f", {weight}"
    return [(key, text)]


def _atom_text(atom: Atom, axes: Sequence[str]) -> str:
    coordinates = [f"{value:.6g}{_SIDE_MARKS[side]}" for value, side in zip(atom.position, atom.side, strict=True)]
    if axes:
        coordinates = [f"{axis} {coordinate}" for axis, coordinate in zip(axes, coordinates, strict=True)]
    position = ", ".join(coordinates)
    boxes = ", ".join(atom.boxes) or "no box"
    return f"mass {atom.mass:.6f} at ({position}), in {boxes}"


def _atom_lines(key: str, atoms: Sequence[Atom], axes: Sequence[str]) -> Lines:
    """The heaviest atoms, in their order. A histogram's adversary has hundreds."""
    heaviest_first = sorted(range(len(atoms)), key=lambda index: -atoms[index].mass)
    shown = sorted(heaviest_first[:SHOWN_ATOMS])
    lines = [(key, _atom_text(atoms[index], axes)) for index in shown]

    hidden_count = len(atoms) - len(shown)
    if hidden_count:
        lines.append((key, f"and {hidden_count:,} lighter ones; see --json"))
    return lines


def _adversary_text(atoms: Sequence[Atom], boxes: Sequence[ChosenBox]) -> str:
    masses = []
    for box in boxes:
        mass = sum(atom.mass for atom in atoms if box.name in atom.boxes)
        masses.append(f"{mass:.6f} in {box.name}")
    return f"puts {', '.join(masses)}, with {_count_text(len(atoms), 'atom')}"


def _guarantee_lines(guarantee: Guarantee, boxes: Sequence[ChosenBox], axes: Sequence[str], with_atoms: bool) -> Lines:
    key = "robust objective" if guarantee.kind == "objective" else guarantee.kind
    statement = " ".join(guarantee.text.split())
    worst_case = number_text(guarantee.worst_case)
    if guarantee.limit is not None:
        limit = guarantee.limit + 0.0  # so that −0 is printed as 0
        worst_case += f" (needs {guarantee.relation} {limit:.12g})"
    if not guarantee.robust:
        worst_case += ", NOT PROVED"

    lines = [(key, statement), ("  worst case", worst_case)]
    for source, atoms in guarantee.adversaries.items():
        if atoms:
            lines.append((f"  {source}", _adversary_text(atoms, boxes)))
        if with_atoms:
            lines += _atom_lines("    atom", atoms, axes)
    return lines


def _answer_lines(answer: Result | Evaluation, problem: Problem, with_atoms: bool) -> Lines:
    """The boxes, their worst cases, and whether they are robust."""
    lines = []
    for box in rounded_boxes(problem, answer.boxes):
        lines += _box_lines(box, problem)
    for guarantee in answer.requirements:
        lines += _guarantee_lines(guarantee, answer.boxes, problem.axes, with_atoms)
    if not answer.requirements:
        lines.append(("worst case", f"{number_text(answer.worst_case)} (threshold {problem.threshold:.12g})"))
    lines.append(("robust", "yes, proved in exact arithmetic" if answer.robust else "NO"))
    return lines


def _gap_text(result: Result) -> str:
    relative = percent_text(result.gap)
    if not result.settings.get("abs_gap") or result.objective is None or result.bound is None:
        return relative
    absolute = abs(result.objective - result.bound)
    return f"{relative}, or {absolute:.3g} in absolute terms"


def _ray_text(ray: dict[str, Any], problem: Problem) -> str:
    """How fast each edge moves, for those that do."""
    moves = []
    for index, box in enumerate(problem.boxes):
        for side in ("lower", "upper"):
            for axis, exact_speed in enumerate(ray[side][index]):
                if exact_speed == "0":
                    continue
                axis_name = problem.axes[axis] if problem.axes else axis
                speed = float(Fraction(exact_speed))
                moves.append(f"{box.name}.{side}[{axis_name}] by {speed:+.6g}")
    return f"moves {', '.join(moves)}, again and again"


def _point_text(x: Sequence[float]) -> str:
    text = ", ".join(f"{value:.6g}" for value in x[:SHOWN_VALUES])
    if len(x) > SHOWN_VALUES:
        text += f" and {len(x) - SHOWN_VALUES} more; see --json"
    return text


def _proof_text(proof: dict[str, Any]) -> str:
    claim = "infeasibility" if proof["bound"] is None else f"the bound {proof['bound']!r}"
    return f"{proof['file']} proves {claim}, in {_count_text(proof['nodes'], 'node')}"


def _reason_lines(message: str) -> Lines:
    if len(message) <= LONG_REASON:
        return [("reason", message)]
    first, *others = message.replace("; ", ";\n").split("\n")
    return [("reason", first), *(("", clause) for clause in others)]


def _work_text(result: Result) -> str:
    nodes = _count_text(result.nodes, "node")
    solves = _count_text(result.sdp_solves, "SDP solve")
    return f"{nodes}, {solves} on {result.backend}, {result.seconds:.3f} s"


def _statistics_lines(result: Result) -> Lines:
    lines = []
    for phase, seconds in result.statistics["seconds"].items():
        lines.append((f"seconds in {phase}", f"{seconds:.3f}"))
    for fate, count in result.statistics["fates"].items():
        lines.append((f"nodes: {fate}", f"{count:,}"))
    lines.append(("calls of the rule", f"{result.statistics['rule_calls']:,}"))
    return lines


def result_text(result: Result, statistics: bool) -> str:
    lines = [("status", result.status)]
    if result.objective is not None or result.bound is not None:
        lines.append(("objective", number_text(result.objective)))
        lines.append(("bound", number_text(result.bound)))
        lines.append(("gap", _gap_text(result)))

    problem = result.problem
    if problem and result.boxes:
        lines += _answer_lines(result, problem, with_atoms=False)
    if problem and result.ray:
        lines.append(("ray", _ray_text(result.ray, problem)))
    if result.x:
        lines.append(("x", _point_text(result.x)))
    if result.proof and result.proof["file"]:
        lines.append(("proof", _proof_text(result.proof)))
    if result.message:
        lines += _reason_lines(result.message)
    if problem:
        lines += sample_lines(result.samples, problem, result.boxes)

    lipschitz = result.settings.get("lipschitz")
    if lipschitz is not None:
        lines.append(("lipschitz", number_text(lipschitz)))
    lines.append(("work", _work_text(result)))
    if statistics:
        lines += _statistics_lines(result)
    return aligned(lines)


def evaluation_text(evaluation: Evaluation, problem: Problem) -> str:
    lines = _answer_lines(evaluation, problem, with_atoms=True)
    if evaluation.message:
        lines += _reason_lines(evaluation.message)
    if not evaluation.requirements:
        lines += _atom_lines("atom", evaluation.atoms, problem.axes)
    lines += sample_lines(evaluation.samples, problem, evaluation.boxes)
    return aligned(lines)
