"""What kind of answer a column holds, given a row for each task and product."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.data.casts import as_flags, as_labels, as_numbers
from cpc.scaffold.clues.groups import TASK, counts_rows
from cpc.scaffold.clues.names import NAMED, hint

_VALUE = pl.col("value")


@dataclass(frozen=True)
class Kind:
    role: str
    evidence: float
    """Of the values alone: how rarely an attribute would look like this."""
    described: str


MARK = Kind("choice", 3, "marks one product in each task")
MARK_OR_NONE = Kind("choice", 1.5, "marks one product in a task, or none")
BEST_AND_WORST = Kind("choice", 2, "is 1 for the best product and -1 for the worst")
PLACE = Kind("choice", 2, "gives the chosen product's number on one row of each task")
NAME = Kind("choice", 1, "names the chosen product on every row of its task")
RANKS = Kind("rank", 1.5, "looks like ranks, with 1 as the best")
CHIPS = Kind("units", 1.5, "shares the same total among the products of each task")
COUNTS = Kind("units", -1, "counts how often each product was chosen")


def as_values(column: pl.Series) -> pl.Series | None:
    """Return a column as numbers, with 1 for a yes or a lone mark such as X. None if it holds other text."""
    if column.dtype.is_numeric() or column.dtype == pl.Boolean:
        return as_numbers(column)
    if column.dtype != pl.String or column.n_unique() > 5:
        return None
    texts = {text.lower() for text in column.drop_nulls().unique()}
    if texts <= {"0", "1", "yes", "no", "true", "false"}:
        return as_numbers(as_flags(column))
    return as_numbers(column.is_not_null()) if column.has_nulls() and len(texts) == 1 else None


def kind_of(rows: pl.DataFrame, name: str) -> Kind | None:
    """Return the kind of answer that the column could be. Tasks in which it is empty were skipped."""
    if (values := as_values(rows[name])) is None:
        return None
    tasks = (
        pl.DataFrame({TASK: rows[TASK], "value": values})
        .group_by(TASK)
        .agg(
            size=pl.len(),
            total=_VALUE.sum(),
            low=_VALUE.min(),
            high=_VALUE.max(),
            ones=(_VALUE == 1).sum(),
            twos=(_VALUE == 2).sum(),
            given=(_VALUE != 0).sum(),
        )
        .drop_nulls()
    )
    size, total, low, high, ones, twos, given = map(pl.col, tasks.columns[1:])

    def share(*conditions: pl.Expr) -> float:
        return tasks.select(pl.all_horizontal(conditions).mean()).item() or 0.0

    if tasks.height < 2 or share(given > 0) < 0.02:
        return None
    if share(given <= 1, given == ones) == 1:
        return MARK if share(ones == 1) == 1 else MARK_OR_NONE
    if share(ones == 1, given <= 2, low >= -1, high == 1, total < given.clip(2)) == 1:
        return BEST_AND_WORST
    if share(low < 0) > 0:
        return None
    if share(given <= 1, high <= size + 1, high == high.round()) == 1 and _on_one_row(rows[TASK], values):
        return PLACE
    if share(ones == 1, high <= size, (twos > 0) | (high == size)) == 1:
        return RANKS if hint("rank", name) or not counts_rows(rows, name) else None
    if share((total - total.median()).abs() <= 0.02 * total) > 0.98 and _is_shared_freely(rows[TASK], values):
        return CHIPS
    return COUNTS if hint("units", name) and share(high > low) > 0.5 else None


def could_be_answers(columns: Sequence[pl.Series]) -> bool:
    """Tell quickly whether a column for each product could be answers, whose sums by task take few values."""
    sums = np.zeros(len(columns[0]))
    for column in columns:
        if (values := column if column.dtype.is_numeric() else as_values(column)) is None:
            return False
        sums += np.nan_to_num(values.to_numpy())
    counts = np.unique(sums.round(), return_counts=True)[1]
    return bool(np.sort(counts)[-2:].sum() > 0.7 * len(sums))


def _on_one_row(tasks: pl.Series, values: pl.Series) -> bool:
    given = values.fill_null(0) != 0
    return any(bool(ends.filter(given).all()) for ends in (tasks.is_first_distinct(), tasks.is_last_distinct()))


def _is_shared_freely(tasks: pl.Series, values: pl.Series) -> bool:
    """The levels of a balanced design have a constant sum too, but are the same few in every task."""
    tops = pl.DataFrame({TASK: tasks, "value": values}).group_by(TASK).agg(top=_VALUE.max(), low=_VALUE.min())
    return tops["top"].n_unique() > 2 and bool((tops["top"] > tops["low"]).any())


def names_the_product(rows: pl.DataFrame, name: str, product: str) -> bool:
    """Tell whether a column repeats the name of one of the task's products on all its rows."""
    found = as_labels(rows[name]) == as_labels(rows[product])
    count = rows[TASK].n_unique()
    return rows[name].n_unique() > 1 and found.sum() == count == rows.select(TASK, name).n_unique()


def evidence_for(kind: Kind, name: str) -> float:
    """Return the evidence of values and name together. A name for the worst or for availability counts against."""
    against = max(hint(role, name) for role in ("worst", "available", "price", "product"))
    own = max(hint(kind.role, name), hint("choice", name))
    return kind.evidence + own - (0 if own else min(against, NAMED / 2))


def is_follow_up(column: pl.Series) -> bool:
    """Tell whether a task's column could say if the person would buy what they chose."""
    values = as_values(column)
    return values is not None and set(values.drop_nulls().unique()) in ({0, 1}, {1, 2})
