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
    """The engine after a search of at most this many nodes."""
    solver = open_solver("auto")
    limits = SolveLimits()
    engine = BoxEngine(problem, Settings(**options), solver, limits, warm_start)
    plugins = Plugins(StructureRule(), BestBound())
    search = Search(engine.domain, engine.relaxation, engine.incumbent, plugins, solver, limits)
    with np.errstate(all="ignore"):  # as in a solve
        engine.start()
        status = search.run(nodes)
        engine.report(status)
    return engine


def on_a_random_problem(rng, action, **problem_options):
    """Draws until the ambiguity set is not empty. Returns the problem, its steps and what the action gave."""
    while True:
        problem, steps = random_problem(rng, **problem_options)
        try:
            return problem, steps, action(problem, steps)
        except InputError as error:
            assert "is empty" in str(error)
