"""Delimited text: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice

import polars as pl

from cpc.data.readers.cho import is_cho, read_cho
from cpc.data.readers.context import ROW, Reading
from cpc.data.readers.header import SAMPLE, find_header, named
from cpc.data.readers.spaces import fits_spaces, refuse_short_rows, with_tabs

_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_SPACES = "spaces"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(raw: bytes, reading: Reading) -> pl.DataFrame:
    text = _decoded(raw, reading).lstrip("\ufeff").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x1a\0")
    if "\0" in text:
        raise reading.error("is not text, Parquet or a workbook. Save the table as 'CSV UTF-8'.")
    if is_cho(text, reading):
        return read_cho(text, reading)
    declared = re.match(r'"?sep=([ -~\t])"?[,;]*\n', text, re.IGNORECASE)
    text = "\n" + text[declared.end() :] if declared else text
    start = text[: 2**21]
    separator = reading.options.separator or (declared[1] if declared else _separator(start))
    if spaced := separator == _SPACES:
        reading.note("its values are read as separated by spaces.")
        text, separator = with_tabs(text), "\t"
        start = text[: 2**21]
    reading.form.append(_SPACES if spaced else _SEPARATORS.get(separator, f"separated by {separator!r}"))

    rows = csv.reader(io.StringIO(start), delimiter=separator, skipinitialspace=separator != " ")
    sample = [(row, rows.line_num) for row in islice(rows, SAMPLE + (reading.options.header_row or 0))]
    header = find_header([row for row, _ in sample], reading)
    body = text.split("\n", sample[header - 1][1] if header else 0)[-1]
    if spaced:
        refuse_short_rows(body, header + 1, reading)
    try:
        if re.search(rf'(?:^|{re.escape(separator)}) +"', start, re.MULTILINE) and separator != " ":
            raise pl.exceptions.ComputeError("a space before a quote")
        cells, stray = pl.read_csv(body.encode(), separator=separator, has_header=False, infer_schema=False), False
    except pl.exceptions.PolarsError:
        cells, stray = _leniently(body, separator, header + 1, reading), True
    if '"' in body:
        _refuse_swallowed_rows(cells, separator, header + 1, reading, stray=stray)
    return named(cells.select(pl.all().str.strip_chars().replace("", None)).with_row_index(ROW, header + 1), reading)


def _decoded(raw: bytes, reading: Reading) -> str:
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    for parity, name in enumerate(("utf-16-be", "utf-16-le")):
        marked = marked or (name if raw[parity:200:2].count(0) > 0.7 * len(raw[:200:2]) > 1 else None)
    encoding = marked or reading.options.encoding or "utf-8"
    try:
        text = raw.decode(encoding)
    except UnicodeError as error:
        place = getattr(error, "start", 0)
        line, remedy = (
            raw.count(b"\n", 0, place) + 1,
            f"Save it as 'CSV UTF-8', or set {reading.setting('encoding', 'NAME')}.",
        )
        # Valid UTF-8 beside invalid means files that were pasted together, which no one encoding reads.
        if marked or reading.options.encoding or re.search(rb"[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]", raw):
            raise reading.error(f"the text is not {encoding.upper()}. {remedy}", line) from None
        encoding, text = "Windows-1252", raw.decode("cp1252")
        word = re.search(r"[^\s,;|\"]{0,20}[^\x00-\x7f][^\s,;|\"]{0,20}", text[max(place - 20, 0) :])
        reading.note(
            f"read as Windows-1252, as in '{word[0] if word else ''}'. "
            f"{reading.setting('encoding', 'NAME')} sets another."
        )
    reading.form.append(encoding if encoding.startswith("W") else encoding.upper())
    return text


def _separator(start: str) -> str:
    """The one that splits the most lines into the same number of values. Commas lose a tie, as numbers hold them."""
    lines = [line for line in re.sub(r'"[^"]*"', "q", start[: 2**18]).split("\n")[:SAMPLE] if line.strip()]

    def evenness(separator: str) -> int:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        return max(counts.values(), default=0)

    best = max(reversed(_SEPARATORS), key=evenness)
    if fits_spaces(lines, best, evenness(best)):
        return _SPACES
    return best if evenness(best) else ","


def _leniently(body: str, separator: str, first_row: int, reading: Reading) -> pl.DataFrame:
    """For stray quotes, and rows with more empty cells than the header has names."""
    rows = list(csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=separator != " "))
    width = len(rows[0]) if rows else 0
    for number, row in enumerate(rows, first_row):
        if any(cell.strip() for cell in row[width:]):
            raise reading.error(
                f"has {len(row)} values, but the header has {width}. Put quotes round values that hold {separator!r}, "
                f"or say where the header is with {reading.setting('header_row', 'N')}. If another character "
                "separates the values, name it there as `separator`.",
                number,
            )
    padded = [row[:width] + [""] * (width - len(row)) for row in rows]
    return pl.DataFrame(padded, schema=dict.fromkeys(map(str, range(width)), pl.String), orient="row")


def _refuse_swallowed_rows(
    cells: pl.DataFrame, separator: str, first_row: int, reading: Reading, *, stray: bool
) -> None:
    """A cell may span lines, but not with a row's separators for every other one or, among `stray` quotes, for any."""
    for column in cells if cells.width > 1 else ():
        if (breaks := (column if stray else column.str.strip_chars_end()).str.count_matches("\n", literal=True)).sum():
            least = (cells.width - 1) * (1 if stray else (breaks // 2).clip(lower_bound=1))
            rows = (breaks > 0) & (column.str.count_matches(separator, literal=True) >= least)
            if rows.any():
                raise reading.error(
                    "a quote is opened and not closed. Close it, or write it twice.", first_row + rows.arg_true()[0]
                )
