"""What the commands share. `flags` is always the parsed command line."""

from __future__ import annotations

import contextlib
import csv
import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from boxdro.bnb.settings import Options
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import check_writable
from boxdro.problems.input.table_problem import TableOptions


def solve_options(flags: Namespace, *, but: str | None = None) -> dict[str, Any]:
    """The flags that were given and are options of a solve."""
    options = {}
    for key in Options.__annotations__:
        value = getattr(flags, key, None)
        if value is not None and key != but:
            options[key] = value
    return options


def table_options(flags: Namespace) -> dict[str, Any]:
    """The flags that were given and are about a table of measurements."""
    options = {key: getattr(flags, key) for key in TableOptions.__annotations__ if getattr(flags, key) is not None}
    if "axes" in options:
        (names,) = csv.reader([" ".join(flags.axes.splitlines())], skipinitialspace=True)
        options["axes"] = [name.strip() for name in names] or [""]
    if "where" in options:
        options["where"] = _values_by_column(flags.where)
    return options


def _values_by_column(conditions: list[str]) -> dict[str, list[str]]:
    """A column that is named twice may hold either value."""
    values: dict[str, list[str]] = {}
    for condition in conditions:
        column, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where {condition}: expected COLUMN=VALUE, as in shift=early")
        values.setdefault(column.strip(), []).append(value)
    return values


def check_outputs(flags: Namespace, *names: str) -> None:
    """Refuses, before any work, an output that cannot be written or would replace the input or another output."""
    taken = {}
    if flags.file:
        taken[os.path.realpath(flags.file)] = "the input"

    for name in names:
        path = getattr(flags, name)
        if path is None:
            continue
        check_writable(path)
        real_path = os.path.realpath(path)
        if real_path in taken:
            raise InputError(f"--{name} {path} would replace {taken[real_path]}")
        taken[real_path] = f"--{name}"


def shows_progress(flags: Namespace) -> bool:
    return not flags.quiet and sys.stderr.isatty()


def _say_compiling() -> None:
    print("Compiling kernels. This happens once, and takes up to a minute.", file=sys.stderr)


@contextlib.contextmanager
def working(flags: Namespace) -> Iterator[None]:
    """Says if kernels have to be compiled, and keeps what plug-ins print out of the JSON."""
    if shows_progress(flags):
        from boxdro.relaxations.compiled import announce_compiling

        announce_compiling(_say_compiling)

    stream = sys.stderr if flags.json else sys.stdout
    with contextlib.redirect_stdout(stream):
        yield


def show(flags: Namespace, data: dict[str, Any], text: str) -> None:
    """Prints a command's answer: the data with --json, and else the text."""
    if flags.json:
        print(json.dumps(data, default=vars))
    else:
        print(text)
