"""True results verify, and forged ones do not."""

import copy
import dataclasses
import json
import subprocess
import sys
from fractions import Fraction

import pytest
from hypothesis import given

import boxdro
from boxdro.relaxations.exact.verify import verify_answer
from tests.support import truth
from tests.support.engines import on_a_random_problem
from tests.support.problems import RANDOMS, example


@pytest.fixture(scope="module")
def keys():
    box = "window.width[0] + window.width[1]"
    problem = dataclasses.replace(example("confidence"), minimize=box, constraints=["window.upper[1] <= 0.9"])
    return boxdro.solve(problem, steps=200).to_dict()


def _changed(keys, path, change):
    keys = table = copy.deepcopy(keys)
    *path, last = (int(part) if part.isdigit() else part for part in path.split("."))
    for part in path:
        table = table[part]
    table[last] = change(table[last]) if callable(change) else change
    return keys


def _verdict(command, keys):
    with open("result.json", "w") as file:
        json.dump(keys, file)
    return command("verify", "result.json")


def test_a_true_result_verifies(command, keys):
    assert _verdict(command, keys).code == 0


def test_a_shrunk_box_fails_even_with_its_objective_put_right(command, keys):
    keys = _changed(keys, "boxes.0.upper.1", lambda edge: round(edge - 0.005, 9))
    code, out, _ = _verdict(command, _changed(keys, "objective", lambda value: round(value - 0.005, 9)))
    assert code == 1 and "rises above the boxes" in out


@pytest.mark.parametrize("key", ["mean_radius", "covariance_scale"])
def test_a_wider_set_fails_even_if_the_certificate_claims_it(command, key):
    keys = boxdro.solve(example("bin" if key == "mean_radius" else "tolerance"), steps=25).to_dict()
    code, out, _ = _verdict(command, _changed(_changed(keys, f"problem.ambiguity.{key}", 4), f"certificate.{key}", "4"))
    assert code == 1 and "bound is below" in out


@pytest.mark.parametrize(
    ("path", "change", "reason"),
    [
        ("problem.threshold", 0.7000001, "threshold"),
        ("problem.ambiguity.mean_radius", lambda value: value + 1, "mean_radius"),
        ("problem.ambiguity.covariance_scale", lambda value: value * 1.001, "covariance_scale"),
        ("problem.ambiguity.covariance.1.1", lambda value: value * 1.001, "bound is below"),
        ("problem.ambiguity.mean.1", lambda value: value + 0.01, "rises above"),
        ("problem.ambiguity.confidence.1.at_most", 0.05, "bound is below"),
        ("problem.ambiguity.confidence", [], "sizes"),
        ("problem.domain.lower.0", -1, "rises above"),
        ("problem.constraints", ["window.upper[1] <= 0.5"], "break the constraint"),
        ("boxes.0.weight", 2, "wrong weight"),
        ("boxes.0.name", "other", "not the problem's"),
        ("boxes.0.lower.0", -0.5, "within the domain"),
        ("boxes", [], "no boxes"),
        ("objective", 1.0, "objective"),
        ("worst_case", 0.9, "stated worst case"),
        ("certificate", None, "no certificate"),
        ("certificate.constant", "2", "rises above"),
        ("certificate.constant", "nan", "no number"),
        ("certificate.constant", "1e999", "too large"),
        ("certificate.quadratic.0.0", "-1", "semidefinite"),
        ("certificate.quadratic.0.1", "0", "semidefinite"),
        ("certificate.confidence.0.0", "-1", "negative"),
        ("certificate.points", [], "rises above"),
    ],
)
def test_forgeries_fail(command, keys, path, change, reason):
    code, out, _ = _verdict(command, _changed(keys, path, change))
    assert code == 1 and reason in out


@given(RANDOMS)
def test_no_certificate_proves_what_is_false(rng):
    """Other boxes, thresholds and nudged certificates: whatever passes must be true by the independent SDP."""
    problem, steps, result = on_a_random_problem(rng, lambda problem, steps: boxdro.solve(problem, steps=steps))
    if result.status != "optimal":
        assert not boxdro.verify(result)
        return
    assert boxdro.verify(result)
    choices = [boxes for _, boxes in truth.allowed(problem, steps)]
    for boxes in [result.boxes, *rng.choices(choices, k=6)]:
        threshold = truth.worst_case(problem, boxes) + 1e-4
        forged = dataclasses.replace(problem, threshold=threshold)
        for shift in (0, 1e-3, threshold - result.worst_case + 1e-6):
            constant = Fraction(result.certificate["constant"]) + Fraction(shift)
            certificate = result.certificate | {"threshold": repr(threshold), "constant": str(constant)}
            assert not verify_answer(forged, boxes, float(problem.objective_at(boxes)), None, certificate)


def test_verify_loads_no_solver_and_none_of_the_engine(tmp_path, keys):
    (tmp_path / "result.json").write_text(json.dumps(keys))
    script = "import sys, boxdro.cli; assert boxdro.cli.main(['verify', 'result.json']) == 0; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    modules = loaded.stdout.split()
    assert not {"clarabel", "mosek", "numba", "scipy"} & set(modules)
    assert [name for name in modules if name.startswith("boxdro.relaxations.")] == ["boxdro.relaxations.exact.verify"]
