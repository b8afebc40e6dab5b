"""The errors that reach users as a message and not as a traceback."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input or set-up. The message names the cause."""


class PluginError(InputError):
    """A user's rule, selector, propagator or observer raised or broke its contract."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest choice, or else all of them."""
    names = list(choices)
    if nearest := difflib.get_close_matches(word, names, n=1):
        return f"did you mean '{nearest[0]}'?"
    return "choose from " + ", ".join(names)
