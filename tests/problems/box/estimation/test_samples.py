"""Sources from samples and histograms."""

import json

import numpy as np
import pytest

import boxdro
from boxdro import Ambiguity, Confidence, InputError
from boxdro.problems import size_limits
from boxdro.problems.box.estimation import radii, samples
from boxdro.problems.input.problem_file import problem_keys

DATA = np.random.default_rng(3).normal([25, 4800], [0.02, 40], (60, 2))
PARTS = "part,size,mass\n" + "".join(f"A{n},{size!r},{mass!r}\n" for n, (size, mass) in enumerate(DATA.tolist()))
SAMPLED = 'threshold = 0.9\naxes = ["mass", "size"]\n[[boxes]]\n[ambiguity]\nsamples = "data/t.csv"\n'
BINNED = (
    'constraints = "s.P(box0) >= 0.5"\n[[boxes]]\n[sources.s]\nmean = 1\ncovariance = 1\nhistogram = "data/t.csv"\n'
)
BINS = "Lower;Upper;At least;At most\n-inf;0,5;;25%\n0,5;1;0,1;0,5\n1;inf;0,2;\n"
ROWS = (
    Confidence(-np.inf, 0.5, at_most=0.25),
    Confidence(0.5, 1, at_least=0.1, at_most=0.5),
    Confidence(1, np.inf, at_least=0.2),
)


@pytest.fixture
def load(tmp_path):
    def run(problem, table):
        (tmp_path / "data").mkdir(exist_ok=True)
        (tmp_path / "data/t.csv").write_text(table)
        (tmp_path / "p.toml").write_text(problem)
        return boxdro.load(tmp_path / "p.toml")

    return run


def test_a_file_gives_what_an_array_gives(load):
    source = load(SAMPLED + "level = 0.8\n", PARTS).ambiguity
    picked = DATA[:, ::-1].copy()
    assert source == Ambiguity.from_samples(picked, level=0.8)
    assert np.allclose(source.covariance, np.cov(picked.T))
    assert np.array_equal(source.shown_samples, picked)


def test_without_axes_the_columns_of_numbers_name_them(load):
    assert load(SAMPLED.replace("axes", "# axes"), PARTS).axes == ("size", "mass")


def test_a_data_frame_is_picked_by_name():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"part": "A", "size": DATA[:, 0], "mass": DATA[:, 1]})
    source = Ambiguity.from_samples(frame, axes=["size", "mass"])
    assert source == Ambiguity.from_samples(DATA)
    with pytest.raises(InputError, match="another order"):
        boxdro.Problem(threshold=0.9, ambiguity=source, boxes=[boxdro.Box("a")], axes=["mass", "size"])


def test_a_whole_data_frame_names_the_axes_and_must_agree_with_others():
    pandas = pytest.importorskip("pandas")
    source = Ambiguity.from_samples(pandas.DataFrame({"part": "A", "size": DATA[:, 0], "mass": DATA[:, 1]}))
    keys = {"threshold": 0.9, "ambiguity": source, "boxes": [boxdro.Box("a")], "domain": ([0, 0], [50, 9000])}
    assert source == Ambiguity.from_samples(DATA)
    assert boxdro.Problem(**keys, minimize="a.width[mass] + a.width[0]").axes == ("size", "mass")
    assert boxdro.Problem(**keys, axes=["x", "y"]).axes == ("x", "y")
    with pytest.raises(InputError, match="another order"):
        boxdro.Problem(**keys, axes=["mass", "size"])


@pytest.mark.parametrize("headings", [None, ["x", "x"], ["x", "two\nlines"], ["x", " "]])
def test_a_data_frame_without_usable_names_is_an_array(headings):
    pandas = pytest.importorskip("pandas")
    source = Ambiguity.from_samples(pandas.DataFrame(DATA, columns=headings))
    assert source.axes == ()
    assert source.mean == pytest.approx(DATA.mean(axis=0))


def test_an_array_may_drop_its_gaps_but_has_no_names_to_select_by():
    with_gap = np.insert(DATA, 7, [25, np.nan], axis=0)
    source = Ambiguity.from_samples(with_gap, missing="drop")
    assert source == Ambiguity.from_samples(DATA)
    assert [entry.rows for entry in source.sampling.left_out] == [(7,)]
    with pytest.raises(InputError, match="where: needs columns with names"):
        Ambiguity.from_samples(DATA, where={"shift": "early"})


def test_a_result_outlives_its_csv_file_and_a_sweep_notices_a_change(load, tmp_path):
    text = 'minimize = "box0.volume"\n' + SAMPLED
    sweep = boxdro.sweep(load(text, PARTS), tmp_path / "sweep")
    with pytest.raises(InputError, match="different problem"):
        boxdro.sweep(load(text, PARTS + "A60,25,4800\n"), tmp_path / "sweep")
    (tmp_path / "data/t.csv").unlink()
    (row,) = sweep.rows()
    assert boxdro.verify(sweep.folder / row["file"])


def test_a_histogram_from_a_file_from_columns_and_from_rows(load):
    columns = {
        "at_most": [0.25, 0.5, None],
        "lower": [-np.inf, 0.5, 1],
        "upper": [0.5, 1, np.inf],
        "at_least": np.array([np.nan, 0.1, 0.2]),
    }
    from_file = load(BINNED, BINS).sources["s"]
    from_columns = Ambiguity(mean=1, covariance=1, histogram=columns)
    from_rows = Ambiguity(mean=1, covariance=1, histogram=ROWS)
    assert from_file == from_columns == from_rows
    assert from_rows.sets == ROWS


@pytest.mark.parametrize(("problem", "table"), [(SAMPLED, PARTS), (BINNED, BINS)], ids=["samples", "histogram"])
def test_a_stored_problem_needs_no_csv_file(load, problem, table):
    original = load(problem, table)
    text = json.dumps(problem_keys(original), allow_nan=False)
    reloaded = boxdro.load(json.loads(text))
    assert "t.csv" not in text
    assert reloaded == original

    _, original_source = original.all_sources[0]
    _, reloaded_source = reloaded.all_sources[0]
    assert reloaded_source.shown_samples == original_source.shown_samples


def test_a_large_sample_is_thinned_and_gets_the_same_radii_from_groups(monkeypatch):
    data = np.sort(np.random.default_rng(0).gamma(3, size=(6000, 2)), axis=0)
    data[:, 1] = np.random.default_rng(1).permutation(data[:, 1])
    plain = Ambiguity.from_samples(data)
    monkeypatch.setattr(radii, "MAX_UNGROUPED_ROWS", 5000)
    grouped = Ambiguity.from_samples(data)
    assert grouped.mean_radius == pytest.approx(plain.mean_radius, rel=0.25)
    assert grouped.covariance_scale - 1 == pytest.approx(plain.covariance_scale - 1, rel=0.25)
    assert len(plain.shown_samples) <= samples.MAX_SHOWN
    assert np.array_equal(np.max(plain.shown_samples, axis=0), data.max(axis=0))


@pytest.mark.parametrize(
    ("problem", "table", "reason"),
    [
        (SAMPLED, "size,mass\n1,5\n2,5\n3,5\n", "ambiguity.samples: .*t.csv: column 'mass' is constant at 5"),
        (SAMPLED, "size,mass\n1,5\n2,6\n", "too few rows.* has 2 for 2"),
        (SAMPLED, "size,mass\n1,5\n2,7\n3,6\n", "3 rows are too few.*give mean_radius"),
        (SAMPLED, "size,mass\n1,2\n2,4\n4,8\n", "column 'size' follows from the columns before it"),
        (SAMPLED.replace("t.csv", "u.csv"), PARTS, "cannot read .*u.csv"),
        (SAMPLED + "mean = [0, 0]", PARTS, "ambiguity.mean: comes from the samples"),
        (SAMPLED + "level = 95", PARTS, "ambiguity.level: must lie.*for 95%, write 0.95$"),
        (SAMPLED + "level = 1", PARTS, "ambiguity.level: must lie.*not at 1$"),
        (SAMPLED + 'decimal = ";"', PARTS, "decimal: expected"),
        (BINNED + "level = 0.9", BINS, "sources.s.level: applies to samples only"),
        (BINNED.replace("mean = 1", ""), BINS, "sources.s.mean: is missing"),
        (BINNED.replace("= 1\ncovariance = 1", "= [0, 0]\ncovariance = [[1, 0], [0, 1]]"), BINS, "needs one axis"),
        (BINNED, BINS.replace("25%", "25"), "sources.s.histogram: .*row 2: at_most: a probability lies"),
        (BINNED, BINS.replace("25%", ""), "row 2, column 'at_most': the value is missing"),
        (BINNED, BINS.replace("0,5;1;", "1,5;1;"), "row 3: reversed bounds"),
        (BINNED, BINS.replace("0,1;", "0,6;"), "row 3: at_least = 0.6 is above at_most"),
        (BINNED, BINS.replace("At most", "at_mosts"), "no column named 'at_most'"),
        (BINNED, "lower,upper,count\n0,1,5\n", "at_least, at_most or both"),
        (
            BINNED,
            "lower,upper,at_most\n" + "0,1,1\n" * (size_limits.HISTOGRAM_ROWS + 1),
            "2,001 rows are more than the limit",
        ),
    ],
    ids=lambda _: "",
)
def test_a_mistake_is_named(load, problem, table, reason):
    with pytest.raises(InputError, match=reason):
        load(problem, table)
