"""Adds the conflict of an infeasible problem to its result's message."""

from __future__ import annotations

import dataclasses
import decimal
import math
from collections.abc import Mapping

from boxdro.bnb.box.conflicts.conditions import BoxCondition
from boxdro.bnb.box.conflicts.finder import Conflict, ConflictFinder, Shortfall
from boxdro.bnb.result import Result
from boxdro.bnb.settings import Settings
from boxdro.bnb.termination import SolveLimits
from boxdro.problems.box.problem import Problem
from boxdro.problems.input.parser import ChainLink
from boxdro.relaxations.conic.solver import ConicSolver

MOST_NAMED = 8  # conditions of a conflict
MOST_SHORTFALLS = 4
SHORTFALL_DIGITS = 3
FLOAT_DIGITS = 12  # of a shortfall: the rest is rounding, which must not turn 0.42 into 0.421


def with_conflict(
    result: Result, problem: Problem, settings: Settings, solver: ConicSolver, limits: SolveLimits
) -> Result:
    """The result's counts of nodes and SDPs stay those of its own search."""
    if not problem.constraints:  # the message has said all about a lone threshold
        return result
    if settings.propagators:  # they may be the cause
        return result

    began = limits.elapsed()
    try:
        clauses = _clauses(ConflictFinder(problem, settings, solver, limits))
    except KeyboardInterrupt:
        return result
    message = "; ".join([str(result.message), *clauses])

    seconds = limits.elapsed()
    statistics = result.statistics | {"seconds": result.statistics["seconds"] | {"conflict": seconds - began}}
    return dataclasses.replace(result, message=message, seconds=seconds, statistics=statistics)


def _clauses(finder: ConflictFinder) -> list[str]:
    conflict = finder.conflict()
    shortfalls = {}
    for condition in conflict.conditions[:MOST_SHORTFALLS]:
        shortfall = finder.shortfall(condition, conflict)
        if shortfall is not None:
            shortfalls[condition] = shortfall

    # The choice behind a shortfall meets the rest of the conflict.
    is_minimal = all(condition in shortfalls for condition in conflict.undecided)
    if not is_minimal and not shortfalls and len(conflict.conditions) == len(finder.conditions):
        return []
    clauses = [_conflict_text(conflict, shortfalls)]
    if not is_minimal:
        clauses.append("there was no time to tell whether fewer of them conflict")
    if len(finder.conditions) > 1 and any(shortfall.keeps_all for shortfall in shortfalls.values()):
        clauses.append("each level is reached with the other constraints kept")
    return clauses


def _conflict_text(conflict: Conflict, shortfalls: Mapping[BoxCondition, Shortfall]) -> str:
    entries = []
    for condition in conflict.conditions:
        entry = _name(condition)
        if condition in shortfalls:
            shortfall = shortfalls[condition]
            proviso = "" if shortfall.keeps_all else ", if those not named here are dropped"
            entry += f" ({_shortfall_text(condition.link, shortfall)}{proviso})"
        entries.append(entry)
    if len(entries) > MOST_NAMED:
        entries[MOST_NAMED - 1 :] = [f"{len(entries) - MOST_NAMED + 1:,} more"]

    *first_entries, last_entry = entries
    if not first_entries:
        verb = "fails, or at best ties," if conflict.has_ties else "fails"
        return f"this {verb} even on its own: {last_entry}"
    verb = "conflict, or at best tie" if conflict.has_ties else "conflict"
    return f"these {verb}: {', '.join(first_entries)} and {last_entry}"


def _name(condition: BoxCondition) -> str:
    if condition.is_threshold:
        return "the threshold"
    words = condition.link.text.split()
    return f"'{' '.join(words)}'"


def _shortfall_text(link: ChainLink, shortfall: Shortfall) -> str:
    """The level of the side that varies, if the other side is a number, and else the shortfall itself."""
    if not link.right.degree:
        limit = float(link.right.constant)
        away = -shortfall.direction
    elif not link.left.degree:
        limit = float(link.left.constant)
        away = shortfall.direction
    else:
        return f"missed by {_best_level(shortfall, limit=0.0, away=1)}"
    return f"{_best_level(shortfall, limit, away)}, not {limit:.12g}"


def _best_level(shortfall: Shortfall, limit: float, away: int) -> str:
    """`away` is the sign of the way from the limit to the levels. The attained one is rounded that way."""
    exponent = math.floor(math.log10(shortfall.attained)) + 1 - SHORTFALL_DIGITS
    attained = _level(limit, away, shortfall.attained, exponent, outward=True)
    if shortfall.is_settled:
        return f"about {attained} at best"
    if shortfall.least <= 0:
        return f"{attained} or better"
    bound = _level(limit, away, shortfall.least, exponent, outward=False)
    return f"between {attained} and {bound} at best"


def _level(limit: float, away: int, distance: float, exponent: int, outward: bool) -> str:
    """The level at a distance from the limit, rounded to a multiple of 10^exponent away from it or towards it."""
    level = decimal.Decimal(repr(limit)) + away * decimal.Decimal(f"{distance:.{FLOAT_DIGITS}g}")
    is_upward = (away > 0) == outward
    rounding = decimal.ROUND_CEILING if is_upward else decimal.ROUND_FLOOR
    rounded = level.scaleb(-exponent).to_integral_value(rounding).scaleb(exponent)
    return f"{float(rounded) + 0.0:.15g}"
