"""How a source came from its samples."""

from __future__ import annotations

from dataclasses import dataclass

from boxdro.problems.arrays import Floats, Ints
from boxdro.problems.box.confidence import Confidence
from boxdro.problems.sheets.columns import LeftOut


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sampling:
    """The samples behind a source, one in each row of `data`. It is in memory only: no stored problem has it.

    `rows` numbers them as a spreadsheet does if they come from the file at `path`, and otherwise from 0. `outliers`
    are among them. `estimated` names the radii that were not given.
    """

    data: Floats
    rows: Ints
    path: str | None
    left_out: tuple[LeftOut, ...]
    outliers: tuple[int, ...]
    level: float
    seed: int
    estimated: tuple[str, ...]
    order_statistics: tuple[Confidence, ...]

    def __repr__(self) -> str:
        return f"<Sampling: {len(self.rows):,} rows>"
