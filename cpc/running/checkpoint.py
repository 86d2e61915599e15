"""A journal of the sums that a fit has asked for.

A fit is deterministic, so running it again on the recorded sums retraces it at next to no cost, and then goes on
exactly as it would have. No part of the search has to know how to save itself.
"""

import io
import os
import time
import uuid
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from cpc.arrays import Floats
from cpc.errors import InputError
from cpc.progress import Progress
from cpc.running.sites import code_fingerprint

SAVE_SECONDS = 5.0
_OPENING = b"cpc checkpoint\n"


class Checkpoint:
    """The file has three lines, which say what it belongs to, and then entries: length, checksum, two arrays."""

    def __init__(self, path: Path, subject: Callable[[], str], progress: Progress) -> None:
        self._path, self._subject, self._progress = path, subject, progress
        self._recorded: deque[bytes] = deque()
        self._unsaved: list[bytes] = []
        self._file: BinaryIO | None = None
        self._due = time.monotonic() + SAVE_SECONDS
        self.is_saved = False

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

    def load(self) -> None:
        try:
            stream = io.BytesIO(self._path.read_bytes())
        except OSError as error:
            raise InputError(
                f"Cannot read {self._path}: {error.strerror}. Leave out --resume to start afresh."
            ) from None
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
        self.is_saved = True
        self._progress.note(f"Resuming from {self._path}, after {len(self._recorded):,} evaluations")

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _header(self) -> list[bytes]:
        return [_OPENING, f"{code_fingerprint()}\n".encode(), f"{self._subject()}\n".encode()]

    def _save(self) -> None:
        """The first time into a new file, which also holds whatever was replayed."""
        draft = None if self._file else self._path.with_name(f".{self._path.name}.{uuid.uuid4().hex}.part")
        try:
            if draft:
                draft.parent.mkdir(parents=True, exist_ok=True)
                self._file = draft.open("wb", buffering=0)
                self._file.write(b"".join(self._header()))
            assert self._file
            self._file.write(b"".join(_prefix(entry) + entry for entry in self._unsaved))
            os.fsync(self._file.fileno())
            if draft:
                self._file.close()  # Windows moves no open file.
                self._file = draft.replace(self._path).open("ab", buffering=0)
            self.is_saved, self._due = True, time.monotonic() + SAVE_SECONDS
        except OSError as error:
            self._progress.note(f"Cannot write {self._path}: {error.strerror}. The fit goes on without checkpoints.")
            self._due = np.inf
            if draft and draft.exists():
                draft.unlink()
        self._unsaved.clear()


@contextmanager
def checkpointing(
    path: Path | None, subject: Callable[[], str], progress: Progress, *, resume: bool
) -> Iterator[Checkpoint | None]:
    """`subject` names the model, settings and data. The file stays, for the caller to remove once the fit is safe."""
    if path is None:
        if resume:
            raise InputError("There is nothing to resume from. Name the `checkpoint` file.")
        yield None
        return
    checkpoint = Checkpoint(path, subject, progress)
    if resume and path.exists():
        checkpoint.load()
    elif resume:
        progress.note(f"There is no {path}, so the fit starts from the beginning")
    elif path.exists():
        _set_aside(path, progress)
    try:
        yield checkpoint
    except BaseException:
        if checkpoint.is_saved:
            progress.note(f"The work so far is in {path}; --resume continues it")
        raise
    finally:
        checkpoint.close()


def _set_aside(path: Path, progress: Progress) -> None:
    """A forgotten --resume must not cost the work."""
    try:
        kept = path.replace(path.with_name(f"{path.name}.previous"))
    except OSError as error:
        raise InputError(f"Cannot move {path} aside: {error.strerror}. Remove it, or choose another folder.") from None
    progress.note(f"Starting afresh. A stopped fit's checkpoint is now {kept}; to use it, rename it back and --resume")


def _prefix(entry: bytes) -> bytes:
    return len(entry).to_bytes(4) + zlib.crc32(entry).to_bytes(4)
