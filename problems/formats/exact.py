"""Reads CBF and SDPA files with each decimal exactly as it is written.

The readers of floats do the work, but get a *label* in place of each number: an odd whole number, which a float holds
exactly. They move numbers, negate them and double them, and never add two. So each float of their Misdp is a label
times ±1 or ±2, which tells what it stands for. 0 and 1 are their own labels, as the readers write those themselves.
"""

from __future__ import annotations

import dataclasses
from decimal import Decimal, InvalidOperation
from typing import IO

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.exact_row import ExactRow
from boxdro.problems.formats import sdpa
from boxdro.problems.formats.cbf import CbfReader
from boxdro.problems.formats.cbf_structure import CONSTRAINT, VARIABLE
from boxdro.problems.formats.scanner import BATCH, Scanner
from boxdro.problems.input.files import PathLike
from boxdro.problems.input.numbers import LARGEST
from boxdro.problems.misdp.exact_form import Ratio, exact_misdp, no_rules_for
from boxdro.problems.misdp.exact_model import ExactMisdp

LEAST_EXPONENT = -1000  # of a number other than 0, so that a short text cannot stand for a huge denominator


class LabellingScanner(Scanner):
    """Gives a label for each number, and keeps the numbers. An infinite constant stays as it is."""

    def __init__(self, file: IO[str], path: PathLike) -> None:
        super().__init__(file, path)
        self._ratios: list[Ratio] = [(1, 1)]  # the one at k has the label 2k + 1
        self._labels: dict[str, int] = {}  # by the number's text

    def table(self, width: int, most: int = BATCH) -> Floats | None:
        table = super().table(width, most)
        if table is None:
            return None
        texts = [line.rsplit(maxsplit=1)[-1] for line in self._peek(len(table))]

        # Only a number whose float is 0 can be too small. Reading by lines then says where it stands.
        vanishing = {texts[line] for line in np.flatnonzero(table[:, -1] == 0).tolist()}
        if any(map(_is_too_small, vanishing)):
            return None
        table[:, -1] = list(map(self._label, texts))
        return table

    def number(self, text: str, may_be_infinite: bool = False) -> float:
        value = super().number(text, may_be_infinite)
        if abs(value) > LARGEST:
            return value
        decimal_text = text.lower().replace("d", "e")
        if _is_too_small(decimal_text):
            raise self.error(f"{text[:40]} is too small to be taken exactly: the limit is 1e{LEAST_EXPONENT} in size")
        return float(self._label(decimal_text))

    def meaning(self, value: float) -> Ratio:
        """The number that ±1 or ±2 times a label stands for."""
        if not value:
            return 0, 1
        label = int(abs(value))
        if label % 2:
            numerator, denominator = self._ratios[label // 2]
        else:
            numerator, denominator = _doubled(self._ratios[label // 4])
        return (numerator if value > 0 else -numerator), denominator

    def _label(self, text: str) -> int:
        label = self._labels.get(text)
        if label is None:
            decimal = Decimal(text)
            label = 0
            if decimal:
                label = 2 * len(self._ratios) + 1
                self._ratios.append(decimal.as_integer_ratio())
            self._labels[text] = label
        return label


def _is_too_small(text: str) -> bool:
    try:
        decimal = Decimal(text)
    except InvalidOperation:  # its exponent is beyond even a Decimal's
        return True
    return bool(decimal) and decimal.adjusted() < LEAST_EXPONENT


def _doubled(ratio: Ratio) -> Ratio:
    numerator, denominator = ratio
    if denominator % 2:
        return 2 * numerator, denominator
    return numerator, denominator // 2


def read_sdpa(scanner: LabellingScanner) -> ExactMisdp:
    return exact_misdp(sdpa.read(scanner), scanner.meaning)


def read_cbf(scanner: LabellingScanner) -> ExactMisdp:
    """Rotating a cone would add labels up. So a QR cone is built as if it were a Q cone, and put right afterwards."""
    reader = CbfReader(scanner)
    reader.read_sections()
    is_rotated = []  # [second-order cone]
    for kind in (CONSTRAINT, VARIABLE):
        cones = reader.declared.cones[kind]
        for place, cone in enumerate(cones):
            if cone.name.startswith("EXP"):
                raise no_rules_for("an exponential cone")
            if cone.weights:
                raise no_rules_for("a power cone")
            if cone.name in ("Q", "QR"):
                is_rotated.append(cone.name == "QR")
                cones[place] = cone._replace(name="Q")

    problem = exact_misdp(reader.build(), scanner.meaning)
    pairs = zip(problem.second_order, is_rotated, strict=True)
    second_order = [_as_rotated(rows) if rotated else rows for rows, rotated in pairs]
    return dataclasses.replace(problem, second_order=second_order)


def _as_rotated(rows: list[ExactRow]) -> list[ExactRow]:
    """Takes (u, u, v, w) to (2u, v, w)."""
    u, _, *others = rows
    if u.denominator % 2 == 0:
        return [u._replace(denominator=u.denominator // 2), *others]
    coefficients = {variable: 2 * factor for variable, factor in u.coefficients.items()}
    return [ExactRow(coefficients, 2 * u.constant, u.denominator), *others]
