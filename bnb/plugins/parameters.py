"""The parameters in a plug-in's name, as in "reliability:history=4,probes=8" or "rules.py:Mine:depth=3"."""

from __future__ import annotations

import contextlib
import inspect
import re
from collections.abc import Callable
from typing import Any

from boxdro.problems.errors import PluginError, suggestion

_ASSIGNMENT = re.compile(r"\s*(\w+)\s*=([^:]*)")
_CONSTANTS = {"true": True, "false": False, "none": None}


def split_parameters(text: str) -> tuple[str, dict[str, Any]]:
    """A plug-in's own name, and its parameters."""
    name, _, listed = text.rpartition(":")
    if not name or not _ASSIGNMENT.fullmatch(listed):
        return text, {}

    parameters = {}
    for item in listed.split(","):
        assignment = _ASSIGNMENT.fullmatch(item)
        if not assignment or assignment[1] in parameters:
            raise PluginError(f"{text}: expected parameters as KEY=VALUE, and each key once, not {item!r}")
        parameters[assignment[1]] = _value_of(assignment[2].strip())
    return name, parameters


def _value_of(text: str) -> Any:
    """A whole number, a number, true, false or none; anything else stays text."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return _CONSTANTS.get(text.lower(), text)


def listed_plugins(text: str) -> list[str]:
    """The plug-ins in a text with commas. A KEY=VALUE after a comma belongs to the plug-in before it."""
    plugins: list[str] = []
    for item in filter(None, map(str.strip, text.split(","))):
        if plugins and _ASSIGNMENT.fullmatch(item):
            plugins[-1] += f",{item}"
        else:
            plugins.append(item)
    return plugins


def check_parameters(title: str, call: Callable[..., Any], parameters: dict[str, Any]) -> None:
    """Refuses a key that a class or a function does not take, and a value of another kind than its default."""
    try:
        signature = list(inspect.signature(call).parameters.values())
    except (TypeError, ValueError):  # it has none to be read, so the call itself must tell
        return
    if not isinstance(call, type):
        signature = signature[1:]  # the node or the event
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in signature):
        return

    defaults = {parameter.name: parameter.default for parameter in signature}
    for key, value in parameters.items():
        if key not in defaults:
            hint = suggestion(key, list(defaults)) if defaults else "it takes none"
            raise PluginError(f"{title} has no parameter {key!r}; {hint}")
        if isinstance(defaults[key], int | float) and isinstance(value, str):
            kind = "true or false" if isinstance(defaults[key], bool) else "a number"
            raise PluginError(f"{title} needs {kind} for {key!r}, not {value!r}")
