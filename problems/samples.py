"""CSV files."""

import csv
from collections.abc import Sequence

import numpy as np

from boxdro.problems.arrays import Floats
from boxdro.problems.files import PathLike, read_text


def read_columns(path: PathLike, names: Sequence[str]) -> dict[str, Floats]:
    header, *rows = csv.reader(read_text(path).strip().split("\n"))
    return {name: np.array([float(row[header.index(name)]) for row in rows]) for name in names if name in header}
