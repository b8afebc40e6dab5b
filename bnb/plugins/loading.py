"""Finds users' rules, selectors, propagators and observers, and turns their failures into clear errors."""

from __future__ import annotations

import importlib
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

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
_OURS = tuple(str(Path(__file__).parents[2] / layer) for layer in ("bnb", "problems", "relaxations"))


class _NotFound(PluginError):
    """Its message already names the plug-in."""


def installed(kind: str) -> dict[str, Any]:
    """The entry points that other packages offer."""
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=f"boxdro.{kind}")}


def name_of(plugin: Any) -> str:
    return plugin if isinstance(plugin, str) else getattr(plugin, "__name__", type(plugin).__name__)


def load(kind: str, plugin: Any, built_in: Mapping[str, type]) -> Any:
    """An object with the kind's methods, from an object, a class, a function or a name."""
    if isinstance(plugin, str) and plugin in built_in:
        return built_in[plugin]()
    noun, methods = KINDS[kind]
    title = f"the {noun} {name_of(plugin)}"
    if isinstance(plugin, str):
        plugin = _guarded(_find, f"loading {title}")(kind, plugin, built_in)
    if isinstance(plugin, type):
        plugin = _guarded(plugin, f"creating {title}")()
    if len(methods) == 1 and callable(plugin) and not hasattr(plugin, methods[0]):
        plugin = SimpleNamespace(**{methods[0]: plugin})
    for method in methods:
        if not callable(getattr(plugin, method, None)):
            raise PluginError(f"{title} has no method '{method}'")
    calls = {method: getattr(plugin, method) for method in methods}
    if kind == "propagators":  # a generator's errors must arise inside the guard
        calls["propagate"] = lambda node: list(plugin.propagate(node) or ())
    return _Loaded(title=title, **{method: _guarded(call, title) for method, call in calls.items()})


class _Loaded(SimpleNamespace):
    """A user's plug-in, with its methods guarded."""


def title_of(kind: str, plugin: Any) -> str:
    """What an error calls a plug-in that `load` has returned."""
    return plugin.title if isinstance(plugin, _Loaded) else f"the {KINDS[kind][0]} {name_of(plugin)}"


def _guarded(call: Callable[..., Any], title: str) -> Callable[..., Any]:
    def guarded(*arguments: Any) -> Any:
        try:
            return call(*arguments)
        except Stopped:  # the clock ran out in a probe
            raise
        except (Exception, SystemExit) as error:
            if isinstance(error, _NotFound):
                raise
            frames = traceback.extract_tb(error.__traceback__)
            frames = [frame for frame in frames if not frame.filename.startswith((*_OURS, "<"))]  # type: ignore[assignment]
            place = f" at {frames[0].filename}, line {frames[0].lineno}" if frames else ""
            what = "went wrong" if isinstance(error, PluginError) else f"raised {type(error).__name__}"
            raise PluginError(f"{title} {what}{place}: {error}") from error

    return guarded


def _find(kind: str, text: str, built_in: Mapping[str, type]) -> Any:
    source, _, name = text.rpartition(":")
    if not source:
        if text in (offered := installed(kind)):
            return offered[text].load()
        hint = suggestion(text, [*built_in, *offered]) if (built_in or offered) and not text.endswith(".py") else ""
        raise _NotFound(f"{kind}: unknown name {text!r}; {hint or 'write file.py:Class'}")
    if source.endswith(".py") and not Path(source).is_file():
        raise _NotFound(f"there is no file {source}")
    module = module_of(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        raise _NotFound(f"{kind}: {source} defines no {name!r}" + f"; {suggestion(name, classes)}" * bool(classes))
    return getattr(module, name)
