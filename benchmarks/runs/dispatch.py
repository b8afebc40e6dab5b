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

LIVE_INTERVAL = 0.1  # seconds between two updates of a bar that is watched
LOG_INTERVAL = 30.0  # and of one in a log
POLL_SECONDS = 2  # a cluster's workers come and go while nothing ends


class LostTask(NamedTuple):
    """What a task gives when its worker has died, or it could not be sent there."""

    message: str


def error_line(error: BaseException) -> str:
    """An error as one line for a table."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split())


def _outcome(future: Future[Any]) -> Any:
    try:
        return future.result()
    except Exception as error:
        return LostTask(f"its worker was lost: {error_line(error)}")


def completed(
    tasks: Iterator[Task], submit: Callable[[Task], Future[Any]], workers: Workers
) -> Iterator[tuple[Task, Any]]:
    """Each task with what it returned, or a `LostTask`, as they end. A task is submitted only when there is room."""
    pending: dict[Future[Any], Task] = {}
    try:
        while True:
            while len(pending) < workers.capacity():
                task = next(tasks, None)
                if task is None:
                    break
                pending[submit(task)] = task
            if not pending:
                return

            ended, _ = wait(pending, timeout=POLL_SECONDS, return_when=FIRST_COMPLETED)
            for future in ended:
                yield pending.pop(future), _outcome(future)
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

    in_notebook = "ipykernel" in sys.modules
    is_watched = sys.stderr.isatty() or in_notebook
    interval = LIVE_INTERVAL if is_watched else LOG_INTERVAL
    stream = {"file": sys.stdout} if in_notebook else {}  # a notebook paints standard error red
    with tqdm(total=total, initial=done, unit="run", mininterval=interval, **stream) as bar:
        yield bar.update
