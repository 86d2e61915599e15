"""Which columns group the rows into tasks, name the product within one, and tell people apart."""

from collections.abc import Collection, Sequence
from itertools import combinations

import polars as pl

from cpc.scaffold.clues.names import hint, named

TASK = "#task"
"""In a frame of rows, what the rows of one task share."""

_MOST_IDS, _LARGEST_TASK, _FEWEST_PEOPLE = 8, 2_000, 8


def runs(column: pl.Series) -> int:
    """Count the stretches of equal values."""
    return int(column.ne_missing(column.shift()).slice(1).sum()) + 1


def could_be_id(column: pl.Series) -> bool:
    return not column.has_nulls() and (not column.dtype.is_float() or bool((column == column.round()).all()))


def groupings(frame: pl.DataFrame) -> list[tuple[str, ...]]:
    """Return the ids and pairs of ids that could make tasks of several rows, those with the fewest tasks first."""
    ids = [c.name for c in frame if could_be_id(c) and 1 < c.n_unique() <= 0.75 * frame.height]
    hinted = {*named("person", ids), *named("occasion", ids), *named("version", ids)}
    ids = sorted(ids, key=lambda n: (n not in hinted, runs(frame[n]) / frame[n].n_unique()))[:_MOST_IDS]
    found: dict[int, tuple[int, tuple[str, ...]]] = {}
    for key in [*combinations(ids, 1), *combinations(ids, 2)]:
        tasks = with_tasks(frame.select(key), key)[TASK]
        sizes = tasks.unique_counts()
        if (sizes <= _LARGEST_TASK).all() and (sizes == 1).sum() <= 0.2 * len(sizes):
            found.setdefault(int(tasks.cast(pl.Int64).sum()), (len(sizes), key))  # Keys that group alike count once.
    return [key for _, key in sorted(found.values(), key=lambda own: own[0])]


def with_tasks(frame: pl.DataFrame, key: Sequence[str]) -> pl.DataFrame:
    """Return the rows with `TASK`, the number of each task's first row."""
    return frame.with_row_index(TASK).with_columns(pl.col(TASK).min().over(key))


def varies(rows: pl.DataFrame, name: str) -> bool:
    """Tell whether a column ever differs within a task."""
    return rows.select(TASK, name).n_unique() > rows[TASK].n_unique()


def counts_rows(rows: pl.DataFrame, name: str) -> bool:
    """Tell whether a column only numbers the rows, of the file or of each task."""
    if not rows[name].dtype.is_integer() or rows[name].has_nulls():
        return False
    ordered = rows.select(TASK, name).sort(TASK, maintain_order=True)
    steps = ordered[name].cast(pl.Int64).diff().filter(ordered[TASK] == ordered[TASK].shift())
    return steps.unique().to_list() in ([1], [-1])


def product_of(rows: pl.DataFrame, taken: Collection[str]) -> str | None:
    """Return the column that names each row's product: it never repeats in a task, and recurs in others."""
    others = {*taken, TASK, *(name for role in ("time", "date", "person") for name in named(role, rows.columns))}
    free = [c.name for c in rows if c.name not in others and could_be_id(c) and not c.dtype.is_temporal()]
    free = [n for n in free if rows[n].n_unique() <= rows.height / 2 and rows.select(TASK, n).n_unique() == rows.height]
    labels = sorted((n for n in free if rows[n].dtype == pl.String), key=lambda name: rows[name].n_unique())
    hinted = [*named("product", free), *(name for name in free if hint("product", name))]
    return next(iter([*hinted, *labels, *(name for name in free if counts_rows(rows, name))]), None)


def respondent_of(frame: pl.DataFrame, taken: Collection[str] = ()) -> str | None:
    """Return the id in a file that has a row for each respondent."""
    unique = [c.name for c in frame if c.name not in taken and could_be_id(c) and c.is_unique().all()]
    return person_of(frame, taken) or next(iter(unique), None)


def person_of(tasks: pl.DataFrame, taken: Collection[str] = ()) -> str | None:
    """Return the column that tells people apart, given a row for each task.

    Without a telling name, it has many values, each in one stretch of rows.
    """
    ids = [c.name for c in tasks if c.name not in (*taken, TASK) and could_be_id(c) and c.n_unique() > 1]
    if hinted := named("person", ids):
        return max(hinted, key=lambda name: (tasks[name].n_unique() < tasks.height, tasks[name].n_unique()))
    others = {name for role in ("time", "date", "store") for name in named(role, ids)}
    ids = [name for name in ids if name not in others]
    together = [n for n in ids if _FEWEST_PEOPLE <= runs(tasks[n]) == tasks[n].n_unique() <= tasks.height / 2]
    return max(together, key=lambda name: tasks[name].n_unique(), default=None)
