"""CBF and SDPA files."""

import gzip
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import boxdro
from tests.support.misdps import random_misdp
from tests.support.problems import EXAMPLES, RANDOMS


def _cbf(text):
    """Sections are set apart by "|" and lines by ";"."""
    return "VER\n3\n\n" + text.replace("|", "\n\n").replace(";", "\n") + "\n"


# Minimise y₁ + 2·y₂ such that y₁·y₂ ≥ 6.25 and y₁ ≤ 3.5: 7.07 without integers, and 7.1667 with a whole y₁.
SDPA = '"a comment\n2 =mdim\n2\n{2, -1}\n1.0, 2.0\n0 1 1 2 -2.5\n1 1 1 1 1\n2 1 2 2 1\n0 2 1 1 -3.5\n1 2 1 1 -1\n'
ROTATED = _cbf("OBJSENSE;MIN|VAR;3 1;QR 3|INT;1;0|CON;1 1;L= 1|OBJACOORD;2;0 1;1 3|ACOORD;1;0 2 1|BCOORD;1;0 -3")


def _solved(tmp_path, name, text):
    path = tmp_path / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return boxdro.solve(path)


@pytest.mark.parametrize(
    ("text", "best"),
    [
        (ROTATED, 7.375),  # u + 3v with 2uv ≥ 9, at u = 4
        (  # a + b + 1 in the disc of radius 2.5
            _cbf(
                "OBJSENSE;MAX|VAR;2 1;F 2|INT;2;0;1|CON;3 1;Q 3|OBJACOORD;2;0 1;1 1|OBJBCOORD;1"
                "|ACOORD;2;1 0 1;2 1 1|BCOORD;1;0 2.5"
            ),
            4,
        ),
        (  # the least eigenvalue of [[2, 1], [1, 2]]
            _cbf(
                "OBJSENSE;MIN|PSDVAR;1;2|CON;1 1;L= 1|OBJFCOORD;3;0 0 0 2;0 1 0 1;0 1 1 2"
                "|FCOORD;2;0 0 0 0 1;0 0 1 1 1|BCOORD;1;0 -1"
            ),
            1,
        ),
        (
            _cbf(
                "OBJSENSE;MAX|VAR;2 2;L- 1;L+ 1|INT;1;1|CON;2 2;F 1;L- 1|OBJACOORD;2;0 1;1 1|"
                "ACOORD;2;0 0 9;1 1 2|BCOORD;2;0 -9;1 -7"
            ),
            3,
        ),
    ],
    ids=["rotated", "second-order", "matrix variable", "signs"],
)
def test_each_cone_of_cbf(tmp_path, text, best):
    assert _solved(tmp_path, "m.cbf", text).objective == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(
    "section", ["*INTEGER\n*1\n", "*INTEGER*\n*1\n", "* INTEGER\n* 1\n", "*integer\n1\n", "*INTEGER 1\n", "INTEGER\n1"]
)
def test_spellings_of_the_integer_section(tmp_path, section):
    assert _solved(tmp_path, "m.dat-s", SDPA + section).objective == pytest.approx(3 + 12.5 / 3, abs=1e-5)


def test_other_ways_to_save_a_file(tmp_path):
    gzipped = gzip.compress(SDPA.encode())
    from_windows = SDPA.replace("\n", "\r\n").encode("utf-16")
    from_fortran = SDPA.replace("-2.5", "-0.25D1").replace("a comment", "Größe").encode("cp1252")
    for name, data in (("m.dat-s.gz", gzipped), ("M.DAT-S", from_windows), ("m.dat-s", from_fortran)):
        assert _solved(tmp_path, name, data).objective == pytest.approx(3.5 + 12.5 / 3.5, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "text", "reason"),
    [
        ("m.cbf", ROTATED.replace("QR 3", "GMEAN 3"), "line 9: the geometric mean cone"),
        ("m.cbf", ROTATED.replace("QR 3", "@0:POW 3"), "line 9: @0:POW needs its weights"),
        ("m.cbf", ROTATED.replace("3 1\nQR 3", "4 1\nEXP 4"), "line 9: an exponential cone has length 3"),
        ("m.cbf", _cbf("POWCONES;1 2;2;1;-1"), "line 8: .* positive"),
        ("m.cbf", _cbf("POWCONES;1 2;2;1e30;1"), "line 8: .* lost in their sum"),
        ("m.cbf", _cbf("POWCONES;1 3;2;1;1"), "2 weights in all"),
        ("m.cbf", _cbf("OBJSENSE;MIN|CON;2 1;Q 2|BCOORD;1;0 inf"), "line 13: inf is not a finite"),
        ("m.cbf", ROTATED.replace("0 2 1", "0 2 inf"), "line 26: inf is not a finite"),
        ("m.cbf", ROTATED.replace("0 2 1", "0 1.5 1"), "line 26: expected a variable's number"),
        ("m.cbf", ROTATED + "\nPSDVARRANK1\n1\n0\n", "names a PSD variable, but none"),
        ("m.cbf", ROTATED.replace("0 2 1", "0 3 1"), "line 26: a variable's number is 3"),
        ("m.cbf", ROTATED.replace("0 2 1", "0 2 nan"), "line 26: nan"),
        ("m.cbf", ROTATED.replace("0 -3", ""), "the end of the file"),
        ("m.cbf", ROTATED.replace("3 1\nQR", "4 1\nQR"), "add up"),
        ("m.cbf", ROTATED.replace("BCOORD", "BCORD"), "'BCOORD'"),
        ("m.cbf", _cbf("OBJSENSE;MIN|VAR;999999999999 1;F 999999999999"), "line 8: .* limit"),
        ("m.cbf", _cbf("OBJSENSE;MIN|PSDCON;1;3000000"), "limit"),
        ("m.cbf", "", "starts with VER"),
        ("m.dat-s", SDPA + "*RANK1\n*2\n", "line 12: block 2 holds linear rows"),
        ("m.dat-s", SDPA + "-1 1 1 1 1\n", "line 11: an indicator .* diagonal block"),
        ("m.dat-s", SDPA + "-1 2 1 1 1\n-2 2 1 1 1\n", "line 12: a row with two indicator"),
        ("m.dat-s", SDPA + "-3 2 1 1 1\n", "line 11: a variable's number is -3"),
        ("m.dat-s", SDPA + "*INTEGER\n*3\n", "line 12: an integer variable's number is 3"),
        ("m.dat-s", SDPA + "1 1 3 1 1\n", "line 11: a matrix index"),
        ("m.dat-s", SDPA + "0 1 2 1 1\n", "line 11: repeats the entry of line 6"),
        ("m.dat-s", "1\n1\n99999999\n1\n", "line 3: .* limit"),
        ("m.dat-s.gz", gzip.compress(SDPA.encode(), mtime=0)[:-12], "cut short"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(tmp_path, name, text, reason):
    with pytest.raises(boxdro.InputError, match=reason):
        _solved(tmp_path, name, text)


def _written_and_read(misdp, path):
    boxdro.export(misdp, path)
    return boxdro.load(path)


@given(RANDOMS)
def test_what_is_written_is_read_back(rng):
    misdp, best = random_misdp(rng)
    ending = rng.choice(["", ".gz"])
    with tempfile.TemporaryDirectory() as folder:
        cbf = _written_and_read(misdp, Path(folder, "m.cbf" + ending))
        sdpa = _written_and_read(misdp, Path(folder, "m.dat-s" + ending))

    assert (cbf.cones, cbf.sense, cbf.constant) == (misdp.cones, misdp.sense, misdp.constant)
    assert np.array_equal(cbf.matrix.toarray(), misdp.matrix.toarray())
    assert np.array_equal(cbf.cost, misdp.cost)
    assert np.array_equal(cbf.offset, misdp.offset)
    assert np.array_equal(cbf.integer, misdp.integer)

    # SDPA has no equalities, second-order cones, constant or sense, so only the optimum can be the same.
    expected = None if best is None else pytest.approx(misdp.sense * best, rel=1e-5, abs=1e-5)
    assert boxdro.solve(sdpa).objective == expected


def test_the_example_is_solved():
    assert boxdro.solve(EXAMPLES / "eigenvalue.cbf").objective == pytest.approx(2 - 2**0.5, abs=1e-5)
