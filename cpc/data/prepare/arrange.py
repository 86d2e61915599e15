"""A file's cells in the rows and columns that its layout expects, before they get their types."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable

import polars as pl

from cpc.data.patterns import example, filled, matches
from cpc.data.readers.context import ROW, Reading, folded
from cpc.errors import listing, suggest
from cpc.spec.datasets import ByFile, DatasetSpec

_NUMBER = "#number"
_SLOTTED = re.compile(r"(.*?)([-_. ]?\{product\})(\D+)(\d+)")
"""Such as `F-{task}-{product}-2`, where `F-{task}-2` may say which attribute was shown second."""


def arranged(cells: pl.DataFrame, spec: DatasetSpec, reading: Reading) -> pl.DataFrame:
    """Return the cells under the dataset's shared names, with a row for each task or item that one row held."""
    cells = _under_shared_names(cells, spec, reading)
    spread = {"choices": _by_task, "design": _by_position}.get(reading.kind)
    return spread(cells, spec, reading) if spread else cells


def _under_shared_names(cells: pl.DataFrame, spec: DatasetSpec, reading: Reading) -> pl.DataFrame:
    """A column that has its role in this file alone takes the name that the role has in the others."""
    for role, names in spec.columns.items():
        if isinstance(names, ByFile) and (own := getattr(names, reading.kind)):
            if own not in cells.columns:
                raise reading.error(f"there is no column '{own}' for the role `{role}`. {suggest(own, cells.columns)}")
            if (shared := spec.column_of(role) or role) != own:
                cells = cells.with_columns(pl.col(own).alias(shared))
                reading.spellings[shared] = own
    return cells


def _by_task(cells: pl.DataFrame, spec: DatasetSpec, reading: Reading) -> pl.DataFrame:
    """A row for each task. The tasks' columns become one, so that `Q1_2` and `Q2_2` are both `Q{task}_2`."""
    if not (patterns := spec.task_patterns):
        return cells
    answer = spec.column_of(spec.main_answer) or ""
    for pattern in patterns:
        if not matches(pattern, cells.columns) and (spec.fit or spec.layout == "design" or pattern != answer):
            hint = suggest(example(pattern), cells.columns)
            raise reading.error(f"no column is called like '{pattern}'. {hint}")
    slotted = {
        name: found
        for name, rule in spec.varying.items()
        if rule in patterns and (found := _SLOTTED.fullmatch(str(rule))) and matches(_labels(found), cells.columns)
    }
    more = [own for found in slotted.values() for own in (_labels(found), _values(found))]
    tasks = {int(own["task"]) for own in matches(answer, cells.columns).values()} if answer in patterns else None
    cells = _stacked(cells, [*patterns, *more], "task", tasks or None, reading)
    cells = cells.with_columns(
        column for name, found in slotted.items() for column in _by_label(cells, name, found, reading)
    )
    if not {"person", spec.column_of("person")} & {*cells.columns} and not spec.people:
        reading.note("no column has the role `person`, so each row is one respondent.")
        cells = cells.with_columns(person=pl.format("row {}", ROW))
    return cells.with_columns(pl.col(_NUMBER).alias(spec.column_of("occasion") or "occasion")).drop(_NUMBER)


def _by_position(cells: pl.DataFrame, spec: DatasetSpec, reading: Reading) -> pl.DataFrame:
    """Return the cells of a design that lists each task's items across one row, with a row for each item."""
    if "{position}" not in (pattern := spec.column_of("product") or ""):
        return cells
    if not matches(pattern, cells.columns):
        raise reading.error(f"no column is called like '{pattern}'. {suggest(example(pattern), cells.columns)}")
    return _stacked(cells, [pattern], "position", None, reading).drop(_NUMBER).drop_nulls(pattern)


def _stacked(
    cells: pl.DataFrame, patterns: Iterable[str], placeholder: str, numbers: Collection[int] | None, reading: Reading
) -> pl.DataFrame:
    parts = defaultdict[int, dict[str, str]](dict)
    for pattern in patterns:
        for column, found in matches(pattern, cells.columns).items():
            number = int(found.pop(placeholder))
            if (first := parts[number].setdefault(filled(pattern, found), column)) != column:
                raise reading.error(f"'{first}' and '{column}' are both of {placeholder} {number}. Rename one.")
    used = {column for own in parts.values() for column in own.values()}
    # A condition may still name a single task's column.
    shared = [name for name in cells.columns if name not in used or name in reading.mentioned]
    frames = (
        cells.select(*map(pl.col, shared), pl.lit(number, pl.Int64).alias(_NUMBER), **parts[number])
        for number in sorted(numbers or parts)
    )
    return pl.concat(frames, how="diagonal_relaxed").sort(ROW, maintain_order=True)


def _labels(found: re.Match[str]) -> str:
    return f"{found[1]}{found[3]}{{slot}}"


def _values(found: re.Match[str]) -> str:
    return f"{found[1]}{found[2]}{found[3]}{{slot}}"


def _by_label(cells: pl.DataFrame, name: str, found: re.Match[str], reading: Reading) -> list[pl.Expr]:
    """Return an attribute's column for each product, taken from whichever slot has its name in that row."""
    slots = matches(_labels(found), cells.columns, literal="task")
    labels = {own["slot"]: cells[column].cast(pl.String) for column, own in slots.items()}
    texts = sorted({text for column in labels.values() for text in column.drop_nulls().unique()})
    meant = [text for text in texts if _key(text) == _key(name)]
    if not meant:
        if found[4] in labels and labels[found[4]].drop_nulls().n_unique() > 1 and not any(map(str.isdigit, texts)):
            raise reading.error(
                f"the attributes are in another order from row to row, and '{labels[found[4]].name}' never calls one "
                f"'{name}'. Under `varying`, use their names in the file: {listing(texts)}."
            )
        return []
    reading.note("each attribute is found by its name in the row, wherever it stands.")
    places = defaultdict(list)
    for column, own in matches(_values(found), cells.columns, literal="task").items():
        if own["slot"] in labels:
            value = pl.when(labels[own["slot"]].is_in(meant)).then(pl.col(column).cast(pl.String))
            places[filled(found[0], {"product": own["product"]})].append(value)
    return [pl.coalesce(values).alias(column) for column, values in places.items()]


def _key(name: str) -> str:
    return folded(name.replace("_", " "))
