import dataclasses
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.figure import Figure

import boxdro
from boxdro.plots import paper
from tests.support.problems import EXAMPLES, example


def _labels(figure):
    return [text.get_text() for legend in figure.legends for text in legend.get_texts()]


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
    _, box, *sets = (patch.get_bbox().extents for patch in axes.patches)
    assert box == pytest.approx([*result.boxes[0].lower, *result.boxes[0].upper]) and len(sets) == 2
    (atoms,) = axes.collections
    assert atoms.get_offsets().tolist() == [list(atom.position) for atom in result.atoms]
    assert atoms.get_sizes() / atoms.get_sizes().sum() == pytest.approx([atom.mass for atom in result.atoms])


def test_more_axes_give_pairwise_projections():
    assert len(boxdro.plot(boxdro.solve(boxdro.instance("window", dimension=4), steps=4)).axes) == 6


def test_a_name_stays_text(tmp_path):
    name = r"_$\frac{$ <b>&"
    result = boxdro.solve(dataclasses.replace(example("bin"), boxes=[boxdro.Box(name)]), steps=5)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        boxdro.plot(result, tmp_path / "p.svg")
    assert f"{name} (weight 1)" in ElementTree.parse(tmp_path / "p.svg").getroot().itertext()


def test_a_sweep_shows_both_models_and_the_bracket(tmp_path):
    sweep = boxdro.sweep(example("bin"), tmp_path, steps=[20, 25], model=["exact", "lipschitz"], lipschitz=6.341872)
    figure = boxdro.plot(sweep)
    exact, sampled, bound = (list(line.get_ydata()) for line in figure.axes[0].lines)
    assert (exact, sampled) == ([1.36, 1.4], [1.56, 1.7]) and 1.351 < bound[0] < 1.351365
    assert _labels(figure)[:2] == ["exact", "lipschitz"]


def test_the_papers_figure():
    paper.draw(figure := Figure(), [10, 12, 15, 20, 25])
    published, _, _, fitted, _ = (list(line.get_ydata()) for line in figure.axes[0].lines)
    assert published == fitted and paper.STEPS[-1] == 1000
