"""The cones of CBF, SDPA's indicators, and the spellings that other programs write. Optima are closed forms."""

import itertools
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given

import boxdro
from boxdro.problems.formats import scanner
from tests.support.problems import RANDOMS

pytestmark = pytest.mark.usefixtures("command")  # for its empty folder


def _cbf(text):
    """Sections are set apart by "|" and lines by ";"."""
    Path("m.cbf").write_text("VER\n3\n\n" + text.replace("|", "\n\n").replace(";", "\n") + "\n")
    return "m.cbf"


def _one_row_free(cone, values, sense, weights=""):
    """Optimises the one entry of a cone that is None in `values`; the others are constants."""
    constants = [f"{row} {value}" for row, value in enumerate(values) if value is not None]
    return _cbf(
        f"{weights}OBJSENSE;{sense}|VAR;1 1;F 1|CON;{len(values)} 1;{cone} {len(values)}|OBJACOORD;1;0 1"
        f"|ACOORD;1;{values.index(None)} 0 1|BCOORD;{len(constants)};{';'.join(constants)}"
    )


CONES = {
    "exponential": (("EXP", [None, 2, 3], "MIN"), 2 * math.exp(3 / 2)),
    "dual exponential": (("EXP*", [None, -3, -2], "MIN"), 2 * math.exp(3 / 2) / math.e),
    "power": (("@1:POW", [2, 5, None], "MAX", "POWCONES;2 3;1;7;2;1;3|"), 2**0.25 * 5**0.75),
    "dual power": (("@0:POW*", [2, 5, None], "MIN", "POW*CONES;1 2;2;1;3|"), -(8**0.25) * (5 / 0.75) ** 0.75),
    "four bases and a norm": (
        ("@0:POW", [2, 3, 4, 5, 1, None], "MAX", "POWCONES;1 4;4;1;2;3;4|"),
        math.sqrt((2**0.1 * 3**0.2 * 4**0.3 * 5**0.4) ** 2 - 1),
    ),
    "dual with three bases": (("@0:POW*", [1, 1, 1, None], "MAX", "POW*CONES;1 3;3;1;1;2|"), 4**0.5 * 2**0.5),
    "one base": (("@0:POW", [5, 3, None], "MAX", "POWCONES;1 1;1;2|"), 4),
    "bases alone": (("@0:POW", [None, 3], "MIN", "POWCONES;1 2;2;1;1|"), 0),
}


@pytest.mark.parametrize(("model", "best"), CONES.values(), ids=CONES)
def test_each_cone_and_what_is_written_of_it(model, best):
    result = boxdro.solve(_one_row_free(*model))
    assert result.status == "optimal"
    assert result.x == pytest.approx([best], rel=1e-5, abs=1e-6)

    boxdro.export("m.cbf", "again.cbf")
    first = boxdro.load("m.cbf")
    again = boxdro.load("again.cbf")
    assert again.cones == first.cones
    assert (again.matrix != first.matrix).nnz == 0
    assert np.array_equal(again.offset, first.offset)


def test_auxiliary_variables_stay_out_of_a_result_with_matrices():
    sections = "POWCONES;1 3;3;1;1;1|OBJSENSE;MAX|PSDVAR;1;1|VAR;4 1;@0:POW 4|CON;4 1;L= 4|OBJACOORD;1;3 1"
    fixed = "|FCOORD;1;3 0 0 0 1|ACOORD;3;0 0 1;1 1 1;2 2 1|BCOORD;4;0 -1;1 -2;2 -4;3 -9"
    result = boxdro.solve(_cbf(sections + fixed))
    assert result.x == pytest.approx([1, 2, 4, 2], rel=1e-5)
    assert result.matrices[0][0] == pytest.approx([9])


def test_mosek_reads_the_cones_that_we_write():
    mosek = pytest.importorskip("mosek")
    cones = "POWCONES;1 2;2;1;3|OBJSENSE;MIN|VAR;6 2;@0:POW 3;EXP 3|INT;1;0|PSDCON;1;2|HCOORD;1;0 1 1 0 2"
    boxdro.export(_cbf(cones), "ours.cbf")
    with mosek.Task() as task:
        task.readdata("ours.cbf")
        domains = {task.getdomaintype(task.getaccdomain(k)): k for k in range(task.getnumacc())}
        exponential = domains[mosek.domaintype.primal_exp_cone]
        power = domains[mosek.domaintype.primal_power_cone]
        assert list(task.getpowerdomainalpha(task.getaccdomain(power))) == [0.25, 0.75]
        for cone, variables in ((power, [0, 1, 2]), (exponential, [3, 4, 5])):
            assert [task.getafefrow(row)[1][0] for row in task.getaccafeidxlist(cone)] == variables


def test_what_a_format_cannot_hold_is_refused_by_name():
    with pytest.raises(boxdro.InputError, match="SDPA has no exponential"):
        boxdro.export(_one_row_free(*CONES["exponential"][0]), "m.dat-s")
    Path("switched.dat-s").write_text("2\n1\n-1\n1 0\n1 1 1 1 1\n-2 1 1 1 1\n")
    with pytest.raises(boxdro.InputError, match="CBF has no indicator"):
        boxdro.export("switched.dat-s", "switched.cbf")
    assert not Path("m.dat-s").exists() and not Path("switched.cbf").exists()


@pytest.mark.parametrize("boost", [1e-12, 1.0, 1e12])
def test_a_rotated_cone_keeps_both_sides_in_any_units(boost):
    sides = f"0 0 {boost};0 1 {3 * boost};1 0 {2 / boost};1 1 {5 / boost}"
    path = _cbf(f"OBJSENSE;MIN|VAR;2 1;F 2|CON;3 1;QR 3|ACOORD;4;{sides}|BCOORD;1;2 1")
    rows = boxdro.load(path).matrix.toarray()
    product = np.outer(rows[0] + rows[1], rows[0] - rows[1]) / 4
    assert product == pytest.approx(np.outer([1, 3], [2, 5]), rel=1e-12)


@pytest.mark.parametrize("length", [1, 2, 3, 5])
def test_a_second_order_cone_as_sdpa(length):
    if length > 1:
        constants = [-2] * (length - 1)
        path = _one_row_free("Q", [None, *constants], "MIN")
    else:
        path = _cbf("OBJSENSE;MIN|VAR;1 1;Q 1|OBJACOORD;1;0 1")
    boxdro.export(path, "m.dat-s")
    assert boxdro.solve("m.dat-s").objective == pytest.approx(2 * math.sqrt(length - 1), abs=1e-5)


def test_sections_in_the_order_of_older_jump_versions():
    variables = "OBJSENSE;MIN|VAR;2 1;F 2|INT;1;1"
    objective = "OBJACOORD;1;0 1"
    linear = "CON;1 1;L+ 1|ACOORD;1;0 1 1|BCOORD;1;0 -2.5"
    psd = "PSDCON;1;2|HCOORD;2;0 0 0 0 1;0 1 1 0 1|DCOORD;1;0 1 1 1"
    for order in itertools.permutations([objective, linear, psd]):
        path = _cbf("|".join([variables, *order]))
        assert boxdro.solve(path).objective == pytest.approx(9, rel=1e-5)


@pytest.mark.parametrize("huge", ["1e18", "1.7976931348623157e308", "inf", "Infinity"])
def test_an_idle_row_changes_nothing(huge):
    model = "OBJSENSE;MAX|VAR;1 1;F 1|INT;1;0|CON;3 2;L+ 2;L- 1|OBJACOORD;1;0 1|ACOORD;3;0 0 -1;1 0 -1;2 0 1|BCOORD;3;"
    assert boxdro.solve(_cbf(f"{model}0 3.5;1 {huge};2 -{huge}")).objective == 3
    Path("m.dat-s").write_text(f"1\n1\n-2\n1\n1 1 1 1 1\n1 1 2 2 1\n0 1 1 1 2\n0 1 2 2 -{huge}\n")
    assert boxdro.solve("m.dat-s").objective == pytest.approx(2)


def test_a_row_that_needs_infinity_is_infeasible():
    path = _cbf("OBJSENSE;MIN|VAR;1 1;F 1|CON;1 1;L+ 1|ACOORD;1;0 0 1|BCOORD;1;0 -inf")
    assert boxdro.solve(path).status == "infeasible"


@given(RANDOMS)
def test_indicators_against_enumeration(rng):
    """Each switch that is on earns a reward and sets a floor under y or a ceiling over it; y costs its value."""
    count = rng.randint(1, 4)
    scale = rng.choice([1e-6, 1.0, 1e9])
    rows = [(rng.choice([1, -1]), rng.randint(-5, 5), rng.randint(0, 6)) for _ in range(count)]
    costs = [f"{1 / scale}", *(f"-{reward}" for *_, reward in rows)]
    lines = [f"{count + 1}", "1", f"-{count + 1}", " ".join(costs)]
    for row, (sign, level, _) in enumerate(rows, 1):
        lines += [f"1 1 {row} {row} {sign}", f"0 1 {row} {row} {sign * level * scale}", f"-{row + 1} 1 {row} {row} 1"]
    lines += [f"1 1 {count + 1} {count + 1} 1", f"0 1 {count + 1} {count + 1} {-7 * scale}"]
    Path("m.dat-s").write_text("\n".join(lines))

    values = []
    for switches in itertools.product([False, True], repeat=count):
        on = list(itertools.compress(rows, switches))
        floors = [level for sign, level, _ in on if sign > 0]
        ceilings = [level for sign, level, _ in on if sign < 0]
        y = max([-7, *floors])
        if all(y <= ceiling for ceiling in ceilings):
            values.append(y - sum(reward for *_, reward in on))

    boxdro.export("m.dat-s", "again.dat-s")
    for name in ("m.dat-s", "again.dat-s"):
        assert boxdro.solve(name).objective == pytest.approx(min(values), abs=1e-5)


@pytest.mark.parametrize("name", ["m.cbf", "m.dat-s"])
def test_tables_read_in_bulk_are_those_read_by_lines(name, monkeypatch):
    rng = np.random.default_rng(0)
    squares = [rng.normal(size=(30, 30)) for _ in range(8)]
    matrices = [square + square.T for square in squares]
    written = boxdro.misdp(np.ones(7), psd=[matrices], lower=-1, upper=2, integer=[0, 3])
    boxdro.export(written, name)
    lines = Path(name).read_text().split("\n")
    Path(name).write_text("\n".join([*lines[:1500], "", "# a remark", *lines[1500:]]))

    monkeypatch.setattr(scanner, "CHUNK", 50_000)
    in_bulk = boxdro.load(name)
    monkeypatch.setattr(scanner.Scanner, "table", lambda *_, **__: None)
    by_lines = boxdro.load(name)
    for misdp in (in_bulk, by_lines):
        assert (misdp.matrix != written.matrix).nnz == 0
        assert np.array_equal(misdp.offset, written.offset)


def test_an_error_deep_in_a_table_has_its_line():
    entries = [f"0 {column} 1" for column in range(5000)]
    for wrong, reason in (("0 5000 1", "line 4017: a variable's number"), ("0 7 1", "line 4017: repeats .* line 24")):
        entries[4000] = wrong
        with pytest.raises(boxdro.InputError, match=reason):
            boxdro.load(_cbf(f"OBJSENSE;MIN|VAR;5000 1;F 5000|CON;1 1;L+ 1|ACOORD;5000;{';'.join(entries)}"))
