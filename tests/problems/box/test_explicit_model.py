"""The explicit MISDP: its integer points, and its optimum."""

import pytest
from hypothesis import given

import boxdro
from boxdro.benchmarks.race.scipsdp import ScipSdp
from boxdro.bnb.box.export import explicit_model
from boxdro.bnb.settings import Settings
from boxdro.problems.box.explicit_model import FORMULATIONS, ExplicitModel, check_explicit, entries_of
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.variables import Variables
from tests.support.engines import on_a_random_problem
from tests.support.explicit import boxes_of, integer_points
from tests.support.problems import EXAMPLES, RANDOMS, example


@pytest.mark.parametrize("formulation", ["axes", "lines"])
@pytest.mark.parametrize("steps", [(3,), (2, 1), (2, 2), (1, 1, 1)])
def test_the_integer_points_are_exactly_the_boxes(formulation, steps):
    assert integer_points(steps, formulation) == boxes_of(steps)


@pytest.mark.filterwarnings("ignore:NOT ROBUST")
@given(RANDOMS)
def test_solving_the_explicit_model_gives_the_trees_optimum(rng):
    options = {"model": "lipschitz", "lipschitz": rng.choice([0.01, 0.2])}
    how = {"shapes": ((1, 1, 5), (1, 2, 3), (2, 1, 2)), "free_weights": rng.random() < 0.4}
    problem, steps, ours = on_a_random_problem(rng, lambda p, steps: boxdro.solve(p, steps=steps, **options), **how)
    misdp, _ = explicit_model(problem, Settings(steps=steps, **options), rng.choice(["axes", "lines"]))
    result = boxdro.solve(misdp)
    assert result.status == ours.status
    assert result.objective == (None if ours.objective is None else pytest.approx(ours.objective, abs=1e-4))


@pytest.mark.parametrize("name", ["m.cbf", "m.dat-s.gz"])
@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_scip_sdp_reads_the_exports(command, tmp_path, scipsdp, formulation, name):
    flags = ["--steps", 20, "--lipschitz", 6.341872, "--formulation", formulation, "--output", name]
    assert command("export", EXAMPLES / "bin.toml", *flags).code == 0
    row = ScipSdp(scipsdp).solve(tmp_path / name, "LP", 600)
    assert (row["status"], row["objective"]) == ("optimal", pytest.approx(1.7, abs=1e-5))


def test_a_model_that_would_not_fit_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr("boxdro.problems.box.explicit_model.MisdpBuilder", None)
    with pytest.raises(boxdro.InputError, match="GB of memory"):
        boxdro.solve(example("bin"), steps=1000, relaxation="continuous")
    variables = Variables(example("bin"), Lattice.of(example("bin"), 1000))
    with pytest.raises(boxdro.InputError, match="GB of memory"):
        check_explicit(variables, "axes", memory=2**30)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_the_size_of_a_model_is_known_beforehand(formulation):
    for problem in map(example, ("bin", "confidence", "cube", "joint")):
        variables = Variables(problem, Lattice.of(problem, 12))
        assert 1 <= entries_of(variables, formulation) / ExplicitModel(variables, 0.0, formulation).misdp.matrix.nnz < 3
