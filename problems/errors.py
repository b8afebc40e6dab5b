"""The errors that reach users as a message and not as a traceback."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator, Sequence

MAX_LISTED_RUNS = 8


class InputError(ValueError):
    """Bad input or set-up. The message names the cause."""


class PluginError(InputError):
    """A user's rule, selector, propagator or observer raised or broke its contract."""


@contextlib.contextmanager
def about(key: str) -> Iterator[None]:
    """Starts the message of any InputError with the key or file that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{key}: {error}") from None


def row_listing(rows: Sequence[int]) -> str:
    """Ascending rows for a message, such as "row 2 to row 4, row 9"."""
    runs: list[list[int]] = []
    for row in rows:
        if runs and row == runs[-1][-1] + 1:
            runs[-1].append(row)
        else:
            runs.append([row])

    shown = runs[:MAX_LISTED_RUNS]
    listing = ", ".join(map(_run_text, shown))
    others = len(rows) - sum(map(len, shown))
    return f"{listing} and {others:,} more" if others else listing


def _run_text(run: list[int]) -> str:
    if len(run) > 2:
        return f"row {run[0]} to row {run[-1]}"
    return ", ".join(f"row {row}" for row in run)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    names = list(choices)
    nearest = difflib.get_close_matches(word, names, n=1)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return "choose from " + ", ".join(names)
