"""The files of a pattern such as `receipts/*.csv`, as one table."""

import hashlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import polars as pl

from cpc.data.casts import in_natural_order
from cpc.data.readers.cells import decimal_commas, typed_columns
from cpc.data.readers.context import ROW, Reading, folded
from cpc.errors import counted, listing
from cpc.io.file_patterns import files_at


def read_several(reading: Reading, cells_of: Callable[[Reading], pl.DataFrame]) -> pl.DataFrame:
    """Return the files' cells one below another. `ROW` counts on through them, and `reading.parts` says how."""
    paths = [*map(Path, in_natural_order(map(str, files_at(reading.path))))]
    if not paths:
        raise reading.error(f"no file matches this pattern. Paths are relative to {reading.relative_to}.")
    parts = [replace(reading, path=path, form=[], parts=[]) for path in paths]
    frames = {part.path: cells for part in parts if (cells := _unless_empty(cells_of(part), part)) is not None}
    if not frames:
        return pl.DataFrame({ROW: []})
    _refuse_copies([*frames], reading)
    commas = [part for part in parts if part.path in frames and decimal_commas(frames[part.path], part)]
    for part in commas if len(commas) < len(frames) else ():  # The table as a whole has one decimal mark.
        numbers = typed_columns(frames[part.path], part).select(pl.selectors.numeric())
        frames[part.path] = frames[part.path].with_columns(numbers)
    stacked, before = [], 0
    for path, frame in zip(frames, _with_the_same_names(frames, reading), strict=True):
        reading.parts.append((before, path))
        stacked.append(frame.with_columns(pl.col(ROW).cast(pl.Int64) + before))
        before = stacked[-1][ROW][-1]
    forms = dict.fromkeys(form for part in parts for form in part.form)
    reading.form.extend([counted(len(frames), "file", "files"), *forms])
    reading.note(f"read {listing((path.name for path in frames), 4)} as one table.")
    return pl.concat(stacked, how="diagonal_relaxed")


def _unless_empty(cells: pl.DataFrame, part: Reading) -> pl.DataFrame | None:
    if cells.is_empty():
        part.note("it has no rows of data.")
        return None
    return cells


def _refuse_copies(paths: list[Path], reading: Reading) -> None:
    seen: dict[bytes, Path] = {}
    for path in paths:
        with path.open("rb") as file:
            first = seen.setdefault(hashlib.file_digest(file, "sha256").digest(), path)
        if first != path:
            raise reading.error(f"{path} is a copy of {first}, so its rows would count twice. Remove one of them.")


def _with_the_same_names(frames: dict[Path, pl.DataFrame], reading: Reading) -> list[pl.DataFrame]:
    """A column keeps its first spelling. One that the spec names must be in every file."""
    firsts: dict[str, tuple[str, Path]] = {}
    for path, frame in frames.items():
        firsts = {folded(name): (name, path) for name in frame.columns} | firsts
    renamed = []
    for path, frame in frames.items():
        own = [*map(folded, frame.columns)]
        for name, other in (first for key, first in firsts.items() if key not in own):
            if name in reading.mentioned:
                raise reading.error(
                    f"{path} has no column '{name}', which {other} has. Give the files the same columns, or narrow "
                    "the pattern."
                )
        names = {name: firsts[key][0] for name, key in zip(frame.columns, own, strict=True) if own.count(key) == 1}
        renamed.append(frame.rename(names))
    return renamed
