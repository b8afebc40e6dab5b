"""The `boxdro` command."""

import contextlib
import gc
import importlib
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from boxdro.cli.arguments import parser
from boxdro.problems.errors import InputError

CONCLUSIVE, NOT_ROBUST, BAD_INPUT, STOPPED = range(4)
_PLUGIN_FLAGS = ("branching", "selection", "propagators", "observers")


def program() -> int:
    """The command as a whole process. Collecting among the libraries' objects would take a fifth of a small solve."""
    gc.set_threshold(50_000)
    code = _run(given := _parsed(None))
    if not any(getattr(given, flag, None) for flag in _PLUGIN_FLAGS):  # a plug-in may leave a file to be closed at exit
        gc.freeze()
    return code


def main(arguments: Sequence[str] | None = None) -> int:
    return _run(_parsed(arguments))


def _parsed(arguments: Sequence[str] | None) -> Namespace:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    return parser().parse_args(arguments)


def _run(given: Namespace) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before NumPy loads, which is quicker for it
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _warn
            code = getattr(importlib.import_module(f"boxdro.cli.{given.module}"), given.command)(given)
        sys.stdout.flush()
        return code
    except InputError as error:
        return _ended(BAD_INPUT, f"boxdro: error: {error}")
    except MemoryError:
        return _ended(BAD_INPUT, "boxdro: error: out of memory; try fewer steps or a smaller problem")
    except KeyboardInterrupt:
        return _ended(STOPPED, "boxdro: interrupted")
    except BrokenPipeError:  # the reader has gone, as with `| head`
        return _ended(STOPPED, None)
    except OSError as error:  # such as a full disk behind standard output
        place = f"cannot use {error.filename}" if error.filename else "cannot write the output"
        return _ended(BAD_INPUT, f"boxdro: error: {place}: {error.strerror or error}")


def _ended(code: int, message: str | None) -> int:
    """Gives up on a stream that takes nothing more, since Python would try it again at exit, with a traceback."""
    for stream, text in ((sys.stdout, ""), (sys.stderr, f"{message}\n" if message else "")):
        try:
            stream.write(text)
            stream.flush()
        except OSError:
            with contextlib.suppress(OSError):  # it may have no descriptor
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    return code


def _warn(message: object, *_: object, **__: object) -> None:
    with contextlib.suppress(OSError):
        print(f"warning: {message}", file=sys.stderr)
