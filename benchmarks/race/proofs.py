"""Settles the disagreements of a race with exact proofs about the very files that the peer has read."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from pathlib import Path

from boxdro.benchmarks.race.run import RaceCase, peer_file
from boxdro.benchmarks.race.scores import by_case, disagrees
from boxdro.benchmarks.runs import fingerprints
from boxdro.benchmarks.runs.dispatch import error_line
from boxdro.benchmarks.runs.store import digest
from boxdro.benchmarks.tables import Row
from boxdro.bnb.settings import Settings
from boxdro.bnb.solve import solve
from boxdro.problems.errors import InputError
from boxdro.problems.formats import read_exact_misdp, read_misdp
from boxdro.problems.input.files import make_folder
from boxdro.relaxations.proofs.verify import ProofVerdict, verify_misdp_proof

_PROVED_KEYS = ("bound", "objective", "infeasible", "miss")


def settle_disagreements(cases: Sequence[RaceCase], runs: Sequence[Row], base: Settings, folder: Path) -> Iterator[Row]:
    """A row for each run of the peer that disagrees with ours. Its runs on one file share a proof."""
    for case, (ours, theirs) in zip(cases, by_case(runs), strict=True):
        disputed = list(filter(disagrees, theirs))
        for formulation in dict.fromkeys(run["formulation"] for run in disputed):
            on_file = [run for run in disputed if run["formulation"] == formulation]
            dispute = _Dispute(case, ours, formulation, make_folder(folder / "proofs"))
            dispute.prove(on_file, base)
            yield from map(dispute.row, on_file)


def proof_text(row: Row) -> str:
    labels = [row["case"]]
    if row["formulation"]:
        labels += [f"{row['steps']} steps", row["formulation"]]
    text = f"{', '.join(labels)}, {row['mode']} mode: {row['finding']}."
    if row["proof"]:
        text += f" Check it with `boxdro verify {row['proof']} --problem {row['problem']}`."
    return text


class _Dispute:
    """One file on which the peer disagrees with us, and what is proved about it."""

    def __init__(self, case: RaceCase, ours: Row, formulation: str | None, folder: Path) -> None:
        self._case = case
        self._ours = ours
        self._formulation = formulation
        checksum = digest([fingerprints.of_problem(case.problem), case.steps, case.lipschitz, formulation])
        name = f"{case.file.name.partition('.')[0]}-{checksum[:12]}"
        self._proof_file = folder / f"{name}.proof"
        self._problem_file = folder / f"{name}.cbf"  # until it turns out that the peer has read the case's own
        self._verdict = ProofVerdict(False, "no proof was sought")
        self._shortfall: str | None = None  # why the proof is not complete

    def prove(self, theirs: Sequence[Row], base: Settings) -> None:
        """A proof that is already in the folder is checked again, and kept if it settles all these runs."""
        try:
            settings = self._case.settings(base)
            self._problem_file = peer_file(self._case, settings, self._formulation, self._problem_file)
            if self._proof_file.exists():
                self._verify()
            if not all(map(self._refutations, theirs)):
                self._solve(base)
        except Exception as error:  # the race is reported in any case
            self._verdict = ProofVerdict(False, f"no proof was made: {error_line(error)}")

    def row(self, theirs: Row) -> Row:
        verdict = self._verdict
        refutations = self._refutations(theirs)
        row = {key: theirs[key] for key in ("case", "steps", "mode", "formulation")}
        row["proof"] = str(self._proof_file) if verdict.valid else None
        row["problem"] = str(self._problem_file)
        row["verified"] = verdict.valid
        row |= {key: getattr(verdict, key) for key in _PROVED_KEYS}
        row["refuted"] = list(refutations)
        row["finding"] = "; ".join(refutations.values()) or f"nothing is settled: {self._why_unsettled()}"
        return row

    def _solve(self, base: Settings) -> None:
        settings = dataclasses.replace(base, proof=self._proof_file)
        result = solve(read_misdp(self._problem_file), settings, source=self._problem_file)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        proof = result.proof or {}
        self._shortfall = proof.get("reason")
        if proof.get("file") is None:
            self._verdict = ProofVerdict(False, f"no proof was made: {self._shortfall}")
        else:
            self._verify()

    def _verify(self) -> None:
        problem = read_exact_misdp(self._problem_file)
        try:
            verdict = verify_misdp_proof(self._proof_file, problem)
        except InputError as damage:
            verdict = ProofVerdict(False, str(damage))
        if not verdict.valid:
            verdict = ProofVerdict(False, f"the proof fails its check: {verdict.reason}")
        self._verdict = verdict

    def _refutations(self, theirs: Row) -> dict[str, str]:
        """For each solver whose claim the proof refutes, how it does. Ours is held to it like the peer's."""
        if not self._verdict.valid:
            return {}
        findings = {run["solver"]: self._refutation(run) for run in (theirs, self._ours)}
        return {solver: f"{solver}'s {finding}" for solver, finding in findings.items() if finding}

    def _refutation(self, run: Row) -> str | None:
        verdict = self._verdict
        proved: Row = {
            "status": "infeasible" if verdict.infeasible else "optimal",
            "bound": verdict.bound,
            "objective": verdict.objective if verdict.miss == 0 else None,  # a point that misses refutes nothing
        }
        if self._case.contradicts(run, proved):
            claim = '"unbounded"' if run["status"] == "unbounded" else f"objective {run['objective']}"
            if verdict.infeasible:
                return f"{claim} is refuted, as no point is exactly feasible"
            return f"{claim} is beyond the proved bound {verdict.bound}"
        if self._case.contradicts(proved, run):
            claim = '"infeasible"' if run["status"] == "infeasible" else f"bound {run['bound']}"
            return f"{claim} is refuted by an exactly feasible point that is worth {verdict.objective}"
        return None

    def _why_unsettled(self) -> str:
        verdict = self._verdict
        if not verdict.valid:
            return verdict.reason
        reasons = [f"it is only proved that {verdict.reason}"]
        if verdict.miss:
            reasons.append("only an exactly feasible point can refute a bound")
        if self._shortfall:
            reasons.append(self._shortfall)
        return "; ".join(reasons)
