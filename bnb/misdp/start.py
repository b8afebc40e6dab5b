"""Makes a general MISDP's first incumbent from the values that a user gives."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from boxdro.bnb.misdp.engine import CAPABILITIES, MisdpEngine
from boxdro.bnb.node_selection import SELECTORS
from boxdro.bnb.result import Result
from boxdro.bnb.search import Plugins, Search
from boxdro.bnb.settings import Settings
from boxdro.problems.arrays import Bools, Floats
from boxdro.problems.conic import triangle, triangle_size
from boxdro.problems.errors import InputError
from boxdro.problems.input.numbers import LARGEST
from boxdro.problems.misdp.model import Misdp

WHOLE = 1e-5  # how far an integer variable's value may be from a whole number; other solvers allow as much
COMPLETION_NODES = 200  # of the search for the values that a start leaves open


class MisdpStart:
    """A value for each variable, which is NaN where none is given. Raises InputError if they cannot be meant for it."""

    def __init__(self, misdp: Misdp, given: Any) -> None:
        self._misdp = misdp
        self._is_solved = isinstance(given, Result)  # its real variables are as good as a solve makes them
        self._values = _of_result(misdp, given) if self._is_solved else _of_vector(misdp, given)

    def offer(self, engine: MisdpEngine, search: Search) -> str | None:
        """Gives the engine the point, or the best one with its integer values. Returns the reason if there is none."""
        misdp = self._misdp
        values = np.where(misdp.integer, np.round(self._values), self._values)
        fractional = np.flatnonzero(np.abs(values - self._values) > WHOLE)
        if len(fractional):
            variable = fractional[0]
            name = misdp.names[variable] if misdp.names else f"x[{variable}]"
            return f"{name} is an integer variable, but has the value {self._values[variable]:.8g}"

        is_given = ~np.isnan(values)
        is_feasible = bool(is_given.all()) and engine.offer(values + 0.0)
        if is_feasible and self._is_solved:
            return None
        fixed = misdp.integer & is_given
        if not (fixed.any() or is_given.all()):
            return "it leaves variables open, and gives no value for an integer one"
        if fixed.all() or not fixed.any():
            return None if is_feasible else "it is not a feasible point"

        status, point = _completed(misdp, values, fixed, search)
        if (point is not None and engine.offer(point)) or is_feasible:
            return None
        if status == "infeasible":
            return "no feasible point has its values of the integer variables"
        return "no feasible point was found with its values of the integer variables"


def _scalar_count(misdp: Misdp) -> int:
    """The length of a result's x."""
    return len(misdp.cost) - misdp.auxiliary - sum(map(triangle_size, misdp.matrix_variables))


def _numbers(given: Any) -> Floats:
    """None stands for a value that is not given, as NaN does."""
    try:
        if np.iscomplexobj(given):
            raise TypeError
        values = np.array(given, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"start: expected a result or a list of numbers, not {given!r:.60}") from None
    if (np.abs(values) > LARGEST).any():
        raise InputError(f"start: holds a number that is not finite and at most {LARGEST:g}")
    return values


def _of_vector(misdp: Misdp, given: Any) -> Floats:
    """From a value for each scalar variable, or for each integer one."""
    numbers = _numbers(given)
    scalar_count = _scalar_count(misdp)
    integer_count = int(misdp.integer.sum())
    values = np.full(len(misdp.cost), np.nan)
    if numbers.shape == (scalar_count,):
        values[:scalar_count] = numbers
    elif numbers.shape == (integer_count,):
        values[misdp.integer] = numbers
    else:
        raise InputError(
            f"start: expected a value for each of the {scalar_count:,} variables, or for each of the "
            f"{integer_count:,} integer ones, not the shape {numbers.shape}"
        )
    return values


def _of_result(misdp: Misdp, result: Result) -> Floats:
    if result.x is None:
        raise InputError(f"start: the result has no x; it is that of {_kind_of(result)}")
    values = _of_vector(misdp, result.x)
    matrices = [_numbers(matrix) for matrix in result.matrices]
    if [matrix.shape for matrix in matrices] != [(side, side) for side in misdp.matrix_variables]:
        raise InputError("start: the result's matrices do not have the sides of this problem's matrix variables")

    first = _scalar_count(misdp) + misdp.auxiliary
    for matrix in matrices:
        rows, columns, _ = triangle(len(matrix))
        values[first : first + len(rows)] = matrix[rows, columns]
        first += len(rows)
    return values


def _kind_of(result: Result) -> str:
    return "a box problem" if result.problem else f"a solve that ended in {result.status}"


def _with_fixed(misdp: Misdp, values: Floats, fixed: Bools) -> Misdp:
    """The problem with an equality for each fixed variable. All of its variables show in a result's x."""
    variables = np.flatnonzero(fixed)
    equalities = eye_array(len(fixed), format="csr")[variables]
    return dataclasses.replace(
        misdp,
        matrix=csr_array(vstack([equalities, misdp.matrix], format="csr")),
        offset=np.r_[-values[variables], misdp.offset],
        cones=dataclasses.replace(misdp.cones, zero=misdp.cones.zero + len(variables)),
        matrix_variables=(),
        auxiliary=0,
    )


def _completed(misdp: Misdp, values: Floats, fixed: Bools, outer: Search) -> tuple[str, Floats | None]:
    """The status and the point of a short search with some variables fixed.

    It has a presolve of its own, since that of the whole problem may have dropped these values for others as good.
    """
    engine = MisdpEngine(_with_fixed(misdp, values, fixed), Settings(), outer.solver, outer.limits)
    default_rule = next(iter(CAPABILITIES.branching.values()))
    default_selector = SELECTORS[CAPABILITIES.selection[0]]
    plugins = Plugins(default_rule(), default_selector())
    search = Search(engine.domain, engine.relaxation, engine.incumbent, plugins, outer.solver, outer.limits)
    status = search.run(COMPLETION_NODES)
    x = engine.report(status).get("x")
    return status, None if x is None else np.array(x)
