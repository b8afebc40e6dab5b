"""The parts of a solve, for tests that look inside one."""

from boxdro import InputError
from boxdro.bnb.box.engine import BoxEngine
from boxdro.bnb.box.rules import Widest
from boxdro.bnb.limits import Limits
from boxdro.bnb.search import Plugins, Search
from boxdro.bnb.selection import BestBound
from boxdro.bnb.settings import Settings
from boxdro.relaxations.conic.backends import open_solver
from tests.support.problems import random_problem


def searched(problem, nodes=None, handover=None, **options):
    """The engine after a search."""
    solver, limits = open_solver("clarabel"), Limits()
    engine = BoxEngine(problem, Settings(**options), solver, limits, handover)
    engine.start()
    status = Search(
        engine.domain, engine.relaxation, engine.incumbent, Plugins(Widest(), BestBound()), solver, limits
    ).run(nodes)
    engine.report(status)
    return engine


def on_a_random_problem(rng, action, **how):
    """Draws until the ambiguity set is not empty. Returns the problem, its steps and what the action gave."""
    while True:
        problem, steps = random_problem(rng, **how)
        try:
            return problem, steps, action(problem, steps)
        except InputError as error:
            assert "is empty" in str(error)
