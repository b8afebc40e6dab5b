"""Workbooks (.xlsx, .xls and .ods), whose sheets are turned into text and then read as any other table."""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from typing import Any

from boxdro.problems import clock, size_limits
from boxdro.problems.errors import InputError, suggestion
from boxdro.problems.input.files import PathLike
from boxdro.problems.sheets import workbook_export

_FIRST_BYTES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # of a zip archive, and of an .xls file
_SIGNS_OF_SIZE = (b"memory allocation", b"limit exceeded")  # in the reader's last words
_CLOCK_SECONDS = 0.05  # between two looks at the clock
_ADVICE = "save the sheet as CSV"


def is_workbook(head: bytes) -> bool:
    return head.startswith(_FIRST_BYTES)


@contextlib.contextmanager
def exported_sheets(path: PathLike, sheet: str | None, decimal: str | None) -> Iterator[dict[str, str]]:
    """Yields a temporary text file for the named sheet, or else for each visible one, by the sheet's name."""
    _check_unpacked_size(path)
    with tempfile.TemporaryDirectory(prefix="boxdro-") as folder:
        request = {
            "path": os.fspath(path),
            "folder": folder,
            "sheet": sheet,
            "mark": decimal or ".",
            "max_characters": size_limits.WORKBOOK_BYTES,
            "max_memory": size_limits.WORKBOOK_MEMORY,
        }
        all_sheets = _run_export(request)
        files = {name: file for name, file in all_sheets.items() if file is not None}
        if not files and sheet is not None:
            raise InputError(f"has no sheet named '{sheet}'; {suggestion(sheet, all_sheets)}")
        if not files:
            raise InputError("has no visible sheet; name one with `sheet`")
        yield files


def _check_unpacked_size(path: PathLike) -> None:
    """By what an archive says of itself. One that lies meets the limits of the export."""
    size = os.path.getsize(path)
    with contextlib.suppress(zipfile.BadZipFile, ValueError, NotImplementedError), zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    if size > size_limits.WORKBOOK_BYTES:
        limit = size_limits.WORKBOOK_BYTES >> 20
        raise InputError(f"unpacks to {size >> 20:,} MB, more than the limit of {limit:,} MB; {_ADVICE}")


def _run_export(request: dict[str, Any]) -> dict[str, str | None]:
    command = [sys.executable, "-P", workbook_export.__file__, json.dumps(request)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            output, errors = _output_in_time(child)
        finally:
            child.kill()

    if child.returncode == 0:
        return json.loads(output)
    if child.returncode == workbook_export.TOO_LARGE or any(sign in output + errors for sign in _SIGNS_OF_SIZE):
        raise InputError(f"has a sheet that is too large to read; delete cells far from the table, or {_ADVICE}")
    cause = json.loads(output) if child.returncode == workbook_export.UNREADABLE else "its reader failed"
    raise InputError(f"cannot be read as a workbook ({cause}); if it is one, and has no password, {_ADVICE}")


def _output_in_time(child: subprocess.Popen[bytes]) -> tuple[bytes, bytes]:
    while True:
        clock.check()
        with contextlib.suppress(subprocess.TimeoutExpired):
            return child.communicate(timeout=_CLOCK_SECONDS)
