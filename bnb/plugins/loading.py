"""Finds users' rules, selectors, propagators and observers, and turns their failures into clear errors."""

from __future__ import annotations

import functools
import importlib
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from boxdro.bnb.plugins.parameters import check_parameters, split_parameters
from boxdro.bnb.plugins.source_files import module_of
from boxdro.problems.clock import Stopped
from boxdro.problems.errors import PluginError, suggestion

# For each kind, which is also its entry point group after "boxdro.": what users call it, and its methods.
KINDS = {
    "branching": ("branching rule", ("branch",)),
    "selection": ("node selector", ("add", "select")),
    "propagators": ("propagator", ("propagate",)),
    "observers": ("observer", ("notify",)),
}
_OUR_FOLDERS = tuple(str(Path(__file__).parents[2] / layer) for layer in ("bnb", "problems", "relaxations"))


class _NotFound(PluginError):
    """Its message already names the plug-in."""


class _GuardedPlugin(SimpleNamespace):
    """A user's plug-in, whose methods turn any failure into a PluginError. `title` is what such an error calls it."""


def installed(kind: str) -> dict[str, Any]:
    """The entry points that other packages offer."""
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=f"boxdro.{kind}")}


def name_of(plugin: Any) -> str:
    if isinstance(plugin, str):
        return plugin
    return getattr(plugin, "__name__", type(plugin).__name__)


def title_of(kind: str, plugin: Any) -> str:
    """What an error calls a plug-in."""
    if isinstance(plugin, _GuardedPlugin):
        return plugin.title
    noun, _ = KINDS[kind]
    return f"the {noun} {name_of(plugin)}"


def load_plugin(kind: str, plugin: Any, built_in: Mapping[str, type]) -> Any:
    """An object with the kind's methods, from an object, a class, a function or a name.

    The parameters in a name are keyword arguments of the class, or of each call of the function.
    """
    if isinstance(plugin, str) and plugin in built_in:
        return built_in[plugin]()
    _, methods = KINDS[kind]
    title = title_of(kind, plugin)
    parameters: dict[str, Any] = {}
    if isinstance(plugin, str):
        name, parameters = split_parameters(plugin)
        plugin = built_in.get(name) or _guarded(_find, f"loading {title}")(kind, name, built_in)
    if parameters:
        if not isinstance(plugin, type) and (hasattr(plugin, methods[0]) or not callable(plugin)):
            raise PluginError(f"{title} is an object, but only a class or a function takes parameters")
        check_parameters(title, plugin, parameters)

    if isinstance(plugin, type):
        plugin = _guarded(functools.partial(plugin, **parameters), f"creating {title}")()
    elif parameters:
        plugin = functools.partial(plugin, **parameters)
    is_plain_function = callable(plugin) and not hasattr(plugin, methods[0])
    if len(methods) == 1 and is_plain_function:
        plugin = SimpleNamespace(**{methods[0]: plugin})
    return _with_guarded_methods(kind, plugin, title)


def _with_guarded_methods(kind: str, plugin: Any, title: str) -> _GuardedPlugin:
    _, methods = KINDS[kind]
    calls = {}
    for method in methods:
        if not callable(getattr(plugin, method, None)):
            raise PluginError(f"{title} has no method '{method}'")
        calls[method] = getattr(plugin, method)
    if kind == "propagators":  # a generator's errors must arise inside the guard
        calls["propagate"] = lambda node: list(plugin.propagate(node) or ())
    guarded_calls = {method: _guarded(call, title) for method, call in calls.items()}
    return _GuardedPlugin(title=title, **guarded_calls)


def _guarded(call: Callable[..., Any], title: str) -> Callable[..., Any]:
    def guarded(*arguments: Any) -> Any:
        try:
            return call(*arguments)
        except (Stopped, _NotFound):  # the clock ran out in a probe, or the message is complete
            raise
        except (Exception, SystemExit) as error:
            what = "went wrong" if isinstance(error, PluginError) else f"raised {type(error).__name__}"
            raise PluginError(f"{title} {what}{_place_of(error)}: {error}") from error

    return guarded


def _place_of(error: BaseException) -> str:
    """The first line of the user's own code on the way to an error, for a message."""
    for frame in traceback.extract_tb(error.__traceback__):
        if not frame.filename.startswith((*_OUR_FOLDERS, "<")):
            return f" at {frame.filename}, line {frame.lineno}"
    return ""


def _find(kind: str, text: str, built_in: Mapping[str, type]) -> Any:
    """What "file.py:Class", "module:Class" or an entry point's name stands for."""
    source, _, name = text.rpartition(":")
    if not source:
        return _find_installed(kind, text, built_in)
    module = _import(source)
    if hasattr(module, name):
        return getattr(module, name)
    message = f"{kind}: {source} defines no {name!r}"
    defined = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
    if defined:
        message += f"; {suggestion(name, defined)}"
    raise _NotFound(message)


def _find_installed(kind: str, name: str, built_in: Mapping[str, type]) -> Any:
    offered = installed(kind)
    if name in offered:
        return offered[name].load()
    known = [*built_in, *offered]
    hint = ""
    if known and not name.endswith(".py"):
        hint = suggestion(name, known)
    raise _NotFound(f"{kind}: unknown name {name!r}; {hint or 'write file.py:Class'}")


def _import(source: str) -> ModuleType:
    if not source.endswith(".py"):
        return importlib.import_module(source)
    if not Path(source).is_file():
        raise _NotFound(f"there is no file {source}")
    return module_of(Path(source))
