"""Keeps workers busy, and shows how far they have come."""

from __future__ import annotations

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple, TypeVar

from boxdro.benchmarks.runs.workers import Workers
from boxdro.problems.errors import InputError

Task = TypeVar("Task")

LIVE_INTERVAL, LOG_INTERVAL = 0.1, 30.0  # seconds between two updates of a bar that is watched, and of one in a log
POLL_SECONDS = 2  # a cluster's workers come and go while nothing ends


class LostTask(NamedTuple):
    """What a task gives when its worker has died, or it could not be sent there."""

    message: str


def described(error: BaseException) -> str:
    """An error as one line for a table."""
    return " ".join((str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}").split())


def completed(
    tasks: Iterator[Task], submit: Callable[[Task], Future[Any]], workers: Workers
) -> Iterator[tuple[Task, Any]]:
    """Each task with what it returned, as they end. A task is submitted only when there is room for it."""
    pending: dict[Future[Any], Task] = {}
    try:
        while True:
            while len(pending) < workers.width() and (task := next(tasks, None)) is not None:
                pending[submit(task)] = task
            if not pending:
                return
            for future in wait(pending, timeout=POLL_SECONDS, return_when=FIRST_COMPLETED).done:
                try:
                    outcome = future.result()
                except Exception as error:
                    outcome = LostTask(f"its worker was lost: {described(error)}")
                yield pending.pop(future), outcome
    except OSError as error:
        raise InputError(f"the scheduler or the workers were lost ({error}); the same command resumes") from None


@contextlib.contextmanager
def progress_bar(total: int | None, shown: bool, done: int = 0) -> Iterator[Callable[[], Any]]:
    """Yields the function to call after each run. A notebook gets a widget, or without ipywidgets one line of text."""
    if not shown:
        yield lambda: None
        return
    with warnings.catch_warnings(action="ignore"):  # tqdm's advice to install ipywidgets
        from tqdm.auto import tqdm

    watched = sys.stderr.isatty() or "ipykernel" in sys.modules
    stream = {"file": sys.stdout} if "ipykernel" in sys.modules else {}  # a notebook paints standard error red
    with tqdm(
        total=total, initial=done, unit="run", mininterval=LIVE_INTERVAL if watched else LOG_INTERVAL, **stream
    ) as bar:
        yield bar.update
