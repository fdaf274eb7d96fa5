"""Progress bars on standard error, shown only inside `show_progress`."""

import sys
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from datetime import timedelta
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

Item = TypeVar("Item")

# A log gets a line this often while something moves, and every sixth time while nothing does.
_LOG_SECONDS, _QUIET_LINES = 5.0, 6
_DISPLAY: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def show_progress() -> Iterator[None]:
    """Show a bar for every loop that is tracked inside this context.

    A file cannot redraw a bar, so it gets a line every few seconds instead.
    """
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    console = Console(stderr=True)
    display = Progress(*columns, console=console, redirect_stdout=False, redirect_stderr=False)
    done = threading.Event()
    log = threading.Thread(target=_log, args=(display, done), daemon=True)
    with display, _displaying(display):
        log.start()
        try:
            yield
        finally:
            done.set()
            log.join()


def _log(display: Progress, done: threading.Event) -> None:
    file, start, last, quiet = display.console.file, display.get_time(), None, 0
    while not display.console.is_interactive and not done.wait(_LOG_SECONDS):
        running = [task for task in display.tasks if task.completed != task.total]
        state = "; ".join(f"{t.description} {t.completed:.0f}/{t.total or 0:.0f}" for t in running)
        quiet = 0 if state != last else (quiet + 1) % _QUIET_LINES
        if not quiet:
            elapsed = timedelta(seconds=round(display.get_time() - start))
            print(f"[{elapsed}] {state or 'working'}", file=file, flush=True)
        last = state


def hide_progress() -> AbstractContextManager[None]:
    """Show no bars inside this context, as on a worker."""
    return _displaying(None)


@contextmanager
def _displaying(display: Progress | None) -> Iterator[None]:
    token = _DISPLAY.set(display)
    try:
        yield
    finally:
        _DISPLAY.reset(token)


def is_shown() -> bool:
    """Whether progress is shown here."""
    return _DISPLAY.get() is not None


def tell(text: str) -> None:
    """Write a line above the bars; where there are none, as on a worker, to standard error."""
    if (display := _DISPLAY.get()) is None:
        print(text, file=sys.stderr, flush=True)
    else:
        display.console.print(text, markup=False, highlight=False, soft_wrap=True)


def track(items: Iterable[Item], label: str, total: int) -> Iterator[Item]:
    """The items, advancing a bar as each is done."""
    display = _DISPLAY.get()
    if display is None:
        yield from items
        return
    task = display.add_task(label, total=total)
    for item in items:
        yield item
        display.advance(task)
    display.update(task, completed=total)


def show_until_done(label: str, future: Future[Any]) -> None:
    """Show a bar for one long task that runs elsewhere."""
    if (display := _DISPLAY.get()) is not None:
        task = display.add_task(label, total=1)
        future.add_done_callback(lambda _: display.advance(task))
