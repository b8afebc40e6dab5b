"""The conic back ends, chosen by name."""

from boxdro.problems.errors import InputError
from boxdro.relaxations.conic.solver import Solver


def open_solver(name: str) -> Solver:
    """The solver for `auto`, `mosek` or `clarabel`. Clarabel takes over any SDP that MOSEK fails on."""
    from boxdro.relaxations.conic.backends.clarabel import ClarabelBackend

    if name != "clarabel":
        from boxdro.relaxations.conic.backends.mosek import MosekBackend, licence_problem

        if (problem := licence_problem()) is None:
            return Solver([MosekBackend(), ClarabelBackend()])
        if name == "mosek":
            raise InputError(
                f"backend: MOSEK cannot solve here: {problem}\nGet a free academic or trial licence at "
                "https://www.mosek.com/license/request/, then save it as ~/mosek/mosek.lic or point "
                "MOSEKLM_LICENSE_FILE at it; or use --backend clarabel"
            )
    return Solver([ClarabelBackend()])
