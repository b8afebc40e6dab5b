import dataclasses
import math
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import boxdro
from boxdro.plots import lettering, paper
from boxdro.plots.result.source_colours import source_colours
from tests.support.problems import EXAMPLES, example


def _legend_labels(figure):
    labels = []
    for legend in figure.legends:
        labels += [text.get_text() for text in legend.get_texts()]
    return labels


def _curves(axes):
    return [list(line.get_ydata()) for line in axes.lines]


def _svg_texts(path):
    return list(ElementTree.parse(path).getroot().itertext())


def _solve_and_plot(path=None, **keys):
    """The figure and the result of a problem with real-valued edges. By default it has one box and a threshold."""
    defaults = {"threshold": 0.9, "boxes": [boxdro.Box("a")]}
    problem = boxdro.Problem(**defaults | keys)
    result = boxdro.solve(problem, continuous=True)
    return boxdro.plot(result, path), result


@pytest.mark.parametrize(("name", "start"), [("p.png", b"\x89PNG"), ("p.svg", b"<?xml"), ("p.PDF", b"%PDF")])
def test_each_format_and_each_source(command, name, start):
    command("solve", EXAMPLES / "penalty.toml", "--steps", 20, "--output", "r.json", "--trace", "t.jsonl")
    command("sweep", EXAMPLES / "joint.toml", "--steps", "10,20", "--output", "sweep")
    for source in ("r.json", "t.jsonl", "sweep"):
        assert command("plot", source, "--output", name).code == 0
        assert Path(name).read_bytes().startswith(start)
        Path(name).unlink()


def test_a_result_shows_its_boxes_sets_and_atoms():
    result = boxdro.solve(example("confidence"), steps=10)
    (axes,) = boxdro.plot(result).axes

    _, box_corners, *set_corners = (patch.get_bbox().extents for patch in axes.patches)
    box = result.boxes[0]
    assert box_corners == pytest.approx([*box.lower, *box.upper])
    assert len(set_corners) == 2

    (dots,) = axes.collections
    areas = dots.get_sizes()
    assert dots.get_offsets().tolist() == [list(atom.position) for atom in result.atoms]
    assert areas / areas.sum() == pytest.approx([atom.mass for atom in result.atoms])


def test_more_axes_give_pairwise_projections():
    result = boxdro.solve(boxdro.instance("window", dimension=4), steps=4)
    assert len(boxdro.plot(result).axes) == 6


def test_a_name_stays_text(tmp_path):
    name = r"_$\frac{$ <b>&"
    problem = dataclasses.replace(example("bin"), boxes=[boxdro.Box(name)])
    result = boxdro.solve(problem, steps=5)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        boxdro.plot(result, tmp_path / "p.svg")
    assert f"{name} (weight 1)" in _svg_texts(tmp_path / "p.svg")


def test_a_sweep_shows_both_models_and_the_bracket(tmp_path):
    sweep = boxdro.sweep(example("bin"), tmp_path, steps=[20, 25], model=["exact", "lipschitz"], lipschitz=6.341872)
    figure = boxdro.plot(sweep)
    exact, lipschitz, bound = _curves(figure.axes[0])
    assert exact == [1.36, 1.4]
    assert lipschitz == [1.56, 1.7]
    assert 1.351 < bound[0] < 1.351365
    assert _legend_labels(figure)[:2] == ["exact", "lipschitz"]


def test_the_papers_figure():
    figure = Figure()
    paper.draw(figure, [10, 12, 15, 20, 25])
    published, _, _, fitted, _ = _curves(figure.axes[0])
    assert published == fitted
    assert paper.STEPS[-1] == 1000


@pytest.mark.parametrize("reach", [1e9, 1e20, math.inf])
def test_the_frame_holds_the_box_and_not_the_domain(reach, tmp_path):
    source = boxdro.Ambiguity([100, 0], np.diag([1, 1e-6]))
    domain = ([-reach] * 2, [reach] * 2)
    figure, result = _solve_and_plot(tmp_path / "p.png", ambiguity=source, domain=domain, minimize="a.volume")

    (axes,) = figure.axes
    (box,) = result.boxes
    limits = (axes.get_xlim(), axes.get_ylim())
    for (low, high), lower, upper in zip(limits, box.lower, box.upper, strict=True):
        assert low < lower < upper < high
        assert high - low < 2.5 * (upper - lower)


def test_a_far_atom_and_an_open_edge_stay_outside_the_frame(tmp_path):
    _, result = _solve_and_plot(ambiguity=boxdro.Ambiguity(0, 1), minimize="a.upper[0]")
    far_atom = dataclasses.replace(result.atoms[0], mass=1e-12, position=(1e6,))
    with_far_atom = dataclasses.replace(result, atoms=(*result.atoms, far_atom))

    figure = boxdro.plot(with_far_atom, tmp_path / "p.png")
    low, high = figure.axes[0].get_xlim()
    assert -10 < low < -1
    assert 3 < high < 10
    assert "not shown: 1 far atom of mass ≤ 1e-12" in _legend_labels(figure)


def test_histograms_lie_under_the_window():
    result = boxdro.solve(EXAMPLES / "separation.toml", delta=0.02)
    densities, purity, recovery, bars = boxdro.plot(result).axes
    for rectangles, source in zip(densities.collections, result.problem.sources.values(), strict=True):
        areas = [np.prod(path.get_extents().size) for path in rectangles.get_paths()]
        assert areas == pytest.approx([row.at_most for row in source.histogram])

    window = result.boxes[0]
    assert densities.patches[1].get_bbox().intervalx == pytest.approx(window.lower + window.upper)
    assert "purity" in purity.get_title("left")
    assert "recovery" in recovery.get_title("left")
    assert bars.get_xlabel() == "time"


def test_a_stored_result_shows_its_samples(tmp_path):
    boxdro.solve(EXAMPLES / "shafts.toml").save(tmp_path / "r.json")
    (axes,) = boxdro.plot(tmp_path / "r.json").axes
    table = np.loadtxt(EXAMPLES / "shafts.csv", delimiter=",", skiprows=3, usecols=(2, 3))
    assert np.array_equal(axes.lines[0].get_xydata(), table)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("diameter", "mass")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("axes", [1, 2])
def test_long_names_stay_inside_the_picture(axes):
    name = "Длина $x_1$ " * 30
    source = boxdro.Ambiguity(np.zeros(axes), np.eye(axes))
    box = boxdro.Box(name)
    axis_names = [f"{name}{axis}" for axis in range(axes)]
    keys = {"sources": {name: source}, "constraints": [box.probability(name) >= 0.5], "threshold": None}
    figure, _ = _solve_and_plot(boxes=[box], axes=axis_names, **keys)

    figure.draw_without_rendering()
    extent = figure.get_tightbbox()
    width, height = figure.get_size_inches()
    assert min(extent.x0, extent.y0) >= 0
    assert extent.x1 <= width and extent.y1 <= height
    assert sum(np.prod(panel.get_position().size) for panel in figure.axes) > 0.25


def test_letters_without_a_font_are_never_lost(tmp_path):
    name = "\U00018b00"  # of the Khitan small script
    _, missing = lettering._fallback_fonts(frozenset(name))
    if not missing:
        pytest.skip("needs a script that no installed font has")

    with pytest.warns(UserWarning, match="no installed font") as caught:
        figure, result = _solve_and_plot(tmp_path / "p.png", ambiguity=boxdro.Ambiguity(0, 1), axes=[name])
        boxdro.plot(result, tmp_path / "p.svg")
    assert len(caught) == 1
    assert figure.axes[-1].get_xlabel() == name
    assert name in _svg_texts(tmp_path / "p.svg")


def test_another_script_gets_a_font_that_has_it():
    families, missing = lettering._fallback_fonts(frozenset("⨌"))  # Matplotlib's own STIX fonts have it
    assert families and not missing


def test_a_notebook_can_show_a_picture():
    figure = boxdro.plot(boxdro.solve(example("bin"), steps=5))
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_atoms_differ_from_samples_in_shape_and_colour():
    samples = np.random.default_rng(0).normal(size=(100, 4))
    source = boxdro.Ambiguity.from_samples(samples, mean_radius=0, covariance_scale=1)
    figure, _ = _solve_and_plot(ambiguity=source)
    for axes in figure.axes:
        dots = axes.lines[0]
        (atoms,) = axes.collections
        assert dots.get_marker() == "."
        assert len(atoms.get_paths()[0].vertices) == 5  # a closed diamond
        assert to_rgb(dots.get_color()) != to_rgb(atoms.get_facecolor()[0])


def _source_colours(names, box_count):
    sources = {name: boxdro.Ambiguity([0, 0], np.eye(2)) for name in names}
    boxes = [boxdro.Box(f"b{index}", lower=[-3, -3], upper=[3, 3]) for index in range(box_count)]
    figure, _ = _solve_and_plot(sources=sources, boxes=boxes, threshold=None, constraints="product.P(b0) >= 0.5")
    handles = dict(zip(_legend_labels(figure), figure.legends[0].legend_handles, strict=True))
    return {name: handles[f"{name}: mean and 1σ"].get_color() for name in names}


def test_a_source_keeps_its_colour():
    colours = _source_colours(["early", "product", "late"], box_count=1)
    assert len(set(colours.values())) == 3
    assert _source_colours(["late", "early", "product"], box_count=3) == colours
    assert _source_colours(["product"], box_count=2).items() <= colours.items()


def test_eight_sources_get_eight_colours_in_any_order():
    names = [f"size{index}" for index in range(8)]
    assert len(set(source_colours(names))) == 8
    assert source_colours(names[::-1]) == source_colours(names)[::-1]


@pytest.mark.parametrize("axes", [1, 2])
def test_a_long_title_is_whole(axes):
    constraint = " + ".join(f"0.1{index} * P(a)" for index in range(16)) + " >= 1.5"
    source = boxdro.Ambiguity(np.zeros(axes), np.eye(axes))
    figure, _ = _solve_and_plot(ambiguity=source, threshold=None, constraints=constraint)
    texts = [figure.axes[0].get_title("left"), *_legend_labels(figure)]
    assert any(constraint in " ".join(text.split()) for text in texts)


@pytest.mark.parametrize("axes", [1, 2])
def test_an_open_side_is_an_arrowhead_on_the_frame(axes):
    figure, _ = _solve_and_plot(ambiguity=boxdro.Ambiguity(np.zeros(axes), np.eye(axes)), minimize="a.upper[0]")
    panel = figure.axes[-1]
    (arrowhead,) = [line for line in panel.lines if line.get_marker() == "<"]
    assert arrowhead.get_xdata() == [panel.get_xlim()[0]]
    assert "open side" in _legend_labels(figure)


@pytest.mark.filterwarnings("error")
def test_a_sweep_shows_its_edges(tmp_path):
    """Cantelli's limits are 2 and 3, and no limit reaches the last threshold."""
    problem = boxdro.Problem(
        threshold=0.5, ambiguity=boxdro.Ambiguity(0, 1), boxes=[boxdro.Box("a")], minimize="a.upper[0]"
    )
    sweep = boxdro.sweep(problem, tmp_path / "sweep", delta=[0.5], vary={"threshold": [0.79, 0.89, 1.5]})
    assert len(boxdro.plot(sweep).axes) == 2

    figure = boxdro.plot(sweep, tmp_path / "p.png", edges=True)
    _, _, edges = figure.axes
    assert edges.lines[-1].get_ydata() == pytest.approx([2, 3, math.nan], nan_ok=True)
    assert [line.get_xdata()[0] for line in edges.lines if line.get_marker() == "v"] == [0.79, 0.89]
    with pytest.raises(boxdro.InputError, match="applies to a sweep"):
        boxdro.plot(sweep.result(next(sweep.rows())), edges=True)
