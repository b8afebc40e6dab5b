"""CBF and SDPA files with their decimals taken exactly."""

import random
from fractions import Fraction

import pytest

from boxdro.problems.errors import InputError
from boxdro.problems.formats import read_exact_misdp, read_misdp, write_misdp
from boxdro.problems.misdp.exact_form import exact_misdp
from boxdro.problems.misdp.exact_model import NoExactForm
from tests.support.misdps import random_misdp
from tests.support.problems import ROOT


def _read(tmp_path, name, text):
    """Lines are set apart by ";"."""
    path = tmp_path / name
    path.write_text(text.replace(";", "\n") + "\n")
    return read_exact_misdp(path)


def _numbers(row, count):
    """The coefficients, and then the constant."""
    numerators = [*(row.coefficients.get(variable, 0) for variable in range(count)), row.constant]
    return [Fraction(numerator, row.denominator) for numerator in numerators]


def _table(rows, count):
    return [_numbers(row, count) for row in rows]


@pytest.mark.parametrize("comment", ["", " # read line by line"])
@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.10000000000000000001", Fraction(10**19 + 1, 10**20)),
        ("-1e-400", Fraction(-1, 10**400)),
        ("1.5D3", 1500),
        ("+.5", Fraction(1, 2)),
        ("-0e-999999999", 0),
        ("9007199254740993", 2**53 + 1),
        pytest.param("0." + "3" * 5000, Fraction(10**5000 // 3, 10**5000), id="5,000 digits"),
    ],
)
def test_a_number_is_what_is_written(tmp_path, text, value, comment):
    sdpa = _read(tmp_path, "a.dat-s", f"1;1;-1;{text};0 1 1 1 {text}{comment};1 1 1 1 {text}")
    cbf = _read(
        tmp_path,
        "a.cbf",
        f"VER;3;OBJSENSE;MAX;VAR;1 1;F 1;CON;1 1;L- 1;OBJACOORD;1;0 {text};OBJBCOORD;{text};"
        f"ACOORD;1;0 0 {text}{comment};BCOORD;1;0 {text}",
    )
    assert _table([sdpa.cost, *sdpa.inequalities], 1) == [[value, 0], [value, -value]]
    assert _table([cbf.cost, *cbf.inequalities], 1) == [[-value, -value]] * 2


@pytest.mark.parametrize("text", ["1e-999999999", "1e-" + "9" * 30, "1D-1001", "1e999999999", "nan", "1/3"])
def test_a_number_without_a_practical_value_is_refused_with_its_line(tmp_path, text):
    with pytest.raises(InputError, match="line 6"):
        _read(tmp_path, "a.dat-s", f"1;1;-1;1;0 1 1 1 1;1 1 1 1 {text}")


def test_the_rows_of_a_cbf_file(tmp_path):
    problem = _read(
        tmp_path,
        "a.cbf",
        "VER;3;OBJSENSE;MIN;PSDVAR;1;2;VAR;4 2;L- 1;QR 3;INT;1;0;PSDCON;1;1;CON;8 5;L+ 1;F 1;L= 1;Q 2;QR 3;"
        "FCOORD;2;2 0 1 0 0.35;5 0 0 1 0.125;ACOORD;4;1 0 9;2 0 1;3 1 0.7;7 2 3;BCOORD;4;0 inf;4 0.1;5 0.3;6 5;"
        "HCOORD;1;0 3 0 0 0.2",
    )

    def row(constant=0, **factors):
        return [*(Fraction(factors.get(f"x{variable}", 0)) for variable in range(7)), Fraction(constant)]

    assert problem.integer == [True] + [False] * 6
    assert _table(problem.inequalities, 7) == [row(x0=1, x5="0.7"), row(x0=-1, x5="-0.7"), row(1), row(x0=-1)]
    assert [_table(cone, 7) for cone in problem.second_order] == [
        [row(x1="0.7"), row(x1="0.7"), row("0.1")],
        [row("0.6", x5="0.5"), row(5), row(x2=3)],
        [row(x1=2), row(x2=1), row(x3=1)],
    ]
    assert [_table(cone, 7) for cone in problem.psd] == [[row(x3="0.2")], [row(x4=1), row(x5=1), row(x6=1)]]


def test_the_rows_of_an_sdpa_file(tmp_path):
    problem = _read(
        tmp_path, "a.dat-s", "2;2;-3 2;1 0;1 1 1 1 0.3;0 1 1 1 7;-2 1 1 1 5;1 1 2 2 3;0 1 3 3 -1e200;1 2 2 1 0.5"
    )
    ((variable, row),) = problem.indicators
    assert (variable, _numbers(row, 2)) == (1, [Fraction(3, 10), 0, -7])
    assert _table(problem.inequalities, 2) == [[3, 0, 0], [0, 0, 1], [0, 1, 0], [0, -1, 1]]
    assert _table(problem.psd[0], 2) == [[0, 0, 0], [Fraction(1, 2), 0, 0], [0, 0, 0]]


@pytest.mark.parametrize(
    ("sections", "cone"), [("VAR;3 1;EXP* 3", "exponential"), ("POWCONES;1 2;2;1;3;VAR;3 1;@0:POW 3", "power")]
)
def test_other_cones_have_no_exact_form(tmp_path, sections, cone):
    with pytest.raises(NoExactForm, match=cone):
        _read(tmp_path, "a.cbf", f"VER;3;OBJSENSE;MIN;{sections}")
    with pytest.raises(NoExactForm, match=cone):
        exact_misdp(read_misdp(tmp_path / "a.cbf"))


@pytest.mark.parametrize("name", ["a.cbf", "a.dat-s.gz"])
def test_both_routes_agree_on_short_decimals(tmp_path, name):
    path = tmp_path / name
    for seed in range(20):
        misdp, _ = random_misdp(random.Random(seed))
        write_misdp(misdp, "", path)
        assert vars(read_exact_misdp(path)) == vars(exact_misdp(read_misdp(path)))


def test_both_routes_agree_on_the_fixtures():
    paths = sorted((ROOT / "tests/fixtures/misdp_claims").glob("*.cbf"))
    plain = [path for path in paths if not any(cone in path.read_text() for cone in ("QR", "EXP", "POW"))]
    assert len(plain) >= 10
    for path in plain:
        assert vars(read_exact_misdp(path)) == vars(exact_misdp(read_misdp(path))), path
