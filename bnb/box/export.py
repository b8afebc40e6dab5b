"""The model that is handed to other solvers."""

from __future__ import annotations

import contextlib

from boxdro.bnb.settings import Settings
from boxdro.problems.box.explicit_checks import check_explicit
from boxdro.problems.box.explicit_model import ExplicitModel
from boxdro.problems.box.lattice import Lattice
from boxdro.problems.box.problem import Problem
from boxdro.problems.box.variables import Variables
from boxdro.problems.misdp.model import Misdp
from boxdro.relaxations.box.model import RobustModel
from boxdro.relaxations.conic.backends import open_solver
from boxdro.relaxations.conic.capacity import memory_limit


def explicit_model(problem: Problem, settings: Settings, formulation: str) -> tuple[Misdp, str]:
    """The MISDP of the lipschitz model that `solve` solves with these settings, and a line that describes it."""
    lattice = Lattice.of(problem, settings.steps, settings.delta)
    variables = Variables(problem, lattice)
    check_explicit(variables, formulation, memory_limit())
    with contextlib.closing(open_solver(settings.backend)) as solver:  # finds L, and refuses an empty ambiguity set
        model = RobustModel(variables, solver, "lipschitz", settings.lipschitz)

    steps = "x".join(map(str, lattice.steps))
    comment = (
        f"boxdro: the lipschitz model in {formulation} form, at {steps} steps, with L = {model.lipschitz_constant!r}"
    )
    explicit = ExplicitModel(variables, model.margin, formulation)
    return explicit.misdp, comment
