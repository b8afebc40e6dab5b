"""Draws cuts.png: the worked example of the page on the mathematics. Run it from this folder."""

import numpy as np

from boxdro.bnb.box.cuts.plain import slid
from boxdro.plots.style import colour, drawn


def worst_case(below, above):
    """Selberg's bound for [−below, above], with mean 0 and variance at most 1."""
    near = min(below, above)
    far = max(below, above)
    if near * (far - near) >= 2:
        return near * near / (1 + near * near)
    return 4 * (near * far - 1) / (near + far) ** 2


def sliding_cut(upper):
    """The atom at 2 follows the upper edge, with half of the mass at 0 as its partner. The one at −2 stays."""
    masses = np.array([1 / 8, 3 / 8])
    positions = np.array([[2.0], [0.0]])
    theta = (upper - 0.5) / 1.5
    slid_masses, _ = slid(masses, positions, theta)
    return 1 - 1 / 8 - slid_masses[0]


def draw(figure, edges):
    worst_cases = [worst_case(2, upper) for upper in edges]
    resting = np.where(edges > 2, 7 / 8, 3 / 4)
    sliding = [sliding_cut(upper) for upper in edges]
    mirrored = 1 - 4 / (2 + edges) ** 2

    axes = figure.subplots()
    axes.plot(edges, worst_cases, color="black", linewidth=2.2, label="worst case")
    axes.plot(edges, resting, color=colour(1), drawstyle="steps-pre", label="resting cut")
    axes.plot(edges, sliding, color=colour(0), label="sliding cut")
    axes.plot(edges, mirrored, color=colour(2), linestyle="--", label="mirrored cut")
    axes.plot([2], [0.75], "o", color="black", markersize=6)
    axes.annotate("the one SDP", xy=(2, 0.75), xytext=(2.1, 0.7), arrowprops={"arrowstyle": "-"})
    axes.set(xlabel="upper edge u of the box [−2, u]", ylabel="probability")
    axes.legend(loc="lower right")


drawn(draw, np.linspace(1, 4, 601), "cuts.png")
