"""A file of any format to a typed frame."""

import csv
import re

import polars as pl

from cpc.data.reading import packed, statistical
from cpc.data.reading.cells import typed_columns
from cpc.data.reading.context import ROW, Reading, folded
from cpc.data.reading.header import as_mentioned
from cpc.data.reading.text import read_text
from cpc.data.reading.workbook import is_workbook, read_workbook
from cpc.errors import InputError, suggest


def read_frame(reading: Reading) -> pl.DataFrame:
    """The file's columns, and in `ROW` each row's number as a spreadsheet or viewer shows it."""
    try:
        frame = _usable(_cells(_bytes(reading), reading), reading)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, csv.Error) as error:
        problem = (str(error).splitlines() or [""])[0]
        raise reading.error(f"cannot be read: {problem}. Check for unclosed quotes, or export it again.") from None
    if frame.is_empty() or frame.width < 2:
        raise reading.error("has no rows of data. Export it again with its rows.")
    return typed_columns(as_mentioned(frame, reading), reading)


def _usable(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """Without the columns that Polars would take for a pattern of names, and those of types that no model reads."""
    kept, mentioned = [], {*map(folded, reading.mentioned)}
    for column in frame:
        if column.dtype.is_nested() or column.dtype in (pl.Duration, pl.Object):
            if folded(column.name) in mentioned:
                raise reading.error(f"'{column.name}' has the type {column.dtype}. Export it as numbers or text.")
        elif re.fullmatch(r"\*|\^.*\$", column.name, re.DOTALL):
            reading.note(f"the column '{column.name}' is left out. To use it, give it another name.")
        else:
            kept.append(column.cast(pl.String) if column.dtype == pl.Binary else column)
    return pl.DataFrame(kept)


def _bytes(reading: Reading) -> bytes:
    path = reading.path
    try:
        if path.exists() and not path.is_file():
            raise reading.error("is a folder or a device, not a file. Name a file.")
        return path.read_bytes()
    except FileNotFoundError:
        siblings = [file.name for file in path.parent.glob("*.*")] if path.parent.is_dir() else []
        hint = f" {suggest(path.name, siblings)}" if siblings else ""
        raise reading.error(f"no such file. Paths are relative to the spec.{hint}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}. Check the path.") from None


def _cells(raw: bytes, reading: Reading) -> pl.DataFrame:
    """Formats are told by their first bytes, as a file's name may be wrong."""
    if is_workbook(raw):
        return read_workbook(raw, reading)
    raw = packed.unpacked(raw, reading)
    if raw.startswith(b"PAR1"):
        reading.form.append("Parquet")
        columns = pl.scan_parquet(raw)
        packed.refuse_too_many_cells(
            columns.select(pl.len()).collect().item() * len(columns.collect_schema()), raw, reading
        )
        return columns.collect().drop(ROW, strict=False).with_row_index(ROW, 1)
    if statistical.is_one(raw, reading.path):
        return statistical.read(raw, reading)
    return read_text(raw, reading)
