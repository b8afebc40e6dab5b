"""Proofs as a user meets them: written by hand from the manual, damaged, or held to the wrong problem."""

import json
import random
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import pytest

import boxdro
from tests.support import models

FIXTURES = Path(__file__).parents[2] / "fixtures"
EXAMPLE = Path(boxdro.__file__).parent / "examples" / "eigenvalue.cbf"

# Maximise the whole x with [[LIMIT, x], [x, 1]] ⪰ 0, which is x² ≤ LIMIT.
SQUARE = "1\n1\n2\n-1\n0 1 1 1 -{limit}\n0 1 2 2 -1\n1 1 1 2 1\n*INTEGER\n*1\n"
BY_HAND = [
    {"proof": 1, "kind": "misdp", "cutoff": None, "point": [2]},
    ["narrow", 0, ["psd", 0, [0, 1], [[1], [-3]]], [[0, 2]]],
    ["derive", 0, "none", []],
    ["bound", 0, "none"],
    ["close", 0],
    ["end", -2],
]


def _write(path, records):
    path.write_text("".join(json.dumps(record) + "\n" for record in records))
    return path


def _square(folder, limit):
    path = folder / "square.dat-s"
    path.write_text(SQUARE.format(limit=limit))
    return path


@pytest.mark.parametrize(("limit", "holds"), [("8.5", True), ("8.99999999999999999999", True), ("9", False)])
def test_decimals_are_taken_exactly(tmp_path, limit, holds):
    verdict = boxdro.verify(_write(tmp_path / "p", BY_HAND), problem=_square(tmp_path, limit))
    assert bool(verdict) == holds
    assert (verdict.bound, verdict.objective, verdict.miss) == ((-2, -2, 0) if holds else (None, None, None))


def test_a_point_that_misses_is_reported_and_a_far_one_proves_no_objective(tmp_path):
    proof = _write(tmp_path / "p", BY_HAND)
    near = boxdro.verify(proof, problem=_square(tmp_path, "3.999999999"))
    assert near.objective == -2 and near.miss == pytest.approx(2e-10, rel=0.1) and "misses PSD cone 0" in near.reason
    far = boxdro.verify(proof, problem=_square(tmp_path, "3"))
    assert far and far.bound == -2 and far.objective is None and "too much" in far.reason


def test_a_bound_is_rounded_to_its_safe_side(tmp_path):
    records = [*BY_HAND[:-1], ["end", f"-{2 * 10**30 + 1}/{10**30}"]]
    assert boxdro.verify(_write(tmp_path / "p", records), problem=_square(tmp_path, 8)).bound < -2


def test_the_two_commands(command):
    solved = command("solve", EXAMPLE, "--proof", "it.proof", "--output", "result.json")
    assert solved.code == 0 and "it.proof proves the bound" in solved.out
    result = boxdro.api.Result.load("result.json")
    assert result.proof["complete"]

    checked = command("verify", "it.proof", "--problem", EXAMPLE, "--json")
    assert checked.code == 0 and checked.json["verified"] is True
    assert checked.json["bound"] == result.proof["bound"] == pytest.approx(result.objective, rel=1e-5)
    assert checked.json["objective"] == pytest.approx(result.objective, rel=1e-5)


def test_a_proof_that_is_cut_off_anywhere_is_refused(command, tmp_path):
    problem = _square(tmp_path, 8)
    whole = _write(tmp_path / "whole", BY_HAND).read_bytes().rstrip()
    for length in range(len(whole)):
        Path("cut").write_bytes(whole[:length])
        outcome = command("verify", "cut", "--problem", problem)
        assert outcome.code in (1, 2) and "cut off" in outcome.out + outcome.err


@pytest.mark.parametrize(
    ("records", "code", "words"),
    [
        ([{"proof": 2}], 2, "upgrade boxdro"),
        ([{"status": "optimal"}], 2, "is not a proof"),
        ([BY_HAND[0] | {"kind": "boxes"}], 1, "not one of a general MISDP"),
        ([BY_HAND[0] | {"point": [1, 2]}], 1, "about 2 variables, but this problem has 1"),
        ([BY_HAND[0] | {"cutoff": 0.5}], 1, "a whole number or a fraction"),
        ([BY_HAND[0], ["guess", 0]], 1, "line 2: there is no step 'guess'"),
        ([BY_HAND[0], ["close", 3]], 1, "no open node 3"),
        ([BY_HAND[0], ["end", -9]], 1, "not closed"),
        ([BY_HAND[0], ["close", 0], ["end", "nothing"]], 1, "claims no bound"),
        ([*BY_HAND[:-1], ["end", -1]], 1, "prove less"),
        ([*BY_HAND[:-1], ["end", -(10**400)]], 1, "too large"),
        ([*BY_HAND, ["end", -1]], 1, "goes on after its end"),
    ],
)
def test_a_malformed_proof_is_refused_with_its_cause(command, tmp_path, records, code, words):
    outcome = command("verify", _write(tmp_path / "p", records), "--problem", _square(tmp_path, 8))
    assert outcome.code == code and words in outcome.out + outcome.err


@pytest.mark.parametrize("junk", [b"\xff\xfe\x00", b"[" * 100_000, b"9" * 5000], ids=["bytes", "deep", "long"])
def test_a_line_that_is_no_json_is_refused(command, tmp_path, junk):
    Path("p").write_bytes(json.dumps(BY_HAND[0]).encode() + b"\n" + junk + b"\n")
    outcome = command("verify", "p", "--problem", _square(tmp_path, 8))
    assert outcome.code == 1 and "line 2: the line is not JSON" in outcome.out


def test_mistakes_in_the_commands_are_named(command, tmp_path):
    shutil.copy(EXAMPLE, "it.cbf")
    assert "add --problem FILE" in command("verify", _write(tmp_path / "p", BY_HAND)).err
    assert "cannot read" in command("verify", "missing", "--problem", "it.cbf").err
    assert "would replace" in command("solve", "it.cbf", "--proof", "it.cbf").err
    with pytest.raises(boxdro.InputError, match="would replace the problem"):
        boxdro.solve("it.cbf", proof="it.cbf")
    with pytest.raises(boxdro.InputError, match="writes no proofs"):
        boxdro.compare("it.cbf", proof="p")
    assert Path("it.cbf").read_bytes() == EXAMPLE.read_bytes()


def test_the_memory_of_a_check_does_not_grow_with_the_proof(tmp_path):
    def peak(leaves):
        steps = []
        for leaf in range(leaves):
            steps += [["split", 2 * leaf, 0, leaf - leaves], ["close", 2 * leaf + 1]]
        records = [*BY_HAND[:-2], *steps, ["close", 2 * leaves], BY_HAND[-1]]
        proof = _write(tmp_path / "p", records)
        tracemalloc.start()
        assert boxdro.verify(proof, problem=_square(tmp_path, 8))
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    peak(1)  # which imports the checker
    assert peak(10_000) < peak(100) + 50_000


@pytest.mark.parametrize("name", ["eigenvalue.cbf", "bin.toml"])
def test_stored_proofs_hold_and_their_check_loads_nothing_of_the_solver(name):
    arguments = ["verify", str(FIXTURES / "proofs" / f"{name}.proof"), "--problem", str(FIXTURES / "proofs" / name)]
    script = f"import sys; from boxdro import cli; assert not cli.main({arguments}); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    solver_parts = ("numba", "clarabel", "mosek", "highspy", "boxdro.bnb.search", "boxdro.bnb.proving")
    solver_parts += ("boxdro.relaxations.conic", "boxdro.relaxations.misdp", "boxdro.relaxations.box")
    assert not [module for module in modules if module.startswith(solver_parts)]


def test_a_model_is_numbered_like_its_exported_file(tmp_path):
    misdp, _ = models.perspective(random.Random(0), 1.0)
    boxdro.solve(misdp, proof=tmp_path / "p")
    boxdro.export(misdp, tmp_path / "it.cbf")
    verdict = boxdro.verify(tmp_path / "p", problem=tmp_path / "it.cbf")
    assert verdict and verdict == boxdro.verify(tmp_path / "p", problem=misdp)
