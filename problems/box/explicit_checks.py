"""Which problems the explicit model covers, and how large it would be. All of this is known before it is built."""

from __future__ import annotations

import math

import numpy as np

from boxdro.problems import size_limits
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.variables import Variables
from boxdro.problems.errors import InputError, suggestion

FORMULATIONS = ("axes", "lines", "simplified")
GIGABYTE = 2**30
BYTES_PER_NONZERO = 200  # at the peak of writing a file, or of preparing a solve
MAX_RELAXATION_BYTES = GIGABYTE  # a relaxation is solved at every node, which is hopeless long before memory runs out


def lattice_shape(variables: Variables) -> tuple[int, ...]:
    """The number of lines on each axis. An unbounded axis, which the model does not cover, counts as one line."""
    return tuple(1 if steps is None else steps + 1 for steps in variables.lattice.steps)


def check_covered(problem: Problem, what: str) -> None:
    """Refuses, by name, what the paper's model has no place for. The message calls the model `what`."""
    kinds = []
    source_names = []
    for requirement in problem.requirements:
        kinds.append(requirement.kind)
        for source in requirement.sources:
            name, _ = problem.all_sources[source]
            source_names.append(name)

    has_volume = any(symbol.field == "volume" for symbol in problem.cost.symbols)
    is_bounded = np.isfinite(problem.domain).all()

    features = {
        "named sources": any(source_names),
        "a probability in a constraint": "constraint" in kinds,
        "a probability in the objective": "objective" in kinds,
        "a volume": has_volume,
        "an unbounded domain": not is_bounded,
    }
    uncovered = [feature for feature, present in features.items() if present]
    if uncovered:
        listing = " or ".join(uncovered)
        raise InputError(f"{what} is the paper's, which does not cover {listing}; solve the exact model")


def estimate_nonzeros(variables: Variables, formulation: str) -> int:
    """About how many nonzeros the explicit model has, and not fewer."""
    problem = variables.problem
    _, ambiguity = problem.all_sources[0]
    shape = lattice_shape(variables)
    dimension = len(shape)
    free_boxes = int((variables.edge_slots >= 0).sum())
    free_weights = int((variables.weight_slots >= 0).sum())

    # At each lattice point: the dual constraint, the rows that link a free box, and the big-M rows of a free weight.
    moments = (dimension + 1) * (dimension + 2)
    duality = moments + 2 * len(ambiguity.sets) + len(problem.boxes)
    links = {"axes": 3 * dimension + 3, "lines": 17 * dimension + 3, "simplified": dimension + 4}
    per_point = duality + free_boxes * links[formulation] + 8 * free_weights
    per_line = 20 * free_boxes
    return math.prod(shape) * per_point + sum(shape) * per_line


def check_explicit(variables: Variables, formulation: str, memory: float = math.inf, solved: bool = False) -> None:
    """Refuses a model that cannot be written, or `solved` as a relaxation, within this many bytes."""
    check_covered(variables.problem, "the explicit model")
    if formulation not in FORMULATIONS:
        advice = suggestion(str(formulation), FORMULATIONS)
        raise InputError(f"formulation: unknown name {formulation!r}; {advice}")
    if variables.lattice.continuous:
        raise InputError("continuous: the explicit model needs a lattice; give steps or delta")

    points = math.prod(lattice_shape(variables))
    cells = len(variables.problem.boxes) * points
    if cells > size_limits.EXPLICIT_CELLS:
        raise InputError(
            f"steps: the explicit model would have {cells:,} cells, over the limit of {size_limits.EXPLICIT_CELLS:,}"
        )

    needed = BYTES_PER_NONZERO * estimate_nonzeros(variables, formulation)
    allowed = min(memory, MAX_RELAXATION_BYTES) if solved else memory
    if needed > allowed:
        advice = "use fewer steps, or the default relaxation" if solved else "use fewer steps"
        raise InputError(
            f"steps: the explicit model would take about {needed / GIGABYTE:.2g} GB of memory, over the limit of "
            f"{allowed / GIGABYTE:.2g} GB; {advice}"
        )
