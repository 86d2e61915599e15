"""Writing results whole or not at all."""

import json
import os
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from cpc.errors import InputError

Content = pl.DataFrame | Mapping[str, Any] | str | None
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


def _write(path: Path, content: pl.DataFrame | Mapping[str, Any] | str) -> None:
    with path.open("wb") as file:
        if isinstance(content, pl.DataFrame):
            content.write_csv(file)
        else:
            file.write((content if isinstance(content, str) else as_json(content)).encode())
        file.flush()
        os.fsync(file.fileno())
