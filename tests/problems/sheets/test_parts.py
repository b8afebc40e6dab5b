"""Tables of measured parts, with what people keep beside them. The truth is the array that each table is made from."""

import warnings

import numpy as np
import pytest

from boxdro import InputError
from boxdro.problems.sheets import columns
from boxdro.problems.sheets.parts import read_parts
from tests.support import clean_tables

DATA = np.random.default_rng(5).normal([12.5, 730], [0.012, 0.3], (30, 2)).round(3)
AXES = ("size", "mass")
MEAN = DATA.mean(axis=0).round(3)
DEVIATION = DATA.std(axis=0, ddof=1).round(4)
LEAST = DATA.min(axis=0)
GREATEST = DATA.max(axis=0)
LIMITS = [(12.5, 730), (12.56, 731.5), (12.44, 728.5)]
TOLERANCES = [(12.5, 730), (0.06, 1.5), (-0.06, -1.5)]

# The header, a part's row, and the row of anything else.
LAYOUTS = {
    "codes": ("part,shift,size,mass", "P{index},{shift},{0},{1}", "{label},,{0},{1}"),
    "label beside the code": ("part,shift,size,mass", "P{index},{shift},{0},{1}", ",{label},{0},{1}"),
    "counter": ("No.;size;mass", "{index};{0};{1}", "{label};{0};{1}"),
    "dates": ("date,remark,size,mass", "2024-05-06,,{0},{1}", "2024-05-06,{label},{0},{1}"),
    "margin": (",size,mass", ",{0},{1}", "{label},{0},{1}"),
    "words": ("shift\tsize\tmass", "{shift}\t{0}\t{1}", "{label}\t{0}\t{1}"),
    "label last": ("size,mass,remark", "{0},{1},", "{0},{1},{label}"),
    "bare": ("size,mass", "{0},{1}", "{0},{1}"),
}


@pytest.fixture(autouse=True)
def _small_batches(monkeypatch):
    monkeypatch.setattr(columns, "BATCH_CELLS", 48)


@pytest.fixture
def read(tmp_path):
    """Returns the table and its warnings."""

    def run(lines, names=AXES, **options):
        path = tmp_path / "t.csv"
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = read_parts(path, names, **options)
        return table, " ".join(str(warning.message) for warning in caught)

    return run


def lines_of(layout, above=(), below=(), data=DATA):
    """`above` and `below` have pairs of a label and values."""
    header, part, other = LAYOUTS[layout]
    parts = [part.format(*row, index=index + 1, shift=("early", "late")[index % 2]) for index, row in enumerate(data)]
    top, bottom = ([other.format(*values, label=label) for label, values in rows] for rows in (above, below))
    return [header, *top, *parts, *bottom]


def data_of(table):
    return np.column_stack(list(table.columns.values()))


def left_out(table):
    return sorted(row for entry in table.left_out for row in entry.rows)


@pytest.mark.parametrize("names", [AXES, ()])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_clean_table_is_read_whole(read, layout, names):
    table, warned = read(lines_of(layout), names)
    assert tuple(table.columns) == AXES
    assert np.array_equal(data_of(table), DATA)
    assert table.left_out == ()
    assert "row" not in warned


@pytest.mark.parametrize("names", [AXES, ()])
@pytest.mark.parametrize("layout", [layout for layout in LAYOUTS if layout != "bare"])
@pytest.mark.parametrize(
    "labels",
    [
        ("Nominal", "Upper spec. limit", "Tol -", "Min", "Std. dev. (n-1)", "Cpk"),
        ("Sollwert", "Obere Toleranz", "UTG", "Mittelwert:", "Standardabw", "Anzahl"),
        ("目標値", "上限", "下限", "最小値", "標準偏差", "Cpk"),
    ],
    ids=["English", "German", "Japanese"],
)
def test_labelled_rows_are_left_out_and_named(read, layout, labels, names):
    above = zip(labels, [(12.5, 730), ("±0.06", "±1.5"), (-0.06, "")], strict=False)
    below = zip(labels[3:], [LEAST, DEVIATION, ("n/a", "#DIV/0!")], strict=True)
    table, warned = read(lines_of(layout, above, below), names)
    assert np.array_equal(data_of(table), DATA)
    assert left_out(table) == [2, 3, 4, 35, 36, 37]
    assert "left out row 2 to row 4, row 35 to row 37" in warned


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("side", ["above", "below"])
@pytest.mark.parametrize(
    "rows",
    [
        [MEAN],
        [DATA.sum(axis=0).round(2)],
        [(30, 30)],
        [LEAST, GREATEST],
        [MEAN, DEVIATION, np.ptp(DATA, axis=0).round(3)],
        [(1.41, 1.52), GREATEST, LEAST],
    ],
    ids=["mean", "sum", "count", "extremes", "spread", "index"],
)
def test_statistics_are_known_by_their_values(read, layout, side, rows):
    labelled = zip(("Keskiarvo", "Hajonta", "Väli"), rows, strict=False)
    table, warned = read(lines_of(layout, **{side: labelled}))
    assert np.array_equal(data_of(table), DATA)
    assert len(left_out(table)) == len(rows)
    assert f"left out row {2 if side == 'above' else 32}" in warned


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("side", "row"), [("above", 2), ("below", 32)])
@pytest.mark.parametrize("rows", [LIMITS, LIMITS[1:], LIMITS[:1], LIMITS[1:2], TOLERANCES, [(1.41, 1.52)]], ids=str)
def test_limits_under_unknown_labels_are_refused_with_their_row(read, layout, side, row, rows):
    labelled = zip(("Nimellis", "Yläraja", "Alaraja"), rows, strict=False)
    with pytest.raises(InputError, match=rf"t.csv: row {row}\b.* like "):
        read(lines_of(layout, **{side: labelled}))


@pytest.mark.parametrize("factor", [1e-6, 1e3, 25.4, 1 / 3])
def test_no_unit_hides_statistics_or_limits(read, factor):
    footer = [("", values * factor) for values in (LEAST, GREATEST, DATA.mean(axis=0))]
    table, _ = read(lines_of("bare", below=footer, data=DATA * factor))
    assert np.array_equal(data_of(table), DATA * factor)
    with pytest.raises(InputError, match="row 2 to row 4"):
        read(lines_of("bare", above=[("", np.multiply(row, factor)) for row in LIMITS], data=DATA * factor))


@pytest.mark.parametrize("layout", ["codes", "words", "margin"])
@pytest.mark.parametrize("label", ["Mean", "Keskiarvo"])
def test_subtotals_between_the_parts_are_left_out(read, layout, label):
    if label == "Keskiarvo" and layout != "codes":
        label = "Subtotal"
    lines = lines_of(layout)
    for end in (30, 20, 10):
        lines.insert(end + 1, LAYOUTS[layout][2].format(*DATA[end - 10 : end].mean(axis=0).round(4), label=label))
    table, warned = read(lines)
    assert np.array_equal(data_of(table), DATA)
    assert "row 12, row 23, row 34" in warned


@pytest.mark.parametrize("layout", ["codes", "counter", "words"])
def test_a_label_speaks_for_unknown_ones_further_out_and_warns_of_those_further_in(read, layout):
    quartile = np.quantile(DATA, 0.25, axis=0).round(3)
    unknown = "Alakvartiili" if layout == "words" else "Q1"
    table, _ = read(lines_of(layout, below=[("Mean", MEAN), (unknown, quartile)]))
    assert np.array_equal(data_of(table), DATA)
    _, warned = read(lines_of(layout, below=[(unknown, quartile), ("Mean", MEAN)]))
    assert f"kept row 32 among the parts, in spite of a label such as '{unknown}'" in warned


def test_a_second_batch_below_a_footer_is_read(read):
    second = [line.replace("P", "B-") for line in lines_of("codes", data=DATA[:8])[1:]]
    table, _ = read([*lines_of("codes", below=[("Mean", MEAN)]), *second])
    assert np.array_equal(data_of(table), np.r_[DATA, DATA[:8]])


def test_a_long_table_is_screened_at_both_ends(read):
    data = np.random.default_rng(1).normal([12.5, 730], [0.012, 0.3], (700, 2)).round(3)
    footer = [("Keskiarvo", data.mean(axis=0).round(4)), ("", data.max(axis=0)), ("Cpk", (1.4, 1.5))]
    table, _ = read(lines_of("codes", above=[("Nominal", LIMITS[0])], below=footer, data=data))
    assert np.array_equal(data_of(table), data)


def test_a_tolerance_is_no_slipped_point_and_an_outlier_makes_no_part_look_round(read):
    with pytest.raises(InputError, match="row 2 looks like tolerances"):
        read(lines_of("bare", above=[("", (0.125, 0))]), ["size"])
    data = np.r_[[(12.5, 730)], DATA]
    data[9, 0] *= 1000
    assert len(read(lines_of("bare", data=data), ["size"])[0].rows) == 31


def test_a_last_row_without_a_name_is_refused_unless_others_lack_one_too(read):
    lines = [*lines_of("codes"), ",,12.493,730.117"]
    with pytest.raises(InputError, match="row 32 looks like no part"):
        read(lines)
    lines[9] = ",," + lines[9].split(",", 2)[2]
    table, _ = read(lines)
    assert len(table.rows) == 31


@pytest.mark.parametrize(
    ("header", "usual", "last"),
    [
        ("operator", ["Anna", "Ben"], "Max"),
        ("grade", ["good", "nominal", "average"], "nominal"),
        ("passed", ["Y"], "N"),
        ("part,remark", [f"P{index}," for index in range(29)], "P29,nominal"),
        ("part,shift", ["P1,early", "P2,early"], "spare,early"),
        ("part", ["Q1", "Q2", "MAX-3"], "Q4"),
    ],
)
def test_a_part_may_have_a_label_s_word(read, header, usual, last):
    texts = [*np.resize(usual, len(DATA) - 1), last]
    table, warned = read([f"{header},size,mass", *(f"{a},{b},{c}" for a, (b, c) in zip(texts, DATA, strict=True))])
    assert np.array_equal(data_of(table), DATA)
    assert "left out" not in warned


@pytest.mark.parametrize("row", [MEAN, LIMITS[1], (0.06, 1.5)])
def test_a_row_with_a_part_s_code_is_kept_with_a_warning(read, row):
    data = np.r_[DATA, [row]]
    table, warned = read(lines_of("codes", data=data))
    assert np.array_equal(data_of(table), data)
    assert "row 32 looks like" in warned


@pytest.mark.parametrize("names", [AXES, AXES[:1]])
@pytest.mark.parametrize("index", [0, 1, -1])
def test_a_slipped_point_at_either_end_is_kept(read, index, names):
    data = DATA.copy()
    data[index, 0] *= 1000
    table, _ = read(lines_of("bare", data=data), names)
    assert np.array_equal(table.columns["size"], data[:, 0])


@pytest.mark.parametrize("kind", clean_tables.KINDS)
def test_random_tables_are_read_whole(kind):
    assert clean_tables.outcomes(kind, 25) == {"whole": 25}


@pytest.mark.parametrize("gap", ["", "NA", "n/a", "#N/A", "-"])
def test_missing_values_are_dropped_only_on_request(read, gap):
    data = DATA.astype(object)
    data[4, 1] = gap
    sizes = DATA[:, 0]
    masses = np.delete(DATA[:, 1], 4)
    lines = lines_of("bare", below=[("", (sizes.mean().round(4), masses.mean().round(4)))], data=data)
    with pytest.raises(InputError, match=r"row 6, column 'mass': the value is missing.*missing = \"drop\""):
        read(lines)
    table, _ = read(lines, missing="drop")
    assert np.array_equal(data_of(table), np.delete(DATA, 4, axis=0))
    assert left_out(table) == [6, 32]
    assert len(read(lines[:-1], ["size"], missing="drop")[0].rows) == 30


@pytest.mark.parametrize(
    ("where", "chosen"),
    [
        ({"Shift": " EARLY"}, slice(0, None, 2)),
        ({"shift": ["early", "late"]}, slice(None)),
        ({"shift": "late", "part": ["P2", "P3", "P4"]}, [1, 3]),
        ({"size": DATA[7, 0]}, DATA[:, 0] == DATA[7, 0]),
    ],
)
def test_where_keeps_the_rows_that_match(read, where, chosen):
    table, _ = read(lines_of("codes", above=[("USL", LIMITS[1])]), where=where)
    assert np.array_equal(data_of(table), DATA[chosen])
    assert sorted([*left_out(table), *table.rows]) == list(range(2, 33))


def test_where_reads_no_other_rows_and_says_which_it_cannot_judge(read):
    lines = ["Oven (no.),size,mass", "01,1.5,2", "2,broken,", ",1.6,3", "1.0,1.7,5"]
    table, warned = read(lines, names=(), where={"oven": 1})
    assert data_of(table).tolist() == [[1.5, 2], [1.7, 5]]
    assert "left out row 4: oven is missing" in warned


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"where": {"shift": "erly"}}, "no row has 'erly' in column 'shift'; did you mean 'early'"),
        ({"where": {"shift": ["early", "night"]}}, "no row has 'night'"),
        ({"where": {"shfit": "early"}}, "no column named 'shfit'; did you mean 'shift'"),
        ({"where": {"shift": "early", "part": "P2"}}, "has no rows left"),
        ({"where": {"shift": {"a": 1}}}, "where.shift: expected a text"),
        ({"where": "shift = early"}, "where: expected columns and values"),
        ({"missing": "zero"}, 'missing: expected "drop"'),
        ({"sheet": "A"}, "is no workbook"),
    ],
)
def test_a_bad_option_is_named(read, options, reason):
    with pytest.raises(InputError, match=reason):
        read(lines_of("codes"), **options)


@pytest.mark.parametrize(
    ("heading", "values", "is_read"),
    [
        ("k", np.arange(30), False),
        ("k", np.delete(np.arange(7001, 7033), [4, 9]), False),
        ("k", np.arange(30) // 5, False),
        ("k", np.arange(30) % 4 + 1, False),
        ("k", np.arange(30) / 10, False),
        ("Gauge ID", np.arange(30) ** 2 % 7, False),
        ("USL", np.full(30, 12.56), False),
        ("part mass", np.arange(30) ** 2 % 7, True),
        ("k", np.sort(np.random.default_rng(0).poisson(40, 30)), True),
    ],
)
def test_without_names_identifiers_are_left_out_and_named(read, heading, values, is_read):
    table, warned = read([f"{heading},size", *(f"{a},{b}" for a, b in zip(values, DATA[:, 0], strict=True))], names=())
    assert (heading in table.columns) == is_read
    assert (f"column '{heading}'" in warned) != is_read


def test_a_frame_loses_a_column_only_by_its_heading():
    frame = {"Part no.": np.arange(30) ** 2, "x": np.linspace(0, 1, 30), "size": DATA[:, 0]}
    with pytest.warns(UserWarning) as caught:
        table = read_parts(frame, ())
    assert list(table.columns) == ["x", "size"]
    assert ["'x'" in str(warning.message) for warning in caught] == [True, False]


@pytest.mark.parametrize("names", [AXES, ()])
@pytest.mark.parametrize(
    "lines",
    [
        ["size mass", "20 486", "21.5 487"],
        [
            "Final inspection",
            "",
            "  size    mass",
            "  ----    ----",
            "    mm       g",
            "  20,0   486,0",
            "  21,5   487",
        ],
        ["# size mass", "2.0e+01 4.86e+02", "# a remark, 2 lines on", "2.15e+01 4.87e+02"],
        ["part size (mm) mass [g]", '"A 1" 20 486', "A2 21.5 487"],
        ["part name  size  mass", "left pin   20    486", "right pin  21.5  487"],
    ],
    ids=lambda _: "",
)
def test_columns_with_spaces_between_them(read, lines, names):
    assert data_of(read(lines, names)[0]).tolist() == [[20, 486], [21.5, 487]]


@pytest.mark.parametrize(
    "lines",
    [
        ["Lot 7", "", "size", "12.5", "12.25"],
        ["USL,12.9", "LSL,12.1", "part,size", "P1,12.5", "P2,12.25"],
        ["part,size", "Nominal,12.4", ",mm", "P1,12.5", "P2,12.25", "Min,12.25"],
    ],
    ids=["title", "limits above it", "units below limits"],
)
def test_the_header_is_found_without_names(read, lines):
    assert read(lines, ())[0].columns["size"].tolist() == [12.5, 12.25]


def test_spaces_are_not_guessed_at(read):
    assert read(["net mass", "1 234,5", "987,5"], ())[0].columns["net mass"].tolist() == [1234.5, 987.5]
    lines = ["size mass", "20 486.5", "21 487.5"]
    assert read(lines, ["mass"])[0].columns["mass"].tolist() == [486.5, 487.5]
    with pytest.raises(InputError, match="its spaces may part columns, or thousands"):
        read(lines, ())
    with pytest.raises(InputError, match="row 3 has 2 of 3 cells"):
        read(["size mass depth", "20 486 3", "487 4"])
    with pytest.raises(InputError, match=r"'20.5 486.5' is not a number"):
        read(["size", "20.5 486.5"], ["size"])


def test_a_data_frame_is_screened_as_a_file_is():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(DATA, columns=AXES)
    with pytest.warns(UserWarning, match="row 30 to row 37"):
        table = read_parts(pandas.concat([frame, frame.describe()]), ())
    assert np.array_equal(data_of(table), DATA)
    assert np.array_equal(data_of(read_parts(frame / 3, AXES, decimal=",")), DATA / 3)
    frame.loc[4, "mass"] = np.nan
    assert left_out(read_parts(frame, AXES, missing="drop")) == [4]
    with pytest.raises(InputError, match="row 4, column 'mass': the value is missing"):
        read_parts(frame, AXES)
