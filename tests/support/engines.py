"""The parts of a solve, for tests that look inside one."""

import numpy as np

from boxdro import InputError
from boxdro.bnb.box.engine import BoxEngine
from boxdro.bnb.box.structure import Structure
from boxdro.bnb.limits import Limits
from boxdro.bnb.search import Plugins, Search
from boxdro.bnb.selection import BestBound
from boxdro.bnb.settings import Settings
from boxdro.relaxations.conic.backends import open_solver
from tests.support.problems import random_problem


def searched(problem, nodes=None, handover=None, **options):
    """The engine after a search."""
    solver, limits = open_solver("auto"), Limits()
    engine = BoxEngine(problem, Settings(**options), solver, limits, handover)
    search = Search(
        engine.domain, engine.relaxation, engine.incumbent, Plugins(Structure(), BestBound()), solver, limits
    )
    with np.errstate(all="ignore"):  # as in a solve
        engine.start()
        engine.report(search.run(nodes))
    return engine


def on_a_random_problem(rng, action, **how):
    """Draws until the ambiguity set is not empty. Returns the problem, its steps and what the action gave."""
    while True:
        problem, steps = random_problem(rng, **how)
        try:
            return problem, steps, action(problem, steps)
        except InputError as error:
            assert "is empty" in str(error)
