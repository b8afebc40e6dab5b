"""The file formats of general MISDPs, chosen by the file's name.

The readers and writers are imported only when they are called, so that a look at a name loads no SciPy.
"""

from __future__ import annotations

import gzip
from pathlib import Path
from typing import TYPE_CHECKING

from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike, atomic, check_writable

if TYPE_CHECKING:
    from boxdro.problems.misdp.exact_model import ExactMisdp
    from boxdro.problems.misdp.model import Misdp

_FORMATS = {".cbf": "cbf", ".dat-s": "sdpa", ".sdpa": "sdpa"}


def format_of(path: PathLike) -> str | None:
    """Returns "cbf" or "sdpa", or None for any other name."""
    name = Path(path).name.lower().removesuffix(".gz")
    return _FORMATS.get(Path(name).suffix)


def read_misdp(path: PathLike) -> Misdp:
    from boxdro.problems.formats import cbf, sdpa
    from boxdro.problems.formats.scanner import Scanner, opened

    with opened(path) as file:
        scanner = Scanner(file, path)
        if format_of(path) == "cbf":
            return cbf.read(scanner)
        return sdpa.read(scanner)


def read_exact_misdp(path: PathLike) -> ExactMisdp:
    """The problem with each decimal as it is written. Raises NoExactForm if it has an exponential or a power cone."""
    from boxdro.problems.formats import exact
    from boxdro.problems.formats.scanner import opened

    with opened(path) as file:
        scanner = exact.LabellingScanner(file, path)
        if format_of(path) == "cbf":
            return exact.read_cbf(scanner)
        return exact.read_sdpa(scanner)


def check_output(path: PathLike) -> None:
    """Raises InputError unless a MISDP can be written under this name."""
    if format_of(path) is None:
        raise InputError(f"cannot tell the format of {path}: end its name in .cbf or .dat-s, with or without .gz")
    check_writable(path)


def write_misdp(misdp: Misdp, comment: str, path: PathLike) -> None:
    """`comment` is one line of ASCII."""
    from boxdro.problems.formats import writers

    check_output(path)
    lines_of = writers.cbf_lines if format_of(path) == "cbf" else writers.sdpa_lines
    opener = gzip.open if str(path).lower().endswith(".gz") else open
    with atomic(path) as temporary, opener(temporary, "wt", encoding="ascii", newline="") as file:
        file.writelines(line + "\n" for line in lines_of(misdp, comment))
