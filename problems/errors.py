"""The errors that reach users as a message and not as a traceback."""

import contextlib
import difflib
from collections.abc import Iterable, Iterator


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


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    names = list(choices)
    nearest = difflib.get_close_matches(word, names, n=1)
    if nearest:
        return f"did you mean '{nearest[0]}'?"
    return "choose from " + ", ".join(names)
