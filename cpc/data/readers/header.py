"""Which row holds the names, and which of the spec's names they stand for."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import polars as pl

from cpc.data.readers.context import ROW, Reading, folded
from cpc.errors import counted, listing
from cpc.io.atomic_write import unescaped

SAMPLE = 100
"""The rows that a guess looks at."""
_MOST_FOOTER_ROWS = 5
_IMPORT_ID = re.compile(r"""\{["']+ImportId["']""")
_FOOTER = r"(grand )?(totals?|sum):?$|\(?\d+ rows?\b|(source|note)s?:|©"


def find_header(rows: Sequence[Sequence[object]], reading: Reading) -> int:
    """The first row that has a name above most columns' values, counted from 0. The first column may be an index."""
    filled = [{k for k, cell in enumerate(row) if str(cell).strip()} for row in rows]
    if not any(filled):
        raise reading.error("is empty. It needs a header and rows of data.")
    if given := reading.options.header_row:
        if given > len(rows) or not filled[given - 1]:
            raise reading.error(f"has no names in row {given}. Correct `header_row`.")
        return given - 1
    used, least = [index for index, columns in enumerate(filled) if columns], min(2, max(map(len, filled)))
    counts = Counter(column for index in used[len(used) // 2 :] for column in filled[index])
    usual = {column for column, count in counts.items() if column and count > len(used[len(used) // 2 :]) / 2}
    fitting = [index for index in used[:-1] if len(filled[index]) >= least and usual <= filled[index]]
    # A row that the spec's words name is the header, whatever it lacks.
    words = {*map(_key, reading.mentioned)}
    known = [
        index
        for index in used[:-1]
        if sum(_key(str(cell)) in words for cell in rows[index]) >= max(least, len(filled[index]) / 2)
    ]
    header = min([*fitting[:1], *known[:1]], default=used[0])
    if skipped := used.index(header):
        above = counted(skipped, "row of text above it is", "rows of text above it are")
        reading.note(f"the header is in row {header + 1}; {above} left out.")
    return header


def named(cells: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """From cells whose first row holds the names. Blank rows go, and so do columns without a name."""
    first = cells.drop(ROW).row(0, named=True) if cells.height else {}
    names, cells = {column: unescaped(" ".join(name.split())) for column, name in first.items() if name}, cells.slice(1)
    for name, count in Counter([*names.values(), ROW]).items():
        if count > 1 and _key(name) in {*map(_key, reading.mentioned), ROW}:
            raise reading.error(f"the header has the column '{name}' twice. Rename one of them.")
    repeated = {name for name, count in Counter(names.values()).items() if count > 1}
    names = {column: name for column, name in names.items() if name not in repeated}
    for place, column in enumerate(first, 1):
        if place > 1 and not first[column] and cells[column].count():
            reading.note(f"column {place} has values but no name, and is left out.")
    if not names:
        return cells.select(ROW)
    cells = cells.select(ROW, *names).filter(pl.any_horizontal(pl.col(*names).is_not_null()))
    cells = _without_footer(_below_the_header(cells, [*names.values()], reading), reading)
    return pl.DataFrame([cells[ROW], *(cells[column].alias(name) for column, name in names.items())])


def _below_the_header(cells: pl.DataFrame, names: list[str], reading: Reading) -> pl.DataFrame:
    """Survey tools put the questions' texts under the names, and Qualtrics its import ids under those."""
    if first := reading.options.first_row:
        return cells.filter(pl.col(ROW) >= first)
    top = cells.drop(ROW).head(2).rows()
    imports = [k for k, row in enumerate(top, 1) if any(_IMPORT_ID.match(cell or "") for cell in row)]
    count = max(imports, default=int(cells.height > 1 and _are_questions(top[0], names, cells.drop(ROW)[1:SAMPLE])))
    if count:
        rows = f"rows {cells[ROW][0]} and {cells[ROW][1]} are" if count > 1 else f"row {cells[ROW][0]} is"
        reading.note(f"{rows} read as more of the header, and left out.")
    return cells[count:]


def _are_questions(row: Sequence[str | None], names: list[str], below: pl.DataFrame) -> bool:
    """Tell whether a row has no number, and spells out the name of a column that never has that value again."""
    if not all(re.search(r"[^\W\d]", cell) for cell in row if cell):
        return False
    return any(
        cell and re.sub(r"[\W_]", "", folded(cell)) == re.sub(r"[\W_]", "", folded(name)) and cell not in column
        for cell, name, column in zip(row, names, below, strict=True)
    )


def _without_footer(cells: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """A total or a remark at the end, known by its first word and by lacking a value that all rows above it have."""
    if reading.kind in ("products", "people", "stores"):  # There an extra row does no harm, and Total may be a name.
        return cells
    for first in range(max(1, cells.height - _MOST_FOOTER_ROWS), cells.height):
        row, *values = cells.row(first)
        text = next(value for value in values if value is not None)
        if re.match(_FOOTER, text, re.IGNORECASE) and any(
            not column[first:].count() and not column[:first].has_nulls() for column in cells
        ):
            reading.note(f"the footer from row {row}, '{text[:30]}', is left out.")
            return cells[:first]
    return cells


def as_mentioned(frame: pl.DataFrame, reading: Reading) -> pl.DataFrame:
    """A name that differs from the spec's only in case and spaces takes the spec's spelling."""
    wanted, found = defaultdict(list), defaultdict(list)
    for word in reading.mentioned:
        wanted[_key(word)].append(word)
    for name in frame.columns:
        found[_key(name)].append(name)
    renamed = {
        name: wanted[key][0]
        for key, (name, *others) in found.items()
        if wanted[key] and not others and name not in wanted[key]
    }
    reading.spellings.update({new: old for old, new in renamed.items()})
    if renamed:
        reading.note(f"read {listing((f'{old!r} as {new!r}' for old, new in renamed.items()), 6)}.")
    return frame.rename(renamed)


def _key(name: str) -> str:
    return folded(name.replace("_", " "))
