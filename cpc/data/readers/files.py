"""A file of any format to a typed frame."""

import csv
import re
from collections.abc import Callable
from datetime import date

import polars as pl

from cpc.data.readers import packed, statistical
from cpc.data.readers.cells import typed_columns
from cpc.data.readers.context import ROW, Reading, folded
from cpc.data.readers.header import as_mentioned
from cpc.data.readers.several import read_several
from cpc.data.readers.text import read_text
from cpc.data.readers.workbook import is_workbook, read_workbook
from cpc.errors import InputError, listing, suggest
from cpc.io.file_patterns import is_pattern
from cpc.spec.frames import Frame

_PARQUET, _MANY_ROWS = b"PAR1", 1_000_000
_TICKS_A_DAY = {"ms": 86_400 * 10**3, "us": 86_400 * 10**6, "ns": 86_400 * 10**9}
_FIRST_DAY, _LAST_DAY = ((day - date(1970, 1, 1)).days for day in (date.min, date.max))


def read_frame(reading: Reading, arrange: Callable[[pl.DataFrame], pl.DataFrame] = lambda cells: cells) -> pl.DataFrame:
    """The file's columns, and in `ROW` each row's number as a spreadsheet or viewer shows it.

    `arrange` may move the cells before each column gets its type.
    """
    frame = read_several(reading, _named_cells) if is_pattern(reading.path) else _named_cells(reading)
    if frame.is_empty() or frame.width < 2:
        raise reading.error("has no rows of data. Export it again with its rows.")
    return typed_columns(arrange(frame), reading)


def _named_cells(reading: Reading) -> pl.DataFrame:
    try:
        cells = _cells(reading) if reading.frame is None else _held(reading.frame, reading)
        return as_mentioned(_usable(cells, reading), reading)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, csv.Error) as error:
        problem = (str(error).splitlines() or [""])[0]
        remedy = "Export it again" if "Parquet" in reading.form else "Check for unclosed quotes, or export it again"
        raise reading.error(f"cannot be read: {problem}. {remedy}.") from None


def _usable(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Without the columns that Polars would take for a pattern of names, and those whose values no model reads."""
    kept = []
    for column in frame:
        if re.fullmatch(r"\*|\^.*\$", column.name, re.DOTALL):
            reading.note(f"the column '{column.name}' is left out. To use it, give it another name.")
        elif (plain := _plain(column, frame[ROW], reading)) is not None:
            kept.append(plain)
    return pl.DataFrame(kept)


def _plain(column: pl.Series, rows: pl.Series, reading: Reading) -> pl.Series | None:
    """Return a column in a type that cpc reads. One that has none is refused if the spec names it, and else is None."""
    column, row = column.ext.storage() if isinstance(column.dtype, pl.BaseExtension) else column, None
    if column.dtype.is_nested() or column.dtype in (pl.Duration, pl.Object):
        problem = f"has the type {column.dtype}. Export it as numbers or text."
    elif column.dtype == pl.Binary:
        try:
            return column.cast(pl.String)
        except pl.exceptions.PolarsError:
            problem = "holds bytes that are not UTF-8 text. Export it as numbers or text."
    elif column.dtype in (pl.Date, pl.Datetime) and (beyond := _beyond_the_calendar(column)).any():
        problem, row = (
            "holds a date outside the years 1 to 9999. Correct it, or leave it empty.",
            rows.filter(beyond)[0],
        )
    else:
        return column
    if folded(column.name.replace("_", " ")) in {folded(name.replace("_", " ")) for name in reading.mentioned}:
        raise reading.error(f"'{column.name}' {problem}", row)
    return None


def _beyond_the_calendar(moments: pl.Series) -> pl.Series:
    """Return which values are no date, such as a database's `infinity`."""
    days = moments.to_physical() // _TICKS_A_DAY.get(getattr(moments.dtype, "time_unit", ""), 1)
    return ~days.is_between(_FIRST_DAY, _LAST_DAY).fill_null(True)


def _held(frame: Frame, reading: Reading) -> pl.DataFrame:
    if frame.parquet is None:
        raise InputError(
            f"the frame is no longer in memory, and its copy in the run folder, frames/{frame.digest}.parquet, is "
            "missing or was changed. Restore that file, or give the spec its frame again."
        )
    reading.form.append("in memory")
    return pl.read_parquet(frame.parquet).drop(ROW, strict=False).with_row_index(ROW, 1)


def _bytes(reading: Reading, count: int = -1) -> bytes:
    path = reading.path
    try:
        if path.exists() and not path.is_file():
            raise reading.error("is a folder or a device, not a file. Name a file, or a pattern such as *.csv.")
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        siblings = [file.name for file in path.parent.glob("*.*")] if path.parent.is_dir() else []
        hint = f" {suggest(path.name, siblings)}" if siblings else ""
        raise reading.error(f"no such file. Paths are relative to {reading.relative_to}.{hint}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None


def _cells(reading: Reading) -> pl.DataFrame:
    """Formats are told by their first bytes, as a file's name may be wrong."""
    if _bytes(reading, len(_PARQUET)) == _PARQUET:
        return _parquet(pl.scan_parquet(reading.path.resolve(), glob=False), reading.path.stat().st_size, reading)
    if is_workbook(raw := _bytes(reading)):
        return read_workbook(raw, reading)
    raw = packed.unpacked(raw, reading)
    if raw.startswith(_PARQUET):
        return _parquet(pl.scan_parquet(raw), len(raw), reading)
    if statistical.is_one(raw, reading.path):
        return statistical.read(raw, reading)
    return read_text(raw, reading)


def _parquet(scan: pl.LazyFrame, size: int, reading: Reading) -> pl.DataFrame:
    """Of very many receipts, only the columns that could matter are read."""
    reading.form.append("Parquet")
    names, height = [name for name in scan.collect_schema() if name != ROW], scan.select(pl.len()).collect().item()
    packed.refuse_too_many_cells(height * len(names), size, reading)
    if reading.could_matter and height > _MANY_ROWS and (idle := [n for n in names if not reading.could_matter(n)]):
        reading.note(
            f"to save memory, these columns are not read: {listing(idle, 8)}. Name one in the spec to read it."
        )
        return (
            scan.select(pl.nth([at for at, name in enumerate(scan.collect_schema()) if name not in (ROW, *idle)]))
            .collect()
            .with_row_index(ROW, 1)
        )
    return scan.collect().drop(ROW, strict=False).with_row_index(ROW, 1)
