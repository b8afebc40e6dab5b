"""What the prover of each kind of problem is given, and what it hands back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO

from boxdro.bnb.protocols import Observer
from boxdro.bnb.settings import Settings
from boxdro.bnb.termination import SolveLimits
from boxdro.relaxations.conic.solver import ConicSolver
from boxdro.relaxations.proofs.tree import Bound


@dataclass(frozen=True)
class ProofJob:
    """`limits` is the running clock. The `observers` only show progress."""

    file: IO[str]
    settings: Settings
    solver: ConicSolver
    limits: SolveLimits
    observers: Sequence[Observer] = ()


@dataclass(frozen=True)
class ProofOutcome:
    """`bound` is what the written proof states, for a minimisation. `cause` says why it is short of the aim, if so."""

    bound: Bound
    nodes: int
    cause: str | None = None
