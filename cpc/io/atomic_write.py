"""Writing results whole or not at all."""

import errno
import io
import json
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl

from cpc.errors import InputError, listing
from cpc.interrupts import stops_deferred
from cpc.io.locks import close_quietly, open_locked, part_of, sweep, turn_in
from cpc.io.spill import SpillTable

_FORMULA = r"[=+\-@\t\r]"
ESCAPED = f"^'({_FORMULA})"
_REMEDIES = dict.fromkeys((errno.ENOSPC, errno.EDQUOT), "Free some space, or choose another folder.")
_REMEDIES |= dict.fromkeys((errno.EEXIST, errno.ENOTDIR), "A file has the name of its folder. Move that file away.")
_REMEDIES |= dict.fromkeys(
    (errno.EACCES, errno.EPERM, errno.EBUSY), "Close any program that has it open, and check the permissions."
)
_REMEDIES |= {errno.EISDIR: "Move that folder away.", errno.EFBIG: "Raise the limit on a file's size."}

Content = pl.DataFrame | SpillTable | Mapping[str, Any] | str | bytes | None
"""None for a file that this result lacks: one left by an earlier result is removed."""


def as_json(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def require_writable(folder: Path, remedy: str = "Choose another with --run.") -> None:
    """Fail before long work rather than after it, and create nothing."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (os.access(nearest, os.W_OK | os.X_OK) and nearest.is_dir()):
        raise InputError(f"Cannot write to {folder}: {nearest} is not a writable folder. {remedy}")


def write_files(folder: Path | str, files: Mapping[str, Content]) -> list[Path]:
    """Write every file beside its place and then move them in, so that all are replaced or none. Return their paths."""
    folder, parts = Path(folder), dict[Path, Path | None]()
    with stops_deferred() as stop_if_asked, ExitStack() as stack:
        with _naming(folder):
            folder.mkdir(parents=True, exist_ok=True)
        with turn_in(folder, stop_if_asked):
            sweep(folder)
        for name, content in files.items():
            parts[path := folder / name] = None
            if content is None:
                continue
            with _naming(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                parts[path] = part = part_of(path)
                stack.callback(_discard, part)
                with turn_in(folder, stop_if_asked):
                    stack.callback(close_quietly, file := open_locked(part, "wb"))
                _write(file, content, stop_if_asked)
                if sys.platform == "win32":  # which moves no open file
                    file.close()
        stop_if_asked()
        with turn_in(folder, stop_if_asked):
            _move_in(parts)
    return [path for path, part in parts.items() if part]


def unescaped(text: str) -> str:
    return re.sub(ESCAPED, r"\1", text)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Turn a failure to write this file into a message with its name, the cause and the remedy."""
    try:
        yield
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Check the disk, or choose another folder.")
        raise InputError(f"Cannot write {path}: {error.strerror or error}. {remedy}") from None


def _move_in(parts: Mapping[Path, Path | None]) -> None:
    """Put each part in its file's place, and remove a file that has none. If one fails, undo the others."""
    earlier: dict[Path, Path | None] = {}
    try:
        for path, part in parts.items():
            with _naming(path):
                if part is None and not path.is_file():
                    continue
                earlier[path] = _kept(path)
                if part:
                    part.replace(path)
                else:
                    path.unlink(missing_ok=True)
    except InputError as error:
        lost = [path.name for path, copy in earlier.items() if not _restored(path, copy)]
        outcome = f"{listing(lost)} could not be put back, so run it again." if lost else "No file was replaced."
        raise InputError(f"{error} {outcome}") from None
    finally:
        for copy in filter(None, earlier.values()):
            _discard(copy)


def _kept(path: Path) -> Path | None:
    """Give a file a second, hidden name from which it can be restored. Return that, or None if there is no file."""
    if not os.path.lexists(path):
        return None
    if path.is_dir():
        raise IsADirectoryError(errno.EISDIR, "a folder has that name")
    copy = part_of(path)
    try:
        os.link(path, copy)  # A reader never finds the file missing.
    except OSError:
        path.replace(copy)
    return copy


def _restored(path: Path, copy: Path | None) -> bool:
    """Put back what `_kept` found, and return whether that worked."""
    try:
        if copy is None:
            path.unlink(missing_ok=True)
        elif not (path.exists() and path.samefile(copy)):
            copy.replace(path)
    except OSError:
        return False
    return True


def _discard(part: Path) -> None:
    with suppress(OSError):
        part.unlink()


def _as_text_only(table: pl.DataFrame) -> pl.DataFrame:
    """An apostrophe goes before text that a spreadsheet would take for a formula."""

    def risky(texts: pl.Series) -> dict[str, str]:
        found = texts.filter(texts.str.contains(f"^{_FORMULA}") & texts.cast(pl.Float64, strict=False).is_null())
        return {text: f"'{text}" for text in found}

    for column in table.select(pl.selectors.string(include_categorical=True)):
        if changes := risky(column.unique().cast(pl.String)):
            table = table.with_columns(column.cast(pl.String).replace(changes))
    return table.rename(risky(pl.Series(table.columns, dtype=pl.String)))


def _write(
    file: BinaryIO, content: pl.DataFrame | SpillTable | Mapping[str, Any] | str | bytes, between: Callable[[], None]
) -> None:
    """Write the content through to the disk, and call `between` before each piece of a table."""
    if isinstance(content, pl.DataFrame | SpillTable):
        for index, piece in enumerate([content] if isinstance(content, pl.DataFrame) else content):
            between()
            # Were Polars to write the file itself, its errors would not say what kind they are.
            _as_text_only(piece).write_csv(text := io.BytesIO(), include_header=not index)
            file.write(text.getbuffer())
    elif isinstance(content, bytes):
        file.write(content)
    else:
        file.write((content if isinstance(content, str) else as_json(content)).encode())
    file.flush()
    os.fsync(file.fileno())
