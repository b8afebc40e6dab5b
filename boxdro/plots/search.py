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

MARKED_NODES = 20  # a search with fewer nodes gets a marker at each
VECTOR_EDGES = 20_000  # a tree with more edges is drawn as a bitmap
NODE_AREA = 22  # in square points, in the legend and in a small tree

NodeRecord = dict[str, Any]  # a line of a trace
Children = dict[int | None, list[NodeRecord]]  # by the number of their parent; the root is under None


def draw(figure: Figure, tree: Tree) -> None:
    if not tree.records:
        raise InputError("the trace has no nodes")
    left, right = figure.subplots(1, 2, width_ratios=[2, 3])
    _draw_bounds(left, tree.records)
    handles = _draw_tree(right, tree.records)
    legend(figure, handles, columns=6)


def _draw_bounds(axes: Any, records: list[NodeRecord]) -> None:
    seconds = [record["seconds"] for record in records]
    marker = "o" if len(records) < MARKED_NODES else ""
    for index, (key, label) in enumerate([("objective", "incumbent"), ("bound", "bound")]):
        values = np.array([record[key] for record in records], dtype=float)
        axes.step(seconds, values, where="post", color=colour(index), label=label, marker=marker)
    axes.set(xlabel="seconds", ylabel="objective", xlim=(0, None))
    axes.legend()


def _children(records: list[NodeRecord]) -> Children:
    """From right to left, so that a stack gives them from left to right."""
    children: Children = {}
    for record in sorted(records, key=lambda record: -record["side"]):
        children.setdefault(record["parent"], []).append(record)
    return children


def _depth_first(children: Children) -> list[NodeRecord]:
    order = []
    stack = list(children.get(None, ()))
    while stack:
        record = stack.pop()
        order.append(record)
        stack += children.get(record["node"], ())
    return order


def _horizontal_positions(order: list[NodeRecord], children: Children) -> dict[int, float]:
    """Leaves side by side, and each parent over the middle of its children."""
    leaves = [record["node"] for record in order if record["node"] not in children]
    positions = {node: float(index) for index, node in enumerate(leaves)}
    for record in reversed(order):
        node = record["node"]
        if node in children:
            below = [positions[child["node"]] for child in children[node]]
            positions[node] = sum(below) / len(below)
    return positions


def _draw_tree(axes: Any, records: list[NodeRecord]) -> dict[str, Any]:
    """Returns the legend's handles, one for each fate that occurs."""
    children = _children(records)
    order = _depth_first(children)
    positions = _horizontal_positions(order, children)

    edges = []
    for record in order[1:]:
        parent_point = (positions[record["parent"]], record["depth"] - 1)
        own_point = (positions[record["node"]], record["depth"])
        edges.append([parent_point, own_point])
    is_large = len(edges) > VECTOR_EDGES
    axes.add_collection(LineCollection(edges, color="#bbbbbb", linewidth=0.6, zorder=1, rasterized=is_large))

    handles = {}
    area = float(np.clip(2500 / len(records), 2, NODE_AREA))
    for index, fate in enumerate(Fate, start=-1):
        with_fate = [record for record in order if record["fate"] == fate]
        if not with_fate:
            continue
        xs = [positions[record["node"]] for record in with_fate]
        depths = [record["depth"] for record in with_fate]
        dots = axes.scatter(xs, depths, s=area, color=colour(index), linewidth=0, rasterized=is_large)
        label = f"{fate} ({len(with_fate):,})"
        handles[label] = axes.scatter([], [], s=NODE_AREA, color=dots.get_facecolor())

    axes.set(xticks=[], ylabel="depth")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    axes.spines["bottom"].set_visible(False)
    axes.invert_yaxis()
    return handles
