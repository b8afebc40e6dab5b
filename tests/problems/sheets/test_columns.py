"""CSV files as spreadsheets save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boxdro import InputError
from boxdro.problems import clock
from boxdro.problems.sheets import columns
from boxdro.problems.sheets.cells import WantedColumn

PLAIN = "part,size,mass\nA1,25.41,4803.5\nA2,-0.5,980\nA3,25.125,1200.25\n"
VALUES = {"size": [25.41, -0.5, 25.125], "mass": [4803.5, 980, 1200.25]}
GERMAN = PLAIN.replace(",", ";").replace(".", ",")


@pytest.fixture(autouse=True, params=[4, columns.BATCH_CELLS], ids=["row by row", "at once"])
def _batches(request, monkeypatch):
    monkeypatch.setattr(columns, "BATCH_CELLS", request.param)


@pytest.fixture
def read(tmp_path):
    """Saves text or bytes as a file, and reads the named columns of it as lists."""

    def run(data, names=("size", "mass"), decimal=None):
        path = tmp_path / "t.csv"
        path.write_bytes(data if isinstance(data, bytes) else data.encode())
        wanted = None if names is None else [WantedColumn(name) for name in names]
        table = columns.read_table(path, wanted, decimal)
        return {name: values.tolist() for name, values in table.columns.items()}

    return run


@pytest.mark.parametrize("names", [("size", "mass"), None])
@pytest.mark.parametrize(
    "data",
    [
        *(PLAIN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n  \n", ",\n", "\n,,\n")),
        *(PLAIN.replace(",", mark) for mark in (";", "\t", "|", ", ")),
        *(title + PLAIN for title in ("Size\n\n", "size and mass, 2 lines\n", "sep=,\n", "Date,2024-01-02\nLot,7\n\n")),
        GERMAN,
        GERMAN.replace("4803", "4.803").replace("1200", "1.200"),
        GERMAN.replace("4803", "4\xa0803").replace("A1", "Prüfling").encode("cp1252"),
        GERMAN.replace(";", "\t").encode("utf-16"),
        PLAIN.replace("4803.5", '"4,803.5"').replace("-0.5", "−5E-1"),
        PLAIN.replace("4803", "4'803").replace("-0.5", "-50%"),
        PLAIN.replace("mass\n", "mass\n,mm,[g]\n"),
        PLAIN.replace("A2", '"two\nlines, and a ""quote"""'),
        PLAIN.replace("A3", "part,size,mass\nA3"),
        PLAIN.replace("part", "").replace("A", ""),
        f"```csv\n{PLAIN}```\n",
    ],
    ids=lambda _: "",
)
def test_other_ways_to_save_a_table(read, data, names):
    assert read(data, names) == VALUES


@pytest.mark.parametrize("header", ["PART,Size ,MASS", "part,size (mm),mass [g]", "SIZE,size,mass"])
def test_other_spellings_of_a_name(read, header):
    assert read(PLAIN.replace("part,size,mass", header), ("mass", "size")) == VALUES


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe", "cp1252"), ("Größe", "cp850"), ("масса", "cp1251"), ("直径", "cp932"), ("直径", "gbk")],
)
def test_a_code_page_is_known_by_the_names(read, name, encoding):
    assert read(PLAIN.replace("size", name).encode(encoding), [name]) == {name: VALUES["size"]}


@pytest.mark.parametrize(
    ("text", "decimal", "values"),
    [
        ("size\n1,5\n2,25\n", None, [1.5, 2.25]),
        ("size;mass\n1,234;5\n2,345;6\n", None, [1.234, 2.345]),
        ("size;mass\n1.234;5\n2.345;6\n", None, [1.234, 2.345]),
        ("size;mass\n1.234;5,5\n2.345;6\n", None, [1234, 2345]),
        ('size,mass\n"1,234",5.5\n"2,345",6\n', None, [1234, 2345]),
        ("size\n1,234\n2,345\n0,5\n", None, [1.234, 2.345, 0.5]),
        ("size\n1,234\n2,345\n", ",", [1.234, 2.345]),
        ("size\n1,234\n2,345\n", ".", [1234, 2345]),
        ("Size\nmass,size\n1,2.5\n2,3.5\n", None, [2.5, 3.5]),
    ],
)
def test_the_decimal_mark_follows_the_evidence(read, text, decimal, values):
    names = ["size", "mass"] if "mass" in text else ["size"]
    assert read(text, names, decimal)["size"] == values


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (PLAIN.replace("-0.5", ""), "row 3, column 'size': the value is missing"),
        ("Title\n\n" + PLAIN.replace(",980", ""), "row 5, column 'mass': the value is missing"),
        (PLAIN.replace("25.41,4803.5", "n/a,n/a"), "row 2, column 'size': the value is missing"),
        (PLAIN.replace("980", "NaN"), "row 3, column 'mass': the value is missing"),
        (PLAIN.replace("980", "inf"), "row 3, column 'mass': 'inf' is infinite"),
        (PLAIN.replace("980", "9_80"), "row 3, column 'mass': '9_80' is not a number"),
        (PLAIN.replace("980", "#DIV/0!"), "row 3, column 'mass': '#DIV/0!' is not a number"),
        (PLAIN.replace("-0.5", "-0,5"), "row 3 has 4 cells, but the header has 3"),
        (GERMAN.replace("-0,5", "-0.5"), "row 3, column 'size': '-0.5' has another decimal mark than '25,41' in row 2"),
        ('size,mass\n1,"1,234"\n2,"2,345"\n', "'mass' is ambiguous: '1,234' in row 2 may be 1234 or 1.234"),
        ("size;mass\n1;987\n2;1.234\n", "'mass' is ambiguous: '1.234' in row 3"),
        (PLAIN.replace("part", "mass"), "columns 1 and 3 are both named 'mass'"),
        (PLAIN.replace("mass", "mas"), "no column named 'mass'; did you mean 'mas'"),
        (PLAIN + "Mean,16.7,2327.9\n", "row 5 is a summary"),
        ('size,mass,note\n1,2,"5 inch\n3,4,\n5,6,\n', "row 2 has a quote that is left open"),
        ("1,2\n3,4\n", "needs a header row"),
        ("size,mass\n", "no rows of values"),
        ("", "is empty"),
        (b"PK\x03\x04\x14\x00", "cannot be read as a workbook"),
        (bytes(range(256)) * 4, "no column named 'size'"),
    ],
    ids=lambda _: "",
)
def test_a_fault_is_named_with_its_place(read, data, reason):
    with pytest.raises(InputError, match=f"t.csv: .*{reason}"):
        read(data)


def test_any_numbers_come_back_exactly(read):
    @given(st.lists(st.floats(-1e99, 1e99), min_size=1, max_size=9), st.sampled_from([",.", ";,", "\t,", "\t."]))
    def check(values, marks):
        separator, decimal = marks
        lines = [f"size{separator}mass"]
        for value in values:
            lines.append(f"{value!r}{separator}0.5".replace(".", decimal))
        assert read("\n".join(lines))["size"] == values

    check()


def test_reading_stops_with_the_clock(read):
    text = "size,mass\n" + "".join(f"{value},1\n" for value in np.arange(4000))
    with clock.running(clock.Clock(0)), pytest.raises(clock.Stopped):
        read(text)
