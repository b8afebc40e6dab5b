"""Measures and draws sizes.png, the time against axes and boxes. Run it from this folder, on an idle machine."""

import boxdro
from boxdro.plots.style import colour, drawn, logarithmic

TIME_LIMIT = 10
DIMENSIONS = (2, 3, 4, 5, 6, 8, 10, 12)
BOX_COUNTS = (2, 3, 4, 5, 6, 8)

# For each curve: the label, the family, its fixed sizes, and the steps.
BY_DIMENSION = (
    ("one box, real-valued", "window", {}, None),
    ("one box", "window", {}, 100),
    ("mean on the boundary", "corner", {}, 100),
    ("two confidence sets", "window", {"confidence": 2}, 100),
    ("two nested boxes", "nested", {"boxes": 2}, 100),
)
BY_BOX_COUNT = (
    ("nested, on a line", "nested", {"dimension": 1}, 100),
    ("nested, in the plane", "nested", {"dimension": 2}, 100),
    ("anywhere on a line", "overlap", {"dimension": 1}, 100),
    ("anywhere in the plane", "overlap", {"dimension": 2}, 100),
)


def measure(curves, varied, sizes):
    """By label, the seconds at each size, up to the first that is not solved. `varied` is an argument of `instance`."""
    measured = {}
    for label, family, fixed_sizes, steps in curves:
        seconds = {}
        for size in sizes:
            problem = boxdro.instance(family, **fixed_sizes, **{varied: size})
            result = boxdro.solve(problem, steps=steps, continuous=not steps, time_limit=TIME_LIMIT)
            print(label, size, result.status, f"{result.seconds:.2f} s, gap {result.gap:.1%}", flush=True)
            seconds[size] = result.seconds
            if result.status != "optimal":
                break
        measured[label] = seconds
    return measured


def draw_panel(axes, name, curves):
    for index, (label, seconds) in enumerate(curves.items()):
        axes.plot(list(seconds), list(seconds.values()), "o-", color=colour(index), label=label)
    axes.axhline(TIME_LIMIT, color="grey", linestyle=":")
    axes.set_xlabel(name)
    logarithmic(axes, "y")
    axes.legend(loc="lower right")


def draw(figure, panels):
    left, right = figure.subplots(1, 2, sharey=True)
    draw_panel(left, "axes", panels["axes"])
    draw_panel(right, "boxes", panels["boxes"])
    left.set_ylabel("seconds; unsolved on the dotted line")


panels = {
    "axes": measure(BY_DIMENSION, "dimension", DIMENSIONS),
    "boxes": measure(BY_BOX_COUNT, "boxes", BOX_COUNTS),
}
drawn(draw, panels, "sizes.png")
