"""The explicit MISDP: its integer points, and its optimum."""

import pytest
from hypothesis import given

import boxdro
from boxdro.benchmarks.race.scipsdp import ScipSdp
from boxdro.bnb.box.export import explicit_model
from boxdro.bnb.settings import Settings
from boxdro.problems.box.explicit_checks import FORMULATIONS, check_explicit, estimate_nonzeros
from boxdro.problems.box.explicit_model import ExplicitModel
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
    free_weights = rng.random() < 0.4
    shapes = ((1, 1, 5), (1, 2, 3), (2, 1, 2))

    def solve(problem, steps):
        return boxdro.solve(problem, steps=steps, **options)

    problem, steps, expected = on_a_random_problem(rng, solve, shapes=shapes, free_weights=free_weights)
    settings = Settings(steps=steps, **options)
    formulation = rng.choice(["axes", "lines"])
    misdp, _ = explicit_model(problem, settings, formulation)
    result = boxdro.solve(misdp)

    assert result.status == expected.status
    if expected.objective is None:
        assert result.objective is None
    else:
        assert result.objective == pytest.approx(expected.objective, abs=1e-4)


@pytest.mark.parametrize("name", ["m.cbf", "m.dat-s.gz"])
@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_scip_sdp_reads_the_exports(command, tmp_path, scipsdp, formulation, name):
    flags = ["--steps", 20, "--lipschitz", 6.341872, "--formulation", formulation, "--output", name]
    assert command("export", EXAMPLES / "bin.toml", *flags).code == 0
    row = ScipSdp(scipsdp).solve(tmp_path / name, "LP", 600)
    assert row["status"] == "optimal"
    assert row["objective"] == pytest.approx(1.7, abs=1e-5)


def test_a_model_that_would_not_fit_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr("boxdro.problems.box.explicit_model.MisdpBuilder", None)
    problem = example("bin")
    with pytest.raises(boxdro.InputError, match="GB of memory"):
        boxdro.solve(problem, steps=1000, relaxation="continuous")

    variables = Variables(problem, Lattice.of(problem, steps=1000))
    with pytest.raises(boxdro.InputError, match="GB of memory"):
        check_explicit(variables, "axes", memory=2**30)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_the_size_of_a_model_is_known_beforehand(formulation):
    for name in ("bin", "confidence", "cube", "joint"):
        problem = example(name)
        variables = Variables(problem, Lattice.of(problem, steps=12))
        estimate = estimate_nonzeros(variables, formulation)
        model = ExplicitModel(variables, margin=0.0, formulation=formulation)
        assert 1 <= estimate / model.misdp.matrix.nnz < 3
