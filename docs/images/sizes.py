"""Measures and draws sizes.png, the time against axes and boxes. Run it from this folder, on an idle machine."""

import boxdro
from boxdro.plots.style import colour, drawn, logarithmic

LIMIT = 10
AXES, BOXES = (2, 3, 4, 5, 6, 8, 10, 12), (2, 3, 4, 5, 6, 8)
# The label, the family, its fixed sizes, and the steps.
BY_AXES = (
    ("one box, real-valued", "window", {}, None),
    ("one box", "window", {}, 100),
    ("mean on the boundary", "corner", {}, 100),
    ("two confidence sets", "window", {"confidence": 2}, 100),
    ("two nested boxes", "nested", {"boxes": 2}, 100),
)
BY_BOXES = (
    ("nested, on a line", "nested", {"dimension": 1}, 100),
    ("nested, in the plane", "nested", {"dimension": 2}, 100),
    ("anywhere on a line", "overlap", {"dimension": 1}, 100),
    ("anywhere in the plane", "overlap", {"dimension": 2}, 100),
)


def measured(series, key, sizes):
    """Each series up to its first size that is not solved."""
    for label, family, fixed, steps in series:
        runs = []
        for size in sizes:
            problem = boxdro.instance(family, **fixed, **{key: size})
            result = boxdro.solve(problem, steps=steps, continuous=not steps, time_limit=LIMIT)
            print(label, size, result.status, f"{result.seconds:.2f} s, gap {result.gap:.1%}", flush=True)
            runs.append((size, result.seconds))
            if result.status != "optimal":
                break
        yield label, runs


def draw(figure, panels):
    for axes, (name, series) in zip(figure.subplots(1, 2, sharey=True), panels.items(), strict=True):
        for index, (label, runs) in enumerate(series):
            axes.plot(*zip(*runs, strict=True), "o-", color=colour(index), label=label)
        axes.axhline(LIMIT, color="grey", linestyle=":")
        axes.set(xlabel=name, ylabel="seconds; unsolved on the dotted line" if name == "axes" else None)
        logarithmic(axes, "y")
        axes.legend(loc="lower right")


panels = {"axes": list(measured(BY_AXES, "dimension", AXES)), "boxes": list(measured(BY_BOXES, "boxes", BOXES))}
drawn(draw, panels, "sizes.png")
