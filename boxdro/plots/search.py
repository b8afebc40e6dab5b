"""A search: the incumbent and the bound over time, and the tree."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from boxdro.bnb.node import Fate
from boxdro.bnb.plugins.trace import Tree
from boxdro.plots.style import colour, legend
from boxdro.problems.errors import InputError


def draw(figure: Figure, tree: Tree) -> None:
    if not tree.records:
        raise InputError("the trace has no nodes")
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    seconds = [record["seconds"] for record in tree.records]
    for index, (key, label) in enumerate((("objective", "incumbent"), ("bound", "bound"))):
        values = np.array([record[key] for record in tree.records], dtype=float)
        left.step(seconds, values, where="post", color=colour(index), label=label, marker="o" * (len(seconds) < 20))
    left.set(xlabel="seconds", ylabel="objective", xlim=(0, None))
    left.legend()
    legend(figure, _tree(right, tree.records), 6)


def _tree(axes: Any, records: list[dict[str, Any]]) -> dict[str, Any]:
    """Leaves side by side, and each parent over the middle of its children."""
    children: dict[int | None, list[dict[str, Any]]] = {}
    for record in sorted(records, key=lambda record: -record["side"]):
        children.setdefault(record["parent"], []).append(record)
    order, waiting = [], list(children.get(None, ()))
    while waiting:
        order.append(waiting.pop())
        waiting += children.get(order[-1]["node"], ())
    leaves = [record["node"] for record in order if record["node"] not in children]
    across = {node: float(index) for index, node in enumerate(leaves)}
    for record in reversed(order):
        if below := children.get(record["node"]):
            across[record["node"]] = sum(across[child["node"]] for child in below) / len(below)
    edges = [[(across[r["parent"]], r["depth"] - 1), (across[r["node"]], r["depth"])] for r in order[1:]]
    axes.add_collection(LineCollection(edges, color="#bbbbbb", linewidth=0.6, zorder=1, rasterized=len(edges) > 20000))
    handles, area = {}, float(np.clip(2500 / len(records), 2, 22))
    for index, fate in enumerate(Fate, -1):
        if points := [(across[record["node"]], record["depth"]) for record in order if record["fate"] == fate]:
            dots = axes.scatter(
                *zip(*points, strict=True), s=area, color=colour(index), linewidth=0, rasterized=len(edges) > 20000
            )
            handles[f"{fate} ({len(points):,})"] = axes.scatter([], [], s=22, color=dots.get_facecolor())
    axes.set(xticks=[], ylabel="depth")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.spines["bottom"].set_visible(False)
    axes.invert_yaxis()
    return handles
