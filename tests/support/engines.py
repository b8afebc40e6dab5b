"""The parts of a solve, for tests that look inside one."""

import numpy as np

from boxdro import InputError
from boxdro.bnb.box.branching.structure import StructureRule
from boxdro.bnb.box.engine import BoxEngine
from boxdro.bnb.node_selection import BestBound
from boxdro.bnb.search import Plugins, Search
from boxdro.bnb.settings import Settings
from boxdro.bnb.termination import SolveLimits
from boxdro.relaxations.conic.backends import open_solver
from tests.support.problems import random_problem


def searched(problem, nodes=None, warm_start=None, **options):
    """The engine after a search."""
    solver, limits = open_solver("auto"), SolveLimits()
    engine = BoxEngine(problem, Settings(**options), solver, limits, warm_start)
    search = Search(
        engine.domain, engine.relaxation, engine.incumbent, Plugins(StructureRule(), BestBound()), solver, limits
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
