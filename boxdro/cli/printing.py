"""Results and evaluations as short tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from boxdro.bnb.result import Result
from boxdro.problems.box.boxes import Atom, ChosenBox
from boxdro.problems.box.guarantees import Guarantee
from boxdro.problems.box.problem import Problem
from boxdro.problems.input.names import columns

if TYPE_CHECKING:
    from boxdro.relaxations.box.evaluation import Evaluation

SHOWN_VALUES = 12
SHOWN_ATOMS = 30
KEY_WIDTH = 28

Lines = list[tuple[str, str]]


def figure(value: float | None) -> str:
    return "none" if value is None else f"{value:.8g}"


def percent(value: float | None) -> str:
    return "none" if value is None else f"{100 * value:.3g}%"


def aligned(pairs: Iterable[tuple[str, str]]) -> str:
    """Two columns. A very long key pushes its own value only."""
    pairs = list(pairs)
    width = max((columns(key) for key, _ in pairs if columns(key) <= KEY_WIDTH), default=0)
    return "\n".join(f"{key}{' ' * (width - columns(key))}  {value}".rstrip() for key, value in pairs)


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _boxes(boxes: Sequence[ChosenBox], problem: Problem) -> Lines:
    lines: Lines = []
    for box in boxes:
        sides = [f"[{low:.12g}, {high:.12g}]" for low, high in zip(box.lower, box.upper, strict=True)]
        weight = [f"weight {box.weight:.10g}"] * (problem.threshold is not None or box.weight != 1)
        if problem.axes:
            lines.append((f"box {box.name}", "".join(weight)))
            lines += [(f"  {axis}", side) for axis, side in zip(problem.axes, sides, strict=True)]
        else:
            lines.append((f"box {box.name}", ", ".join([" x ".join(sides), *weight])))
    return lines


def _atom(atom: Atom, axes: Sequence[str]) -> str:
    values = [f"{value:.6g}{('', '+', '-')[side]}" for value, side in zip(atom.position, atom.side, strict=True)]
    place = (
        ", ".join(f"{axis} {value}" for axis, value in zip(axes, values, strict=True)) if axes else ", ".join(values)
    )
    return f"mass {atom.mass:.6f} at ({place}), in {', '.join(atom.boxes) or 'no box'}"


def _atoms(key: str, atoms: Sequence[Atom], axes: Sequence[str]) -> Lines:
    """The heaviest atoms, in their order. A histogram's adversary has hundreds."""
    heaviest = sorted(sorted(range(len(atoms)), key=lambda index: -atoms[index].mass)[:SHOWN_ATOMS])
    lines = [(key, _atom(atoms[index], axes)) for index in heaviest]
    return lines + [(key, f"and {len(atoms) - SHOWN_ATOMS:,} lighter ones; see --json")] * (len(atoms) > SHOWN_ATOMS)


def _adversary(atoms: Sequence[Atom], boxes: Sequence[ChosenBox]) -> str:
    masses = [f"{sum(atom.mass for atom in atoms if box.name in atom.boxes):.6f} in {box.name}" for box in boxes]
    return f"puts {', '.join(masses)}, with {_count(len(atoms), 'atom')}"


def _guarantee(guarantee: Guarantee, boxes: Sequence[ChosenBox], axes: Sequence[str], with_atoms: bool) -> Lines:
    worst = figure(guarantee.worst_case)
    if guarantee.limit is not None:
        worst += f" (needs {guarantee.relation} {guarantee.limit + 0.0:.12g})"
    lines = [
        ("robust objective" if guarantee.kind == "objective" else guarantee.kind, " ".join(guarantee.text.split())),
        ("  worst case", worst + ", NOT PROVED" * (not guarantee.robust)),
    ]
    for source, atoms in guarantee.adversaries.items():
        lines += [(f"  {source}", _adversary(atoms, boxes))] * bool(atoms)
        lines += _atoms("    atom", atoms, axes) if with_atoms else []
    return lines


def _answer(answer: Result | Evaluation, problem: Problem, with_atoms: bool) -> Lines:
    lines = _boxes(answer.boxes, problem)
    for guarantee in answer.requirements:
        lines += _guarantee(guarantee, answer.boxes, problem.axes, with_atoms)
    if not answer.requirements:
        lines.append(("worst case", f"{figure(answer.worst_case)} (threshold {problem.threshold:.12g})"))
    return [*lines, ("robust", "yes, proved in exact arithmetic" if answer.robust else "NO")]


def _gap(result: Result) -> str:
    if not result.settings.get("abs_gap") or result.objective is None or result.bound is None:
        return percent(result.gap)
    return f"{percent(result.gap)}, or {abs(result.objective - result.bound):.3g} in absolute terms"


def _ray(ray: dict[str, Any], problem: Problem) -> Lines:
    """How fast each edge moves, for those that do."""
    speeds = [
        f"{box.name}.{side}[{problem.axes[axis] if problem.axes else axis}] by {float(Fraction(speed)):+.6g}"
        for index, box in enumerate(problem.boxes)
        for side in ("lower", "upper")
        for axis, speed in enumerate(ray[side][index])
        if speed != "0"
    ]
    return [("ray", f"moves {', '.join(speeds)}, again and again")]


def result_text(result: Result, statistics: bool) -> str:
    lines = [("status", result.status)]
    if result.objective is not None or result.bound is not None:
        lines += [
            ("objective", figure(result.objective)),
            ("bound", figure(result.bound)),
            ("gap", _gap(result)),
        ]
    if result.problem and result.boxes:
        lines += _answer(result, result.problem, with_atoms=False)
    if result.problem and result.ray:
        lines += _ray(result.ray, result.problem)
    if result.x:
        rest = f" and {len(result.x) - SHOWN_VALUES} more; see --json" * (len(result.x) > SHOWN_VALUES)
        lines.append(("x", ", ".join(f"{value:.6g}" for value in result.x[:SHOWN_VALUES]) + rest))
    if result.message:
        lines.append(("reason", result.message))
    if result.settings.get("lipschitz") is not None:
        lines.append(("lipschitz", figure(result.settings["lipschitz"])))
    lines.append(
        (
            "work",
            f"{_count(result.nodes, 'node')}, {_count(result.sdp_solves, 'SDP solve')} on {result.backend}, "
            f"{result.seconds:.3f} s",
        )
    )
    if statistics:
        lines += [(f"seconds in {key}", f"{value:.3f}") for key, value in result.statistics["seconds"].items()]
        lines += [(f"nodes: {key}", f"{value:,}") for key, value in result.statistics["fates"].items()]
    return aligned(lines)


def evaluation_text(evaluation: Evaluation, problem: Problem) -> str:
    lines = _answer(evaluation, problem, with_atoms=True)
    lines += [("reason", evaluation.message)] if evaluation.message else []
    return aligned(lines + ([] if evaluation.requirements else _atoms("atom", evaluation.atoms, problem.axes)))
