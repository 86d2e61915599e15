"""Writing results whole or not at all."""

import json
import os
import re
import signal
import sys
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import polars as pl

from cpc.errors import InputError
from cpc.spool import Spool

_FORMULA = r"[=+\-@\t\r]"
ESCAPED = f"^'({_FORMULA})"

Content = pl.DataFrame | Spool | Mapping[str, Any] | str | bytes | None
"""None for a file that this result lacks: one left by an earlier result is removed."""


def as_json(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def require_writable(folder: Path) -> None:
    """Fail before long work rather than after it, and create nothing."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"Cannot write to {folder}: {nearest} is not a writable folder. Choose another with --run.")


def write_files(folder: Path | str, files: Mapping[str, Content]) -> list[Path]:
    """Write every file beside its place, then move them in, so that a failure replaces none."""
    staged: dict[Path, Path] = {}
    try:
        for name, content in files.items():
            if content is None:
                continue
            path = Path(folder) / name
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
            _write(staged[path], content)
        with _undisturbed(Path(folder)):
            for path, draft in staged.items():
                draft.replace(path)
            for name in [name for name, content in files.items() if content is None]:
                (Path(folder) / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror or error}. Free some space or choose another folder."
        ) from None
    finally:
        for draft in staged.values():
            if draft.exists():
                draft.unlink()
    return list(staged)


def unescaped(text: str) -> str:
    return re.sub(ESCAPED, r"\1", text)


@contextmanager
def _undisturbed(folder: Path) -> Iterator[None]:
    """Another job's files wait for these, and so does Ctrl-C."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            stack.callback(os.close, handle := os.open(folder, os.O_RDONLY))
            with suppress(OSError):  # Some network drives have no locks.
                fcntl.flock(handle, fcntl.LOCK_EX)
        caught: list[int] = []
        for kind in (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ():
            before = signal.signal(kind, lambda number, _: caught.append(number))
            stack.callback(signal.signal, kind, signal.SIG_DFL if before is None else before)
        yield
    for number in caught[:1]:
        signal.raise_signal(number)


def _as_text_only(table: pl.DataFrame) -> pl.DataFrame:
    """An apostrophe goes before text that a spreadsheet would take for a formula."""

    def risky(texts: pl.Series) -> dict[str, str]:
        found = texts.filter(texts.str.contains(f"^{_FORMULA}") & texts.cast(pl.Float64, strict=False).is_null())
        return {text: f"'{text}" for text in found}

    for column in table.select(pl.selectors.string(include_categorical=True)):
        if changes := risky(column.unique().cast(pl.String)):
            table = table.with_columns(column.cast(pl.String).replace(changes))
    return table.rename(risky(pl.Series(table.columns, dtype=pl.String)))


def _write(path: Path, content: pl.DataFrame | Spool | Mapping[str, Any] | str | bytes) -> None:
    with path.open("wb") as file:
        if isinstance(content, pl.DataFrame | Spool):
            for index, piece in enumerate([content] if isinstance(content, pl.DataFrame) else content):
                _as_text_only(piece).write_csv(file, include_header=not index)
        elif isinstance(content, bytes):
            file.write(content)
        else:
            file.write((content if isinstance(content, str) else as_json(content)).encode())
        file.flush()
        os.fsync(file.fileno())
