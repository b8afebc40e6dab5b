"""Draws cuts.png: the worked example of the page on the mathematics. Run it from this folder."""

import numpy as np

from boxdro.bnb.box.cuts.plain import slid
from boxdro.plots.style import colour, drawn


def worst_case(a, b):
    """Selberg's bound for [−a, b], with mean 0 and variance at most 1."""
    a, b = min(a, b), max(a, b)
    return a * a / (1 + a * a) if a * (b - a) >= 2 else 4 * (a * b - 1) / (a + b) ** 2


def sliding(upper):
    masses, _ = slid(np.array([1 / 8, 3 / 8]), np.array([[2.0], [0.0]]), (upper - 0.5) / 1.5)
    return 1 - 1 / 8 - masses[0]


def draw(figure, edges):
    axes = figure.subplots()
    axes.plot(edges, [worst_case(2, u) for u in edges], color="black", linewidth=2.2, label="worst case")
    axes.plot(edges, np.where(edges > 2, 7 / 8, 3 / 4), color=colour(1), drawstyle="steps-pre", label="resting cut")
    axes.plot(edges, [sliding(u) for u in edges], color=colour(0), label="sliding cut")
    axes.plot(edges, 1 - 4 / (2 + edges) ** 2, color=colour(2), linestyle="--", label="mirrored cut")
    axes.plot([2], [0.75], "o", color="black", markersize=6)
    axes.annotate("the one SDP", (2, 0.75), (2.1, 0.7), arrowprops={"arrowstyle": "-"})
    axes.set(xlabel="upper edge u of the box [−2, u]", ylabel="probability")
    axes.legend(loc="lower right")


drawn(draw, np.linspace(1, 4, 601), "cuts.png")
