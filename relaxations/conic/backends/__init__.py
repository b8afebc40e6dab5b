"""The conic back ends, chosen by name."""

from boxdro.problems.errors import InputError
from boxdro.relaxations.conic.backends import mosek
from boxdro.relaxations.conic.backends.clarabel import ClarabelBackend
from boxdro.relaxations.conic.backends.schur import SchurBackend
from boxdro.relaxations.conic.solver import ConicSolver


def open_solver(name: str) -> ConicSolver:
    """The solver for `auto`, `schur`, `clarabel` or `mosek`. It holds no licence until it solves."""
    if name == "clarabel":
        return ConicSolver([ClarabelBackend()], chosen=True)
    if name == "schur":
        return ConicSolver([SchurBackend(), ClarabelBackend()], chosen=True)
    problem = mosek.licence_problem() if name == "mosek" or mosek.licence_in_sight() else "no licence"
    if problem is None:
        return ConicSolver([mosek.MosekBackend(), SchurBackend(), ClarabelBackend()], chosen=name == "mosek")
    if name == "mosek":
        raise InputError(
            f"backend: MOSEK cannot solve here: {problem}\nGet a free academic or trial licence at "
            "https://www.mosek.com/license/request/, then save it as ~/mosek/mosek.lic or point "
            "MOSEKLM_LICENSE_FILE at it; or use --backend auto"
        )
    return ConicSolver([SchurBackend(), ClarabelBackend()])
