"""A sweep: the objective and the time against δ, or against a varied number where the lattice is fixed."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from boxdro.benchmarks.sweep.columns import varied_keys
from boxdro.benchmarks.sweep.folder import Sweep
from boxdro.benchmarks.tables import Row
from boxdro.bnb.result import CONCLUSIVE
from boxdro.bnb.settings import Settings
from boxdro.plots.lettering import fitted
from boxdro.plots.style import DASHES, colour, legend, logarithmic
from boxdro.problems.errors import InputError

BRACKET_SECONDS = 5.0
BRACKETS, LABELS = 4, 12  # the most that are solved for, and that are named


def _width(row: Row) -> float | None:
    return None if row["delta"] is None else max(map(float, str(row["delta"]).split("x")))


def _case(row: Row, without: str = "") -> str:
    return ", ".join(f"{key} = {row[key]:g}" for key in varied_keys(row) if key not in (without, "lipschitz"))


def draw(figure: Figure, sweep: Sweep) -> None:
    if not (rows := [row for row in sweep.rows() if row["status"] != "error"]):
        raise InputError(f"{sweep.folder} has no finished run to draw")
    varied = next((key for row in rows for key in varied_keys(row)), "")
    across = "" if len({_width(row) for row in rows} - {None}) > 1 or not varied else varied
    series: dict[tuple[str, str], list[tuple[float, Row]]] = {}
    for row in rows:
        if (x := row.get(across) if across else _width(row)) is not None:
            model = row["model"] + (
                f", L = {row['lipschitz']:g}" if "lipschitz" in row and across != "lipschitz" else ""
            )
            series.setdefault((model if row["delta"] else "real-valued edges", _case(row, across)), []).append((x, row))
    left, right = figure.subplots(1, 2)
    cases, models = (list(dict.fromkeys(key[part] for key in series)) for part in (1, 0))
    handles: dict[str, Any] = {}
    for (model, case), points in series.items():
        points.sort(key=lambda point: point[0])
        shade = colour(cases.index(case) if len(cases) > 1 else models.index(model))
        style = {"color": shade, "linestyle": DASHES[models.index(model) % 4], "marker": "o" * (len(points) <= 40)}
        xs, objectives = (
            [x for x, _ in points],
            [float("nan") if row["objective"] is None else row["objective"] for _, row in points],
        )
        (line,) = left.plot(xs, objectives, **style)
        right.plot(xs, [row["seconds"] for _, row in points], **style)
        if len(series) <= LABELS:
            handles[", ".join(filter(None, (model, case)))] = line
        for x, row in points:
            if row["status"] == "infeasible":
                floor = {"transform": left.get_xaxis_transform(), "color": shade, "markersize": 7, "clip_on": False}
                (handles["infeasible"],) = left.plot(x, 0, "X", **floor)
            if row["objective"] is not None and (row["status"] not in CONCLUSIVE or not row["robust"]):
                label, marker = ("stopped early", "s") if row["robust"] else ("not robust", "x")
                (handles[label],) = left.plot(
                    x, row["objective"], marker, color="black", fillstyle="none", markersize=6
                )
    for case, (objective, bound) in ({} if across else _brackets(sweep, rows)).items():
        bracket(left, objective, bound, colour(cases.index(case)) if len(cases) > 1 and case in cases else "black")
        label = f"continuous optimum in [{min(objective, bound):.6g}, {max(objective, bound):.6g}]"
        handles["continuous optimum" if len(cases) > 1 else label] = Line2D(
            [], [], color="black", linestyle=":", linewidth=1
        )
    finish(left, right, across)
    left.set_ylabel(fitted(sweep.problem.maximize or sweep.problem.minimize or "objective", 36))
    if handles:
        legend(figure, handles, 3)


def bracket(axes: Any, objective: float, bound: float, shade: str) -> None:
    axes.axhspan(bound, objective, color=shade, alpha=0.15, linewidth=0)
    axes.axhline(bound, color=shade, linestyle=":", linewidth=1)


def finish(left: Any, right: Any, across: str = "") -> None:
    for axes, label in ((left, "objective"), (right, "seconds")):
        axes.set(xlabel=fitted(across, 44) or "lattice width δ", ylabel=label)
        if not across and axes.lines:
            logarithmic(axes, "x")
            axes.invert_xaxis()
    if right.lines:
        logarithmic(right, "y")


def _brackets(sweep: Sweep, rows: list[Row]) -> dict[str, tuple[float, float]]:
    """From the sweep's runs with real-valued edges; a sweep of few cases that has none gets them solved here."""
    found = {_case(row): (row["objective"], row["bound"]) for row in rows if row["delta"] is None}
    missing = {_case(row): row for row in rows if _case(row) not in found}
    for case, row in missing.items() if len(missing) <= BRACKETS else ():
        from boxdro.bnb.solve import solve

        if problem := sweep.result(row).problem:
            result = solve(problem, Settings(continuous=True, time_limit=BRACKET_SECONDS))
            found[case] = result.objective, result.bound
    return {case: pair for case, pair in found.items() if None not in pair}
