"""What the commands share."""

from __future__ import annotations

import contextlib
import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from boxdro.bnb.settings import Options
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import check_writable


def options(given: Namespace, *left_out: str) -> dict[str, Any]:
    """The flags that were given and are options of a solve."""
    keys = [key for key in Options.__annotations__ if key not in left_out]
    return {key: value for key in keys if (value := getattr(given, key, None)) is not None}


def check_outputs(given: Namespace, *flags: str) -> None:
    """Refuses, before any work, an output that cannot be written or would replace the input or another output."""
    taken = {os.path.realpath(given.file): "the input"} if given.file else {}
    for flag in flags:
        if (path := getattr(given, flag)) is not None:
            check_writable(path)
            if (real := os.path.realpath(path)) in taken:
                raise InputError(f"--{flag} {path} would replace {taken[real]}")
            taken[real] = f"--{flag}"


@contextlib.contextmanager
def working(given: Namespace) -> Iterator[None]:
    """Says if kernels have to be compiled, and keeps what plug-ins print out of the JSON."""
    if not given.quiet and sys.stderr.isatty():
        from boxdro.relaxations.compiled import announce_compiling

        announce_compiling(
            lambda: print("Compiling kernels. This happens once, and takes up to a minute.", file=sys.stderr)
        )
    with contextlib.redirect_stdout(sys.stderr if given.json else sys.stdout):
        yield


def show(given: Namespace, data: dict[str, Any], text: str) -> None:
    print(json.dumps(data, default=vars) if given.json else text)
