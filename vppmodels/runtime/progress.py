"""Progress bars on standard error, shown only inside `show_progress`."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

Item = TypeVar("Item")

_DISPLAY: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def show_progress() -> Iterator[None]:
    """Show a bar for every loop that is tracked inside this context."""
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    console = Console(stderr=True)
    display = Progress(*columns, console=console, redirect_stdout=False, redirect_stderr=False)
    with display, _displaying(display):
        yield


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
