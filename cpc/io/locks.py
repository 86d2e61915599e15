"""Telling a running job's files from those that a stopped job left behind.

A job holds a lock on each file that it is still writing, and the system frees the lock however the job ends. Windows
needs no lock, as it moves no open file.
"""

import os
import re
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, BinaryIO

_PART = re.compile(r"\..+\.[0-9a-f]{32}\.part", re.DOTALL)
_ABANDONED_SECONDS = 24 * 3600


def lock(handle: int) -> bool | None:
    """Lock an open file until it is closed. Return False if another job has it, and None where there are no locks."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # as on some network drives
        return None
    return True


def in_use(path: Path) -> bool | None:
    """Return whether a running job holds this file, or None if that cannot be told."""
    if sys.platform == "win32":
        try:
            path.rename(path)
        except OSError as error:
            return isinstance(error, PermissionError)
        return False
    try:
        # Network drives lock only what is open for writing.
        with path.open("r+b" if os.access(path, os.W_OK) else "rb") as file:
            is_free = lock(file.fileno())
    except OSError:
        return None
    return None if is_free is None else not is_free


@contextmanager
def turn_in(folder: Path, while_waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Keep other jobs from creating, moving or removing files in this folder for a moment."""
    with ExitStack() as stack:
        try:
            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
        except OSError:  # Windows opens no folder.
            pass
        else:
            while lock(handle) is False:
                while_waiting()
                time.sleep(0.005)
        yield


def part_of(path: Path) -> Path:
    """Return a new hidden name beside this file, of the kind that `sweep` removes."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")


def open_locked(path: Path, mode: str) -> BinaryIO:
    """Open a file in a binary mode, and hold it until it is closed. Call it within `turn_in`."""
    file: BinaryIO = path.open(mode)  # type: ignore[assignment]
    lock(file.fileno())
    return file


def close_quietly(file: IO[bytes]) -> None:
    """Close a file whose failure is already known: after a failed write, closing fails again."""
    with suppress(OSError):
        file.close()


def sweep(folder: Path) -> None:
    """Remove the parts that killed jobs left in a folder and those just below it. Call it within `turn_in`."""
    with suppress(OSError):
        for part in [*folder.glob(".*.part"), *folder.glob("*/.*.part")]:
            with suppress(OSError):
                if _PART.fullmatch(part.name) and _is_abandoned(part):
                    part.unlink()


def _is_abandoned(part: Path) -> bool:
    # On Windows, a running job has closed the parts that it has finished.
    held = None if sys.platform == "win32" else in_use(part)
    return time.time() - part.stat().st_mtime > _ABANDONED_SECONDS if held is None else not held
