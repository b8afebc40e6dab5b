"""Records of a search: JSON Lines as it goes, and its tree as a graph."""

from __future__ import annotations

import dataclasses
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from boxdro.bnb.plugins.events import Event
from boxdro.problems.errors import InputError
from boxdro.problems.input.files import PathLike, atomic, read_text

if TYPE_CHECKING:
    import networkx

LARGEST_TRACE = 4 << 30  # bytes
_KEYS = [field.name for field in dataclasses.fields(Event)]


def _record(event: Event) -> dict[str, Any]:
    record = {key: getattr(event, key) for key in _KEYS}
    if event.decision is not None:
        kind = type(event.decision).__name__.lower()
        record["decision"] = {"kind": kind, **vars(event.decision)}
    return record


def _storable(value: Any) -> Any:
    """A disjunction's coefficients, NumPy's numbers, and a rule's fractions."""
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else float(value)


def _json(value: Any) -> str:
    return json.dumps(value, default=_storable)


class TraceWriter:
    """Writes a whole line for each node at once, so that the file can be followed and survives a kill."""

    def __init__(self, path: PathLike) -> None:
        self._path = path
        try:
            self._file = open(path, "wb", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    def notify(self, event: Event) -> None:
        try:
            line = _json(_record(event)).encode() + b"\n"
            while line:  # a disk that fills up takes a part of it without an error
                written = self._file.write(line)
                line = line[written:]
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None

    def close(self) -> None:
        self._file.close()


class Tree:
    """An observer that keeps the search tree. `records` holds a dictionary for each node, as a trace's lines do."""

    def __init__(self) -> None:
        self.records: list[dict[str, Any]] = []

    def notify(self, event: Event) -> None:
        self.records.append(json.loads(_json(_record(event))))

    @classmethod
    def load(cls, path: PathLike) -> Tree:
        """The tree of a trace file. A last line that was cut short is left out."""
        *lines, last = read_text(path, LARGEST_TRACE).split("\n")
        if last.endswith("}"):
            lines.append(last)
        tree = cls()
        for number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            try:
                stored = json.loads(line)
                tree.records.append({key: stored[key] for key in _KEYS})
            except (ValueError, KeyError, TypeError):
                raise InputError(f"{path}: line {number} is not a node of a trace; write one with --trace") from None
        return tree

    def graph(self) -> networkx.DiGraph:
        """Nodes by number, with the records' values; an edge carries the decision and the side that it stands for."""
        import networkx

        graph = networkx.DiGraph()
        for record in self.records:
            attributes = {key: value for key, value in record.items() if value is not None}
            attributes.pop("decision", None)
            node = attributes.pop("node")
            graph.add_node(node, **attributes)
            if record["parent"] is not None:
                graph.add_edge(record["parent"], node, decision=_json(record["decision"]), side=record["side"])
        return graph

    def save(self, path: PathLike) -> None:
        """Writes the graph as GraphML."""
        import networkx

        with atomic(path) as temporary:
            networkx.write_graphml(self.graph(), temporary)
