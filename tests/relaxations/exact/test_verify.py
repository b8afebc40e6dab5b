"""True results verify, and forged ones do not."""

import copy
import dataclasses
import json
import re
import subprocess
import sys
from fractions import Fraction

import pytest
from hypothesis import given

import boxdro
from tests.support import truth
from tests.support.engines import on_a_random_problem
from tests.support.problems import RANDOMS, ROOT, example

FIXTURES = ROOT / "tests" / "fixtures"


@pytest.fixture(scope="module")
def keys():
    widths = "window.width[0] + window.width[1]"
    problem = dataclasses.replace(example("confidence"), minimize=widths, constraints=["window.upper[1] <= 0.9"])
    return boxdro.solve(problem, steps=200).to_dict()


def _changed(keys, path, change):
    """A copy of a result with a new value at a dotted path. `change` is that value, or a function of the old one."""
    changed = copy.deepcopy(keys)
    *parents, last = (int(part) if part.isdigit() else part for part in path.split("."))
    table = changed
    for part in parents:
        table = table[part]
    table[last] = change(table[last]) if callable(change) else change
    return changed


def _verdict(command, keys):
    with open("result.json", "w") as file:
        json.dump(keys, file)
    return command("verify", "result.json")


def test_a_true_result_verifies(command, keys):
    assert _verdict(command, keys).code == 0


def test_a_shrunk_box_fails_even_with_its_objective_put_right(command, keys):
    def lowered(value):
        return round(value - 0.005, 9)

    forged = _changed(keys, "boxes.0.upper.1", lowered)
    forged = _changed(forged, "objective", lowered)
    code, out, _ = _verdict(command, forged)
    assert code == 1 and "rises above the boxes" in out


@pytest.mark.parametrize("key", ["mean_radius", "covariance_scale"])
def test_a_wider_set_fails_even_if_the_certificate_claims_it(command, key):
    problem = example("bin" if key == "mean_radius" else "tolerance")
    keys = boxdro.solve(problem, steps=25).to_dict()
    forged = _changed(keys, f"problem.ambiguity.{key}", 4)
    forged = _changed(forged, f"certificate.{key}", "4")
    code, out, _ = _verdict(command, forged)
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
        ("certificate.curvature.0", "1e9", "semidefinite"),
        ("certificate.curvature.0", "-1", "semidefinite"),
        ("certificate.member.masses.0", "7", "may be empty"),
        ("certificate.member.positions", 3, "sizes"),
        (
            "certificate.faces",
            [{"constant": "1", "linear": ["0", "0"], "confidence": [["0", "0"]] * 2}],
            "cuts through",
        ),
        (
            "certificate.faces",
            [{"constant": "-1", "linear": ["0", "0"], "confidence": [["0", "0"]] * 2}],
            "all the mass",
        ),
        ("worst_case", 0.5, "below what the certificate proves"),
        ("robust", False, "not robust"),
        ("status", "infeasible", "says infeasible"),
        ("bound", lambda value: value + 1e-9, "beyond the objective"),
        ("bound", lambda value: value - 0.1, "gap is wider"),
        ("bound", None, "no bound"),
        ("gap", 0.5, "too wide"),
        ("settings.delta", [0.25, 0.25], "lattice|steps"),
        ("settings.steps", [7, 7], "steps"),
        ("atoms.0.mass", lambda mass: -mass, "negative mass"),
        ("atoms.0.mass", lambda mass: mass + 0.01, "add up to"),
        ("atoms.0.position.0", 1e9, "outside the domain"),
        ("atoms.0.position.1", lambda value: value + 0.01, "atoms"),
        ("atoms.0.position", [0.5], "shape"),
        ("atoms.0.boxes", ["other"], "boxes that it names"),
        ("atoms", lambda atoms: [atoms[0] | {"mass": 1}], "atoms"),
    ],
)
def test_forgeries_fail(command, keys, path, change, reason):
    code, out, _ = _verdict(command, _changed(keys, path, change))
    assert code == 1 and re.search(reason, out)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("bound-above-objective", "beyond the objective"),
        ("broken-side-constraint", "break the constraint"),
        ("empty-ambiguity-set", "may be empty"),
        ("mass-of-seven", "add up to"),
        ("optimal-with-open-gap", "not closed"),
        ("status-unbounded", "says unbounded"),
    ],
)
def test_stored_forgeries_fail(name, reason):
    verdict = boxdro.verify(FIXTURES / "forged" / f"{name}.json")
    assert not verdict and reason in verdict.reason


@pytest.mark.parametrize("name", ["two-sets", "real-edges", "high-threshold", "wide-domain"])
def test_honest_results_without_a_member_verify(name):
    assert boxdro.verify(FIXTURES / "earlier" / f"{name}.json")


def test_an_atom_that_an_earlier_release_put_on_the_wrong_side_draws_a_remark(command):
    stored = json.loads((FIXTURES / "earlier" / "mislabelled-atom.json").read_text())
    code, out, _ = _verdict(command, stored)
    assert code == 0 and "wrong side of an edge" in out
    moved = _changed(stored, "atoms.2.position.0", 2.435)
    assert "do not attain" in _verdict(command, moved).out


def test_a_result_with_a_member_has_no_such_excuse(command):
    problem = boxdro.Problem(threshold=0.7, domain=(-9, 9), ambiguity=boxdro.Ambiguity(0, 1), boxes=[boxdro.Box("a")])
    stored = boxdro.solve(problem).to_dict()
    mislabelled = _changed(stored, "atoms.1", lambda atom: atom | {"side": [0], "boxes": ["a"]})
    assert "do not attain" in _verdict(command, mislabelled).out


@pytest.mark.filterwarnings("ignore:δ")
@pytest.mark.parametrize("name", ["large-penalty", "small-probability", "wide-weight-range"])
def test_no_large_factor_or_range_closes_a_gap(command, name):
    result = boxdro.solve(FIXTURES / "boxes" / f"{name}.toml", steps=100)
    weaker_bound = result.objective * (1 - result.problem.sense * 0.01)
    stored = result.to_dict() | {"bound": weaker_bound, "gap": 0.01}
    assert "not closed" in _verdict(command, stored).out
    assert _verdict(command, stored | {"status": "node_limit"}).code == 0

    def verdict_with(setting, value):
        return _verdict(command, _changed(stored, f"settings.{setting}", value))

    assert verdict_with("abs_gap", 0.011 * result.objective).code == 0
    assert "not closed" in verdict_with("abs_gap", 0.009 * result.objective).out
    assert "no number" in verdict_with("gap", "any").out


@pytest.fixture(scope="module")
def unbounded():
    return boxdro.solve(FIXTURES / "boxes" / "unbounded-mixed-signs.toml").to_dict()


@pytest.mark.parametrize(
    ("path", "change", "reason"),
    [
        ("ray.lower.0.0", "0", "does not improve"),
        ("ray.lower.0.0", "1", "inside out"),
        ("ray.upper.0.0", "1", "rises above"),
        ("ray.upper.0.0", "-1/1000", "rises above"),
        ("ray.upper", [], "sizes"),
        ("ray.certificates", [], "no certificate"),
        ("ray.certificates.1.y.constant", "-1", "does not reach"),
        ("ray", 3, "sizes"),
        ("problem.constraints", lambda items: [*items, "a.lower[0] >= -1e12"], "breaks the constraint"),
        ("problem.domain.lower.0", -1e12, "leaves the domain"),
        ("problem.maximize", "-a.width[0]", "does not improve"),
        ("bound", 5, "says unbounded"),
        ("status", "time_limit", "objective of the boxes"),
    ],
)
def test_forged_rays_fail(command, unbounded, path, change, reason):
    assert _verdict(command, unbounded).code == 0
    code, out, _ = _verdict(command, _changed(unbounded, path, change))
    assert code == 1 and reason in out


def test_a_result_without_a_ray_is_unbounded_only_if_one_edge_shows_it(command):
    problem = boxdro.Problem(
        threshold=0.7, maximize="a.width[0]", ambiguity=boxdro.Ambiguity(0, 1), boxes=[boxdro.Box("a")]
    )
    stored = boxdro.solve(problem).to_dict()
    del stored["ray"]
    assert _verdict(command, stored).code == 0
    bounded = _changed(stored, "problem.maximize", "-a.width[0]")
    assert "holds no ray" in _verdict(command, bounded).out


@pytest.mark.parametrize("verb", ["verify", "evaluate"])
@pytest.mark.parametrize("key", ["histogram", "samples", "Histogram"])
@pytest.mark.parametrize("source", ["sources.old", "ambiguity"])
def test_a_result_makes_no_other_file_be_read(command, general, verb, key, source, tmp_path):
    (tmp_path / "other.csv").write_text("lower,upper,at_most\n0,1,1\n1,3,1\n2,7,1\n")
    stored = _changed(general, f"problem.{source}", {"mean": [0], "covariance": [[1]], key: "other.csv"})
    (tmp_path / "result.json").write_text(json.dumps(stored))
    code, _, err = command(verb, "result.json")
    assert code == 2 and "names a file" in err


def test_an_open_gap_is_not_optimal_and_an_edge_must_be_on_its_lattice(command, keys):
    assert "not closed" in _verdict(command, keys | {"bound": 0.0, "gap": 1.0}).out
    assert "not on the result's lattice" in _verdict(command, keys | {"settings": {"steps": [7, 7]}}).out


@pytest.mark.parametrize("domain", [None, (-1e20, 1e20)])
def test_a_delta_that_no_float_holds_verifies(domain):
    problem = boxdro.Problem(threshold=0.9, domain=domain, ambiguity=boxdro.Ambiguity(10.5, 1), boxes=[boxdro.Box("a")])
    assert boxdro.verify(boxdro.solve(problem, delta="1/3"))


@pytest.fixture(scope="module")
def general():
    sources = {"old": boxdro.Ambiguity(0, 1), "new": boxdro.Ambiguity(1, 0.25), "dirt": boxdro.Ambiguity(9, 1)}
    problem = boxdro.Problem(
        sources=sources,
        boxes=[boxdro.Box("w")],
        maximize="old.P(w) - 0.01 * w.width[0]",
        constraints=["new.P(w) - 2 * dirt.P(w) >= 0.85 + 0.001 * w.upper[0]", "dirt.P(w) <= 0.04"],
    )
    return boxdro.solve(problem, delta=0.25).to_dict()


def test_a_result_with_several_requirements_verifies(command, general):
    assert _verdict(command, general).code == 0
    assert general["format"] == 2
    assert len(general["requirements"]) == 3


@pytest.mark.parametrize(
    ("path", "change", "reason"),
    [
        ("objective", lambda value: value + 1e-9, "objective of the boxes"),
        ("problem.constraints.1", "dirt.P(w) <= 0.001", "below the level"),
        ("problem.sources.dirt.mean.0", 8, "rises above"),
        ("problem.domain", {"lower": [-50], "upper": [8]}, "may be empty"),
        ("requirements", lambda items: items[:2], "not the problem's"),
        ("requirements", [], "not the problem's"),
        ("requirements.1.worst_case", 0.001, "stated worst case"),
        ("requirements.1.limit", 0.03, "misstates"),
        ("requirements.1.certificate", {}, "no certificate"),
        ("requirements.2.certificate.old.constant", "1.1", "rises above"),
        ("requirements.2.adversaries.old.0.mass", 7, "add up to"),
        ("requirements.2.adversaries.other", [], "no source"),
        ("worst_case", 2, "top level"),
    ],
)
def test_forgeries_of_any_requirement_fail(command, general, path, change, reason):
    code, out, _ = _verdict(command, _changed(general, path, change))
    assert code == 1 and reason in out


def _verify_boxes(result, problem, boxes, certificate):
    """Verifies boxes and a certificate, in a result that claims nothing else that could be rejected."""
    bare = dataclasses.replace(
        result,
        problem=problem,
        boxes=boxes,
        certificate=certificate,
        objective=float(problem.objective_at(boxes)),
        status="node_limit",
        bound=None,
        gap=None,
        worst_case=None,
        atoms=(),
        settings={},
    )
    return boxdro.verify(bare)


@pytest.mark.filterwarnings("ignore:δ")
@given(RANDOMS)
def test_no_certificate_proves_what_is_false(rng):
    """Other boxes, thresholds and nudged certificates: whatever passes must be true by the independent SDP."""
    problem, steps, result = on_a_random_problem(rng, lambda problem, steps: boxdro.solve(problem, steps=steps))
    if result.status != "optimal":
        assert not boxdro.verify(result)
        return
    assert boxdro.verify(result)
    assert _verify_boxes(result, problem, result.boxes, result.certificate)

    choices = [boxes for _, boxes in truth.allowed(problem, steps)]
    for boxes in [result.boxes, *rng.choices(choices, k=6)]:
        threshold = truth.worst_case(problem, boxes) + 1e-4
        forged = dataclasses.replace(problem, threshold=threshold)
        for shift in (0, 1e-3, threshold - result.worst_case + 1e-6):
            constant = Fraction(result.certificate["constant"]) + Fraction(shift)
            certificate = result.certificate | {"threshold": repr(threshold), "constant": str(constant)}
            assert not _verify_boxes(result, forged, boxes, certificate)


def _modules_loaded_by(script, folder):
    command = [sys.executable, "-c", f"{script}; import sys; print(*sys.modules)"]
    process = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return process.stdout.split()


def test_verify_loads_no_sdp_solver_and_none_of_the_engine(tmp_path, keys):
    (tmp_path / "result.json").write_text(json.dumps(keys))
    files = ["result.json", str(FIXTURES / "earlier" / "two-sets.json")]
    script = f"from boxdro import cli; assert not any(cli.main(['verify', file]) for file in {files})"
    modules = _modules_loaded_by(script, tmp_path)
    assert not {"clarabel", "mosek", "numba", "scipy"} & set(modules)
    assert {name.split(".")[2] for name in modules if name.startswith("boxdro.relaxations.")} == {"exact"}


def test_only_a_result_without_a_member_makes_verify_load_highs(tmp_path, keys):
    (tmp_path / "result.json").write_text(json.dumps(keys))
    script = "import boxdro; assert boxdro.verify('result.json')"
    assert "highspy" not in _modules_loaded_by(script, tmp_path)
