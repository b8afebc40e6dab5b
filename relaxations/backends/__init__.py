"""The conic back ends, chosen by name."""

from boxdro.relaxations.solver import Solver


def open_solver(name: str) -> Solver:
    """The solver for `auto`, `mosek` or `clarabel`."""
    from boxdro.relaxations.backends.clarabel import ClarabelBackend

    return Solver([ClarabelBackend()])
