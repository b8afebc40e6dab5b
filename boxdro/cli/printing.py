"""Results and evaluations as short tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from boxdro.bnb.result import Result
from boxdro.problems.boxes import ChosenBox

if TYPE_CHECKING:
    from boxdro.relaxations.box.evaluation import Evaluation

SHOWN_VALUES = 12


def figure(value: float | None) -> str:
    return "none" if value is None else f"{value:.8g}"


def percent(value: float | None) -> str:
    return "none" if value is None else f"{100 * value:.3g}%"


def aligned(pairs: Iterable[tuple[str, str]]) -> str:
    pairs = list(pairs)
    return "\n".join(f"{key.ljust(max(len(key) for key, _ in pairs))}  {value}" for key, value in pairs)


def _boxes(boxes: Sequence[ChosenBox]) -> list[tuple[str, str]]:
    def sides(box: ChosenBox) -> str:
        return " x ".join(f"[{low:.12g}, {high:.12g}]" for low, high in zip(box.lower, box.upper, strict=True))

    return [(f"box {box.name}", f"{sides(box)}, weight {box.weight:.10g}") for box in boxes]


def _robustness(worst_case: float | None, robust: bool, threshold: float) -> list[tuple[str, str]]:
    verdict = "yes, proved in exact arithmetic" if robust else "NO"
    return [("worst case", f"{figure(worst_case)} (threshold {threshold:g})"), ("robust", verdict)]


def result_text(result: Result, statistics: bool) -> str:
    lines = [("status", result.status)]
    if result.objective is not None or result.bound is not None:
        lines += [
            ("objective", figure(result.objective)),
            ("bound", figure(result.bound)),
            ("gap", percent(result.gap)),
        ]
    if result.problem and result.boxes:
        lines += _boxes(result.boxes) + _robustness(result.worst_case, result.robust, result.problem.threshold)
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
            f"{result.nodes:,} nodes, {result.sdp_solves:,} SDP solves on {result.backend}, {result.seconds:.3f} s",
        )
    )
    if statistics:
        lines += [(f"seconds in {key}", f"{value:.3f}") for key, value in result.statistics["seconds"].items()]
        lines += [(f"nodes: {key}", f"{value:,}") for key, value in result.statistics["fates"].items()]
    return aligned(lines)


def evaluation_text(evaluation: Evaluation) -> str:
    lines = _boxes(evaluation.boxes) + _robustness(evaluation.worst_case, evaluation.robust, evaluation.threshold)
    lines += [("reason", evaluation.message)] if evaluation.message else []
    for atom in evaluation.atoms:
        place = ", ".join(
            f"{value:.6g}{('', '+', '-')[side]}" for value, side in zip(atom.position, atom.side, strict=True)
        )
        lines.append(("atom", f"mass {atom.mass:.6f} at ({place}), in {', '.join(atom.boxes) or 'no box'}"))
    return aligned(lines)
