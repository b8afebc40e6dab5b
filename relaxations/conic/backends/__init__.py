"""The conic back ends, chosen by name."""

from boxdro.problems.errors import InputError
from boxdro.relaxations.conic.backends import mosek
from boxdro.relaxations.conic.backends.clarabel import ClarabelBackend
from boxdro.relaxations.conic.backends.schur import SchurBackend
from boxdro.relaxations.conic.solver import ConicSolver


def _require_mosek() -> None:
    problem = mosek.licence_problem()
    if problem is not None:
        raise InputError(
            f"backend: MOSEK cannot solve here: {problem}\nGet a free academic or trial licence at "
            "https://www.mosek.com/license/request/, then save it as ~/mosek/mosek.lic or point "
            "MOSEKLM_LICENSE_FILE at it; or use --backend auto"
        )


def open_solver(name: str) -> ConicSolver:
    """The solver for `auto`, `schur`, `clarabel` or `mosek`. It holds no licence until it solves."""
    if name == "clarabel":
        return ConicSolver([ClarabelBackend()], chosen=True)
    if name == "schur":
        return ConicSolver([SchurBackend(), ClarabelBackend()], chosen=True)
    if name == "mosek":
        _require_mosek()
        return ConicSolver([mosek.MosekBackend(), SchurBackend(), ClarabelBackend()], chosen=True)
    if mosek.licence_in_sight() and mosek.licence_problem() is None:
        return ConicSolver([mosek.MosekBackend(), SchurBackend(), ClarabelBackend()])
    return ConicSolver([SchurBackend(), ClarabelBackend()])
