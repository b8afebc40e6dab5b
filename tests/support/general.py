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

SHAPES = ((1, 1, 12), (1, 1, 9), (1, 2, 4), (2, 1, 3), (2, 1, 4))


@dataclasses.dataclass(frozen=True, eq=False)
class Demand:
    """Σ inf Σ coefficients[source, box]·P(box) + slope·(the first box's first width) ≥ level."""

    coefficients: np.ndarray
    slope: float = 0.0
    level: float = 0.0

    def text(self, sign=1):
        terms = [f"{sign * c} * s{s}.P(b{b})" for (s, b), c in np.ndenumerate(self.coefficients) if c]
        return " + ".join([*terms, f"{sign * self.slope} * b0.width[0]"])


@dataclasses.dataclass(frozen=True, eq=False)
class General:
    """Minimise prices·widths + volume·(the first box's volume) − the gain's worst case."""

    sources: tuple
    demands: tuple
    gain: Demand | None
    prices: np.ndarray
    volume: float
    steps: int
    flipped: bool  # whether it is written with maximize and ≤
    domain: tuple | None = None  # the truth needs the unit cube

    @functools.cached_property
    def problem(self):
        sign, size = -1 if self.flipped else 1, self.prices.shape[1]
        cost = [f"{sign * price} * b{b}.width[{j}]" for (b, j), price in np.ndenumerate(self.prices)]
        cost += [f"{sign * self.volume} * b0.volume"] + ([self.gain.text(-sign)] if self.gain else [])
        return Problem(
            domain=self.domain or (np.zeros(size), np.ones(size)),
            sources={f"s{index}": source for index, source in enumerate(self.sources)},
            boxes=[Box(f"b{index}") for index in range(len(self.prices))],
            constraints=[f"{d.text(sign)} {'<=' if self.flipped else '>='} {sign * d.level}" for d in self.demands],
            **{"maximize" if self.flipped else "minimize": " + ".join(cost)},
        )

    def term(self, source, weights, boxes):
        size = self.prices.shape[1]
        alone = SimpleNamespace(ambiguity=self.sources[source], dimension=size, domain=((0.0,) * size, (1.0,) * size))
        return truth.worst_case(alone, [dataclasses.replace(b, weight=w) for b, w in zip(boxes, weights, strict=True)])

    def value(self, demand, boxes):
        terms = [self.term(source, row, boxes) for source, row in enumerate(demand.coefficients) if row.any()]
        return sum(terms) + demand.slope * (boxes[0].upper[0] - boxes[0].lower[0])

    def cost(self, boxes):
        widths = np.array([np.subtract(box.upper, box.lower) for box in boxes])
        gain = self.value(self.gain, boxes) if self.gain else 0.0
        return (self.prices * widths).sum() + self.volume * math.prod(widths[0]) - gain

    def meets(self, boxes, slack):
        return all(self.value(demand, boxes) >= demand.level + slack for demand in self.demands)

    def choices(self):
        lines = [line / self.steps for line in range(self.steps + 1)]
        sides = itertools.product(itertools.combinations_with_replacement(lines, 2), repeat=self.prices.shape[1])
        corners = [tuple(zip(*pairs, strict=True)) for pairs in sides]
        return itertools.product(
            *([ChosenBox(f"b{b}", 1.0, *pair) for pair in corners] for b in range(len(self.prices)))
        )


def random_general(rng, shapes=SHAPES):
    """Each level lies a little below what some choice attains, so that most problems are feasible."""
    size, boxes, steps = rng.choice(shapes)
    whole, sources = [ChosenBox("b0", 1.0, (0.0,) * size, (1.0,) * size)], []
    while len(sources) < rng.choice([1, 2, 3]):
        source = random_ambiguity(rng, size, steps, rng.choice([0, 0, 1, 2 if size == 1 else 0]))
        if General((source,), (), None, np.ones((1, size)), 0, steps, False).term(0, [1.0], whole) is not None:
            sources.append(source)

    def demand(slope):
        coefficients = np.array([[rng.choice([1.0, 1.0, 0.4, 0, -0.3, -1.0]) for _ in range(boxes)] for _ in sources])
        coefficients[rng.randrange(len(sources)), rng.randrange(boxes)] = rng.choice([1.0, 1.0, -1.0])
        return Demand(coefficients, slope)

    gain = demand(0.0) if rng.random() < 0.35 else None
    prices = np.array([[rng.choice([1.0, 0.6, 0.0, -0.5]) for _ in range(size)] for _ in range(boxes)])
    general = General(tuple(sources), (), gain, prices, rng.choice([0, 0, 2.0, -2.0]), steps, rng.random() < 0.5)
    ends = np.sort([[[rng.randint(0, steps) / steps for _ in range(size)] for _ in range(2)] for _ in range(boxes)], 1)
    sample = [ChosenBox(f"b{index}", 1.0, tuple(low), tuple(high)) for index, (low, high) in enumerate(ends)]
    demands = [demand(rng.choice([0, 0, 0, 0.5, -0.3])) for _ in range(rng.choice([1, 2, 3]) - bool(gain))]
    levels = [round(general.value(item, sample) - rng.choice([0.013, 0.05, -0.03]), 3) for item in demands]
    demands = [dataclasses.replace(item, level=level) for item, level in zip(demands, levels, strict=True)]
    return dataclasses.replace(general, demands=tuple(demands))
