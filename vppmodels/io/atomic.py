"""Replaces several files of a folder together, or not at all."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from vppmodels.errors import InputError


def write_together(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write each file into ``folder``, in the order given, touching no other file there.

    Everything is first written beside its place and then renamed, so an interrupt or a full disk
    leaves the folder as it was.
    """
    created: list[Path] = []
    try:
        created = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".vppmodels-", dir=folder) as staging:
            new, old = Path(staging, "new"), Path(staging, "old")
            for name, content in contents.items():
                _write(new / name, content)
                _keep(folder / name, old / name)
            with _signals_deferred():
                _swap(list(contents), folder, new, old)
        created = []
    except OSError as error:
        path = error.filename2 or error.filename or folder
        place = folder if ".vppmodels-" in str(path) else path
        reason = "it is a file, not a folder" if folder.is_file() else error.strerror or error
        raise InputError(f"{place}: cannot write here: {reason}; nothing was changed") from error
    finally:
        for path in created:
            with suppress(OSError):
                path.rmdir()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def _keep(current: Path, backup: Path) -> None:
    if current.is_file():
        backup.parent.mkdir(parents=True, exist_ok=True)
        try:
            os.link(current, backup)
        except OSError:  # a file system without hard links
            shutil.copy2(current, backup)


def _swap(names: list[str], folder: Path, new: Path, old: Path) -> None:
    placed = []
    try:
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            os.replace(new / name, folder / name)
            placed.append(name)
    except BaseException:
        for name in placed:
            if (old / name).exists():
                os.replace(old / name, folder / name)
            else:
                (folder / name).unlink()
        raise


@contextmanager
def _signals_deferred() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: received.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for caught in received:
            signal.raise_signal(caught)
