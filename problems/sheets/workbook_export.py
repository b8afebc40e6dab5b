"""Writes a workbook's sheets as text. It runs as a program of its own, and imports nothing of boxdro.

The reader holds a whole sheet in memory, and ends its process if it gets none. A few bytes can ask for any amount:
two cells in opposite corners will do.
"""

import contextlib
import csv
import json
import sys
from pathlib import Path
from typing import Any

SEPARATOR = "\x1f"
TOO_LARGE = 3  # an exit code
UNREADABLE = 4  # an exit code, with the cause on standard output


def cell_text(value: object, mark: str) -> str:
    """A cell as text. A number keeps its exact value, and has `mark` for its decimal mark."""
    if not isinstance(value, float):
        return "" if value is None else str(value)
    text = repr(float(value)).removesuffix(".0")
    if text[-4:-3] == ".":
        text += "0"  # 1.234 could be read as 1234
    return text.replace(".", mark)


def _limit_memory(max_bytes: int) -> None:
    """Where the system allows it. A lower limit stays."""
    if sys.platform == "win32":
        return
    import resource

    for kind, wanted in ((resource.RLIMIT_CORE, 0), (resource.RLIMIT_DATA, max_bytes)):
        soft, hard = resource.getrlimit(kind)
        if soft == resource.RLIM_INFINITY or soft > wanted:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(kind, (wanted, hard))


def _write_sheet(sheet: Any, path: Path, mark: str, max_characters: int) -> int:
    """Rows and columns keep their numbers. Returns how many characters were written."""
    written = 0
    with open(path, "w", encoding="utf-8-sig", errors="replace", newline="") as file:
        writer = csv.writer(file, delimiter=SEPARATOR)
        for row in sheet.to_python(skip_empty_area=False):
            written += writer.writerow([cell_text(value, mark) for value in row])
            if written > max_characters:
                raise MemoryError
    return written


def _export(path: str, folder: str, sheet: str | None, mark: str, max_characters: int) -> dict[str, str | None]:
    """The file of each sheet by its name. Only the named sheet has one, or else the visible ones."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    with open(path, "rb") as file:  # so that its content tells the format, and not its name
        workbook = CalamineWorkbook.from_filelike(file)

    files: dict[str, str | None] = {}
    for index, entry in enumerate(workbook.sheets_metadata):
        if entry.typ != SheetTypeEnum.WorkSheet:
            continue
        if sheet is None:
            is_wanted = entry.visible == SheetVisibleEnum.Visible
        else:
            is_wanted = entry.name.strip().casefold() == sheet.strip().casefold()

        files[entry.name] = None
        if is_wanted:
            target = Path(folder, f"{index}.csv")
            max_characters -= _write_sheet(workbook.get_sheet_by_name(entry.name), target, mark, max_characters)
            files[entry.name] = str(target)
    return files


def main() -> int:
    request = json.loads(sys.argv[1])
    _limit_memory(request.pop("max_memory"))
    try:
        files = _export(**request)
    except MemoryError:
        return TOO_LARGE
    except BaseException as error:  # the reader's panics are no Exceptions
        print(json.dumps(str(error)[:200]))
        return UNREADABLE
    print(json.dumps(files))
    return 0


if __name__ == "__main__":
    sys.exit(main())
