"""Reads a proof's file line by line. The first line is its header, the last its claim, and all others are steps."""

from __future__ import annotations

import contextlib
import json
import math
import os
from collections.abc import Iterator
from typing import IO, Any

from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike
from boxdro.relaxations.exact.rational import Rejected, require
from boxdro.relaxations.proofs.fields import rational
from boxdro.relaxations.proofs.tree import Bound, ProofModel, ProofTree

FORMAT = 1
LONGEST_LINE = 256 << 20  # bytes; the factor of a matrix with a side of 3,000 fits
CLAIMS = {"infeasible": math.inf, "nothing": -math.inf}  # beside those of a finite bound

_HEADER_START = b'{"proof"'


def is_proof(path: PathLike) -> bool:
    """Whether a file begins as the proofs of boxdro do."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):  # a pipe can be read only once
            with open(path, "rb") as file:
                return file.read(len(_HEADER_START)) == _HEADER_START
    return False


class ProofReader:
    """Has read the `header` once it is made."""

    def __init__(self, file: IO[bytes], path: PathLike, progress_bar: Any) -> None:
        self._file = file
        self._progress_bar = progress_bar
        self._line = 0
        try:
            self.header = self._next_record()
        except Rejected as failure:
            raise InputError(f"{path} is no proof, or a damaged one: {failure}") from None
        if not isinstance(self.header, dict) or "proof" not in self.header:
            raise InputError(f"{path} is not a proof; write one with `boxdro solve FILE --proof FILE.proof`")
        if self.header["proof"] != FORMAT:
            version = self.header["proof"]
            raise InputError(f"{path} has format {version!r:.20}, but this release reads {FORMAT}; upgrade boxdro")

    def proved_bound(self, model: ProofModel) -> Bound:
        """Checks every step, and returns the bound that the last line claims."""
        try:
            cutoff = self.header.get("cutoff")
            tree = ProofTree(model, None if cutoff is None else rational(cutoff))
            while True:
                match self._next_record():
                    case ["end", claim]:
                        return self._checked_claim(claim, tree)
                    case step:
                        tree.apply(step)
        except Rejected as failure:
            raise Rejected(f"line {self._line:,}: {failure}") from None

    def _checked_claim(self, claim: Any, tree: ProofTree) -> Bound:
        claimed = CLAIMS[claim] if isinstance(claim, str) and claim in CLAIMS else rational(claim)
        require(claimed <= tree.bound(), "the steps prove less than this line claims")
        require(not self._file.read(LONGEST_LINE >> 10).strip(), "the proof goes on after its end")
        return claimed

    def _next_record(self) -> Any:
        text = self._file.readline(LONGEST_LINE)
        self._line += 1
        self._progress_bar.update(len(text))
        require(len(text) < LONGEST_LINE, f"the line is longer than the limit of {LONGEST_LINE >> 20} MB")
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            raise Rejected("the line is not JSON" if text.endswith(b"\n") else "the file is cut off") from None


@contextlib.contextmanager
def reading_proof(path: PathLike, progress: bool = False) -> Iterator[ProofReader]:
    from tqdm import tqdm

    try:
        with open(path, "rb") as file:
            size = os.fstat(file.fileno()).st_size or None
            with tqdm(desc="checking", total=size, unit="B", unit_scale=True, leave=False, disable=not progress) as bar:
                yield ProofReader(file, path, bar)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
