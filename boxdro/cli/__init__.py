"""The `boxdro` command."""

import contextlib
import gc
import importlib
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from typing import TextIO

from boxdro.cli.arguments import parser
from boxdro.problems.errors import InputError

# The exit codes.
CONCLUSIVE = 0
NOT_ROBUST = 1  # or a check has failed
BAD_INPUT = 2
STOPPED = 3

_PLUGIN_FLAGS = ("branching", "selection", "propagators", "observers")


def program() -> int:
    """The command as a whole process. Collecting among the libraries' objects would take a fifth of a small solve."""
    gc.set_threshold(200_000)
    flags = _parse(None)
    code = _run(flags)

    has_plugins = any(getattr(flags, name, None) for name in _PLUGIN_FLAGS)
    if not has_plugins:  # a plug-in may leave a file to be closed at exit
        gc.freeze()
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    return _run(_parse(arguments))


def _parse(arguments: Sequence[str] | None) -> Namespace:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    given = sys.argv[1:] if arguments is None else arguments
    return parser().parse_args(_with_cutoff_joined(given))


def _with_cutoff_joined(arguments: Sequence[str]) -> list[str]:
    """Writes --cutoff V as one word, since argparse would take a value such as -1e3 for a flag."""
    joined: list[str] = []
    for argument in arguments:
        if joined[-1:] == ["--cutoff"] and not argument.startswith("--"):
            joined[-1] += f"={argument}"
        else:
            joined.append(argument)
    return joined


def _run(flags: Namespace) -> int:
    """Calls the command's function, and turns what a user can cause into a message and an exit code."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads, which is quicker for it
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            module = importlib.import_module(f"boxdro.cli.{flags.module}")
            command = getattr(module, flags.command)
            code = command(flags)
        sys.stdout.flush()
        return code
    except InputError as error:
        return _fail(BAD_INPUT, f"boxdro: error: {error}")
    except MemoryError:
        return _fail(BAD_INPUT, "boxdro: error: out of memory; try fewer steps or a smaller problem")
    except KeyboardInterrupt:
        return _fail(STOPPED, "boxdro: interrupted")
    except BrokenPipeError:  # the reader has gone, as with `| head`
        return _fail(STOPPED, None)
    except OSError as error:  # such as a full disk behind standard output
        failure = f"cannot use {error.filename}" if error.filename else "cannot write the output"
        return _fail(BAD_INPUT, f"boxdro: error: {failure}: {error.strerror or error}")


def _fail(code: int, message: str | None) -> int:
    _write_or_give_up(sys.stdout, "")
    _write_or_give_up(sys.stderr, f"{message}\n" if message else "")
    return code


def _write_or_give_up(stream: TextIO, text: str) -> None:
    """Gives up on a stream that takes nothing more, since Python would try it again at exit, with a traceback."""
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        with contextlib.suppress(OSError):  # it may have no descriptor
            null_device = os.open(os.devnull, os.O_WRONLY)
            os.dup2(null_device, stream.fileno())


def _show_warning(message: object, *_: object, **__: object) -> None:
    with contextlib.suppress(OSError):
        print(f"warning: {message}", file=sys.stderr)
