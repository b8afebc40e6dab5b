"""Random problems with several sources and robust constraints, and a truth that never reads their text."""

import dataclasses
import functools
import itertools
import math
from types import SimpleNamespace

import numpy as np

from boxdro import Box, Problem
from boxdro.problems.box.boxes import ChosenBox
from tests.support import truth
from tests.support.problems import random_ambiguity

SHAPES = ((1, 1, 12), (1, 1, 9), (1, 2, 4), (2, 1, 3), (2, 1, 4))  # axes, boxes and steps


@dataclasses.dataclass(frozen=True, eq=False)
class RobustRow:
    """A requirement: Σ inf Σ coefficients[source, box]·P(box) + slope·(the first box's first width) ≥ level."""

    coefficients: np.ndarray
    slope: float = 0.0
    level: float = 0.0

    def text(self, sign=1):
        """The left side times a sign, as a problem file would state it."""
        terms = []
        for (source, box), coefficient in np.ndenumerate(self.coefficients):
            if coefficient:
                terms.append(f"{sign * coefficient} * s{source}.P(b{box})")
        terms.append(f"{sign * self.slope} * b0.width[0]")
        return " + ".join(terms)


@dataclasses.dataclass(frozen=True, eq=False)
class GeneralProblem:
    """Minimise prices·widths + volume·(the first box's volume) − the gain's worst case."""

    sources: tuple
    demands: tuple
    gain: RobustRow | None
    prices: np.ndarray  # [box, axis]
    volume: float
    steps: int
    flipped: bool  # whether it is written with maximize and ≤
    domain: tuple | None = None  # the truth needs the unit cube

    @property
    def dimension(self):
        return self.prices.shape[1]

    @functools.cached_property
    def problem(self):
        sign = -1 if self.flipped else 1
        sense = "maximize" if self.flipped else "minimize"
        relation = "<=" if self.flipped else ">="

        cost = [f"{sign * price} * b{box}.width[{axis}]" for (box, axis), price in np.ndenumerate(self.prices)]
        cost.append(f"{sign * self.volume} * b0.volume")
        if self.gain:
            cost.append(self.gain.text(-sign))

        unit_cube = (np.zeros(self.dimension), np.ones(self.dimension))
        sources = {f"s{index}": source for index, source in enumerate(self.sources)}
        boxes = [Box(f"b{index}") for index in range(len(self.prices))]
        constraints = [f"{demand.text(sign)} {relation} {sign * demand.level}" for demand in self.demands]
        objective = {sense: " + ".join(cost)}
        domain = self.domain or unit_cube
        return Problem(domain=domain, sources=sources, boxes=boxes, constraints=constraints, **objective)

    def value(self, demand, boxes):
        """The left side of a demand at its worst."""
        worst_cases = []
        for source, weights in zip(self.sources, demand.coefficients, strict=True):
            if weights.any():
                worst_cases.append(_worst_case(source, weights, boxes))
        first_width = boxes[0].upper[0] - boxes[0].lower[0]
        return sum(worst_cases) + demand.slope * first_width

    def cost(self, boxes):
        widths = np.array([np.subtract(box.upper, box.lower) for box in boxes])
        gain = self.value(self.gain, boxes) if self.gain else 0.0
        return (self.prices * widths).sum() + self.volume * math.prod(widths[0]) - gain

    def meets(self, boxes, slack):
        return all(self.value(demand, boxes) >= demand.level + slack for demand in self.demands)

    def choices(self):
        """Every choice of boxes on the lattice."""
        lines = [line / self.steps for line in range(self.steps + 1)]
        intervals = itertools.combinations_with_replacement(lines, 2)
        sides = itertools.product(intervals, repeat=self.dimension)
        corners = [tuple(zip(*pairs, strict=True)) for pairs in sides]
        choices_by_box = []
        for box in range(len(self.prices)):
            choices_by_box.append([ChosenBox(f"b{box}", 1.0, lower, upper) for lower, upper in corners])
        return itertools.product(*choices_by_box)


def random_general(rng, shapes=SHAPES):
    """Each level lies a little below what some choice attains, so that most problems are feasible."""
    dimension, box_count, steps = rng.choice(shapes)
    sources = _random_sources(rng, dimension, steps)

    gain = None
    if rng.random() < 0.35:
        gain = _random_demand(rng, len(sources), box_count, slope=0.0)
    prices = _random_matrix(rng, [1.0, 0.6, 0.0, -0.5], box_count, dimension)
    volume = rng.choice([0, 0, 2.0, -2.0])
    flipped = rng.random() < 0.5
    general = GeneralProblem(sources, demands=(), gain=gain, prices=prices, volume=volume, steps=steps, flipped=flipped)

    sample = [_random_box(rng, f"b{box}", dimension, steps) for box in range(box_count)]
    demand_count = rng.choice([1, 2, 3])
    if gain:
        demand_count -= 1
    without_levels = []
    for _ in range(demand_count):
        slope = rng.choice([0, 0, 0, 0.5, -0.3])
        without_levels.append(_random_demand(rng, len(sources), box_count, slope))
    demands = []
    for demand in without_levels:
        level = general.value(demand, sample) - rng.choice([0.013, 0.05, -0.03])
        demands.append(dataclasses.replace(demand, level=round(level, 3)))
    return dataclasses.replace(general, demands=tuple(demands))


def _worst_case(source, weights, boxes):
    """One source's worst case on the unit cube; None if its ambiguity set is empty."""
    dimension = len(boxes[0].lower)
    unit_cube = ((0.0,) * dimension, (1.0,) * dimension)
    problem = SimpleNamespace(ambiguity=source, dimension=dimension, domain=unit_cube)
    weighted = [dataclasses.replace(box, weight=weight) for box, weight in zip(boxes, weights, strict=True)]
    return truth.worst_case(problem, weighted)


def _random_sources(rng, dimension, steps):
    """Up to three, none of them empty."""
    whole_domain = [ChosenBox("b0", 1.0, (0.0,) * dimension, (1.0,) * dimension)]
    sources = []
    while len(sources) < rng.choice([1, 2, 3]):
        set_count = rng.choice([0, 0, 1, 2 if dimension == 1 else 0])
        source = random_ambiguity(rng, dimension, steps, set_count)
        if _worst_case(source, [1.0], whole_domain) is not None:
            sources.append(source)
    return tuple(sources)


def _random_matrix(rng, values, row_count, column_count):
    entries = [rng.choice(values) for _ in range(row_count * column_count)]
    return np.reshape(entries, (row_count, column_count))


def _random_demand(rng, source_count, box_count, slope):
    """One with the level 0, and at least one coefficient of size 1."""
    coefficients = _random_matrix(rng, [1.0, 1.0, 0.4, 0, -0.3, -1.0], source_count, box_count)
    sure_coefficient = rng.choice([1.0, 1.0, -1.0])
    source = rng.randrange(source_count)
    box = rng.randrange(box_count)
    coefficients[source, box] = sure_coefficient
    return RobustRow(coefficients, slope)


def _random_box(rng, name, dimension, steps):
    edges = [rng.randint(0, steps) / steps for _ in range(2 * dimension)]
    lower, upper = np.sort(np.reshape(edges, (2, dimension)), axis=0)
    return ChosenBox(name, 1.0, tuple(lower), tuple(upper))
