"""Adds a proof to a finished solve, and says what it leaves unproved."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from boxdro.bnb.incumbent import relative_gap
from boxdro.bnb.protocols import Observer
from boxdro.bnb.proving.job import ProofJob, ProofOutcome
from boxdro.bnb.proving.search import STOP_CAUSES
from boxdro.bnb.proving.writer import NotProvable
from boxdro.bnb.result import CONCLUSIVE, Result
from boxdro.bnb.settings import Settings
from boxdro.bnb.termination import SolveLimits
from boxdro.problems import clock
from boxdro.problems.box.problem import Problem
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike, atomic
from boxdro.problems.misdp.exact_model import NoExactForm
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.exact.rational import Rejected
from boxdro.relaxations.proofs.verify import safe_float

if TYPE_CHECKING:
    from boxdro.problems.misdp.model import Misdp

SECONDS_AFTER_INTERRUPT = 3.0  # that the proof of an interrupted solve may take
PROVED_GAP = 1e-5  # of the bound: a proof that ends this near it is complete, whatever has stopped it
_WITHOUT_RANKS = "a proof leaves out the rank-one constraints"


@dataclasses.dataclass(frozen=True)
class Prover:
    """Writes to `settings.proof`. A MISDP's decimals are taken from its `source` file, if it has one."""

    problem: Problem | Misdp
    source: PathLike | None
    settings: Settings
    solver: ConicSolver
    limits: SolveLimits
    observers: Sequence[Observer]

    def with_proof(self, result: Result) -> Result:
        """The result with its `proof`. Whatever goes wrong here, the solve keeps its answer."""
        began = self.limits.elapsed()
        self.limits.release(SECONDS_AFTER_INTERRUPT)
        try:
            outcome = self._write(result)
        except (NotProvable, NoExactForm, InputError) as refusal:
            proved = without_proof(result, str(refusal))
        except clock.Stopped as stopped:
            proved = without_proof(result, STOP_CAUSES[stopped.status])
        except KeyboardInterrupt:
            proved = without_proof(result, STOP_CAUSES["interrupted"])
        except (Rejected, ArithmeticError, ValueError, MemoryError) as fault:  # as from numbers beyond the floats
            proved = without_proof(result, f"the prover failed ({type(fault).__name__}: {fault})")
        else:
            proved = self._with_outcome(result, outcome)

        seconds = self.limits.elapsed()
        statistics = result.statistics | {"seconds": result.statistics["seconds"] | {"proof": seconds - began}}
        return dataclasses.replace(proved, seconds=seconds, statistics=statistics)

    def _write(self, result: Result) -> ProofOutcome:
        """A proof that shows nothing leaves no file."""
        if result.status == "unbounded":
            raise NotProvable("an unbounded problem has no bound to prove")
        if result.bound is None and result.status != "infeasible":
            raise NotProvable("the search has found no bound")
        assert self.settings.proof is not None
        with atomic(self.settings.proof) as temporary, open(temporary, "w", encoding="ascii", newline="") as file:
            job = ProofJob(file, self.settings, self.solver, self.limits, self.observers)
            outcome = self._prove(result, job)
            if outcome.bound == -math.inf:
                raise NotProvable(self._cause(result, outcome) or "no bound was found")
        return outcome

    def _prove(self, result: Result, job: ProofJob) -> ProofOutcome:
        if isinstance(self.problem, Problem):
            from boxdro.bnb.proving.box import prover as box_prover

            return box_prover.prove(self.problem, result, job)

        from boxdro.bnb.proving.misdp import prover as misdp_prover
        from boxdro.problems.formats import read_exact_misdp
        from boxdro.problems.misdp.exact_form import exact_misdp

        exact = exact_misdp(self.problem) if self.source is None else read_exact_misdp(self.source)
        return misdp_prover.prove(exact, result, job)

    def _cause(self, result: Result, outcome: ProofOutcome) -> str | None:
        if result.status == "interrupted" and outcome.cause == STOP_CAUSES["time_limit"]:
            return STOP_CAUSES["interrupted"]
        has_ranks = not isinstance(self.problem, Problem) and self.problem.rank_one
        if has_ranks and outcome.cause and outcome.cause not in STOP_CAUSES.values():
            return _WITHOUT_RANKS
        return outcome.cause

    def _with_outcome(self, result: Result, outcome: ProofOutcome) -> Result:
        sense = self.problem.sense
        bound = None
        if outcome.bound < math.inf:
            bound = safe_float(sense * Fraction(outcome.bound), -sense)
        cause = self._cause(result, outcome)
        if bound is not None and result.bound is not None:
            shortfall = sense * (result.bound - bound)
            if shortfall <= PROVED_GAP * abs(result.bound):
                cause = None

        file = os.fspath(self.settings.proof or "")
        record = {"file": file, "bound": bound, "complete": cause is None, "reason": cause, "nodes": outcome.nodes}
        result = dataclasses.replace(result, proof=record)
        if cause is None or bound is None:
            return result
        if result.status in CONCLUSIVE:
            return _with_remark(result, f"{result.status} is NOT PROVED, only the bound {bound!r}: {cause}")

        # A stopped solve reports the bound that its proof has.
        remark = f"the search had reached the bound {result.bound:.8g}, which is NOT PROVED: {cause}"
        gap = None if result.objective is None else relative_gap(result.objective, bound)
        return _with_remark(dataclasses.replace(result, bound=bound, gap=gap), remark)


def without_proof(result: Result, reason: str) -> Result:
    record = {"file": None, "bound": None, "complete": False, "reason": reason, "nodes": 0}
    claim = result.status if result.status in CONCLUSIVE else "the bound"
    remark = f"{claim} is NOT PROVED, and no proof was written: {reason}"
    return _with_remark(dataclasses.replace(result, proof=record), remark)


def _with_remark(result: Result, remark: str) -> Result:
    message = f"{result.message}; {remark}" if result.message else remark
    return dataclasses.replace(result, message=message)
