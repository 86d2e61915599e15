"""A journal of the sums that a fit has asked for.

A fit is deterministic, so running it again on the recorded sums retraces it at next to no cost, and then goes on
exactly as it would have. No part of the search has to know how to save itself.
"""

import io
import os
import sys
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cpc.arrays import Floats
from cpc.errors import InputError
from cpc.interrupts import stops_deferred
from cpc.io.locks import close_quietly, in_use, open_locked, part_of, turn_in
from cpc.parallel.executors import code_fingerprint
from cpc.progress import Progress

SAVE_SECONDS = 5.0
_OPENING = b"cpc checkpoint\n"
_finished: dict[Path, os.stat_result] = {}
"""The files in which this process has brought a fit to its end."""


class Checkpoint:
    """The file has three lines, which say what it belongs to, and then entries: length, checksum, two arrays."""

    def __init__(self, path: Path, subject: Callable[[], str], progress: Progress) -> None:
        self._path, self._subject, self._progress = path, subject, progress
        self._recorded: deque[bytes] = deque()
        self._unsaved: list[bytes] = []
        self._file: BinaryIO | None = None
        """The file at the path, held against other jobs, once this fit has read or written it."""
        self._is_begun = False
        self._due = time.monotonic() + SAVE_SECONDS

    @property
    def is_saved(self) -> bool:
        """Whether the file at the path is this fit's."""
        try:
            return self._file is not None and os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())
        except (OSError, ValueError):
            return False

    @property
    def is_replaying(self) -> bool:
        return bool(self._recorded)

    def start(self, *, resume: bool) -> None:
        """Continue from a stopped fit's file, or set it aside. One that a running fit holds is left alone."""
        with turn_in(self._path.parent):
            if in_use(self._path):
                self._give_way()
            elif not os.path.lexists(self._path):
                if resume:
                    self._progress.note(f"There is no {self._path}, so the fit starts from the beginning")
            elif resume:
                self._hold()
            else:
                _set_aside(self._path, self._progress)
        if self._file:
            self._load(self._file)

    def recall(self, question: Floats, compute: Callable[[], Floats]) -> Floats:
        if self._recorded:
            entry = self._recorded.popleft()
            stream = io.BytesIO(entry)
            asked, answer = np.load(stream), np.load(stream)
            # Another processor rounds the optimiser's own steps differently.
            if asked.shape == question.shape and np.allclose(asked, question, rtol=1e-9, atol=1e-11, equal_nan=True):
                self._unsaved.append(entry)
                return answer
            self._progress.note(
                f"The fit leaves its checkpoint {len(self._recorded) + 1:,} evaluations before its end."
            )
            self._recorded.clear()
        answer, stream = compute(), io.BytesIO()
        if self._due < np.inf:
            np.save(stream, question)
            np.save(stream, answer)
            self._unsaved.append(stream.getvalue())
        if time.monotonic() >= self._due:
            self._save()
        return answer

    def close(self) -> None:
        if self._file:
            close_quietly(self._file)

    def _give_way(self) -> None:
        self._due = np.inf
        self._progress.note(
            f"Another fit is running with {self._path}, so this one keeps no checkpoint. The fit that ends last "
            "replaces the other's results; to keep both, give each its own --run."
        )

    def _hold(self) -> None:
        try:
            self._file = open_locked(self._path, "r+b" if os.access(self._path, os.W_OK) else "rb")
        except OSError as error:
            raise InputError(
                f"Cannot read {self._path}: {error.strerror}. Leave out --resume to start afresh."
            ) from None

    def _load(self, stream: BinaryIO) -> None:
        problems = ("is not a checkpoint", "is from another version of cpc", "is of another model, settings or data")
        for line, problem in zip(self._header(), problems, strict=True):
            if stream.readline() != line:
                raise InputError(f"{self._path} {problem}. Restore that, or leave out --resume to start afresh.")
        # A kill can leave the last entry torn.
        while len(prefix := stream.read(8)) == 8:
            entry = stream.read(int.from_bytes(prefix[:4]))
            if not entry or prefix != _prefix(entry):
                break
            self._recorded.append(entry)
        self._progress.note(f"Resuming from {self._path}, after {len(self._recorded):,} evaluations")

    def _header(self) -> list[bytes]:
        return [_OPENING, f"{code_fingerprint()}\n".encode(), f"{self._subject()}\n".encode()]

    def _save(self) -> None:
        entries = b"".join(_prefix(entry) + entry for entry in self._unsaved)
        self._unsaved.clear()
        try:
            if self._file and self._is_begun:
                _append(self._file, entries)
            else:
                self._begin(b"".join(self._header()) + entries)
        except OSError as error:
            self._progress.note(f"Cannot write {self._path}: {error.strerror}. The fit goes on without checkpoints.")
            self._due = np.inf
        if self._due < np.inf:
            self._due = time.monotonic() + SAVE_SECONDS

    def _begin(self, content: bytes) -> None:
        """Put a new file in place, which also holds whatever was replayed, unless another fit has got there first."""
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with stops_deferred() as stop_if_asked, turn_in(self._path.parent, stop_if_asked):
            if not self.is_saved and os.path.lexists(self._path):
                if in_use(self._path):
                    self._give_way()
                    return
                _set_aside(self._path, self._progress)
            part = part_of(self._path)
            try:
                with part.open("wb") as file:
                    _append(file, content)
                if sys.platform == "win32":  # which replaces no open file
                    self.close()
                part.replace(self._path)
            finally:
                part.unlink(missing_ok=True)
            self.close()
            self._file, self._is_begun = open_locked(self._path, "ab"), True


@contextmanager
def checkpointing(
    path: Path | None, subject: Callable[[], str], progress: Progress, *, resume: bool
) -> Iterator[Checkpoint | None]:
    """`subject` names the model, settings and data. The caller must `discard` the file once the fit is safe."""
    if path is None:
        if resume:
            raise InputError("There is nothing to resume from. Name the `checkpoint` file.")
        yield None
        return
    checkpoint = Checkpoint(path, subject, progress)
    _finished.pop(path, None)
    try:
        checkpoint.start(resume=resume)
    except BaseException:
        checkpoint.close()
        raise
    try:
        yield checkpoint
        if checkpoint.is_saved:
            _finished[path] = path.stat()
    except BaseException:
        if checkpoint.is_saved:
            progress.note(f"The work so far is in {path}; --resume continues it")
        raise
    finally:
        checkpoint.close()


def discard(path: Path) -> None:
    """Remove the checkpoint of a fit that this process has finished. Another job's stays, running or stopped."""
    if own := _finished.pop(path, None):
        with suppress(OSError), turn_in(path.parent):
            if os.path.samestat(own, path.stat()) and not in_use(path):
                path.unlink()


def _append(file: BinaryIO, content: bytes) -> None:
    file.write(content)
    file.flush()
    os.fsync(file.fileno())


def _set_aside(path: Path, progress: Progress) -> None:
    """A forgotten --resume must not cost the work."""
    try:
        kept = path.replace(path.with_name(f"{path.name}.previous"))
    except OSError as error:
        raise InputError(f"Cannot move {path} aside: {error.strerror}. Remove it, or choose another folder.") from None
    progress.note(f"Starting afresh. A stopped fit's checkpoint is now {kept}; to use it, rename it back and --resume")


def _prefix(entry: bytes) -> bytes:
    return len(entry).to_bytes(4) + zlib.crc32(entry).to_bytes(4)
