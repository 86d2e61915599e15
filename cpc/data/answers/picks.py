"""Which row of each task was picked, as the best or as the worst, however the file says so."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from cpc.data.answers.columns import names_products
from cpc.data.answers.names import marks_of, products_named
from cpc.data.casts import as_flags, as_labels, as_numbers
from cpc.data.columns import OCCASION, POSITION, SIZE
from cpc.data.doubts.advice import confirming, mapping
from cpc.data.doubts.answers import remedy_for_choice
from cpc.data.prepare.files import Sources
from cpc.data.prepare.occasions import constant_within
from cpc.data.prepare.tables import Table
from cpc.spec.datasets import Role

_NEARLY_ALL = 0.9
_FEWEST_TASKS = 5
"""In fewer, the chosen rows may all be first by chance."""
_VALUE = pl.col("value")


def picked(sources: Sources, table: Table, role: Role, codes: Mapping[str, str]) -> pl.Series:
    """Return the rows that an answer marks with 1, names, or gives the number of."""
    if not table.has(role):
        table.require(role)
    column, name = table.frame[role], table.roles[role] or role
    if names_products(sources.spec, role):
        return marks_of(sources, table, role, products_named(sources, column, codes))
    if _only_marks(column):
        table.reading.note(f"'{name}' only marks what was chosen, so an empty cell is 0.")
        return column.is_not_null()
    if column.dtype == pl.String:
        column = column.str.replace(r"^[yY]$", "yes").str.replace(r"^[nN]$", "no")
    flags = as_flags(column)
    if (flags.is_null() & column.is_not_null()).any():
        if role in constant_within(table.frame.select(OCCASION, role), OCCASION):
            named = products_named(sources, column, codes)
            if (named == table.frame["product"]).any():
                if not (as_labels(column) == table.frame["product"]).any():
                    _question_places(sources, table, role, named)
                return marks_of(sources, table, role, named)
        elif (places := _by_number(sources, table, role)) is not None:
            return places
        table.refuse(
            as_numbers(column).is_not_null() & flags.is_null(),
            lambda row: f"'{name}' is {row[role]}, not 0 or 1. {remedy_for_choice(table) if role == 'choice' else ''}",
        )
    # Where another row is marked, an empty cell can only be a 0.
    settled = table.frame[OCCASION].is_in(table.frame[OCCASION].filter(flags).implode())
    settled = (
        (settled & (not table.has("units"))) | (role != "choice") | table.frame["product"].eq_missing(sources.outside)
    )
    filled = as_labels(column).set(column.is_null() & settled, "0") if column.has_nulls() else column
    return table.with_frame(table.frame.with_columns(filled)).flags(role)


def best_and_worst(table: Table) -> tuple[pl.Series, pl.Series] | None:
    """Return the two marks, if `choice` has one 1 in each task and, in nearly all, one -1."""
    numbers = as_numbers(table.frame["choice"])
    if numbers.min() != -1 or numbers.null_count() > table.frame["choice"].null_count():
        return None
    rows = table.frame.select(OCCASION, value=numbers.fill_null(0.0))
    tasks = rows.group_by(OCCASION).agg(best=_VALUE.eq(1).sum(), worst=_VALUE.eq(-1).sum())
    is_even = tasks.select(pl.all_horizontal(pl.col("best", "worst") <= 1).all()).item()
    if not (is_even and rows["value"].is_in([-1.0, 0.0, 1.0]).all()):
        return None
    if np.mean(tasks.filter(best=1)["worst"].to_list() or [0]) < _NEARLY_ALL:
        return None
    table.reading.note(f"in '{table.roles['choice']}', 1 is read as the best of its task and -1 as the worst.")
    return rows["value"] == 1, rows["value"] == -1


def _only_marks(column: pl.Series) -> bool:
    marks = {mark.lower() for mark in as_labels(column.drop_nulls().unique())} if column.has_nulls() else set()
    return len(marks) == 1 and marks < {"1", "true", "y", "x"}


def _by_number(sources: Sources, table: Table, role: Role) -> pl.Series | None:
    """Return the marks, if only each task's first row, or only its last, holds the picked product's number."""
    numbers = as_numbers(table.frame[role])
    if POSITION not in table.frame.columns or numbers.null_count() > table.frame[role].null_count():
        return None
    rows = table.frame.select(OCCASION, POSITION, SIZE, "product", value=numbers.fill_null(0.0))
    given = rows.filter(_VALUE != 0)
    end = "first" if (given[POSITION] == 1).all() else "last" if (given[POSITION] == given[SIZE]).all() else None
    if end is None or given.height < _FEWEST_TASKS or (given["value"] % 1 != 0).any():
        return None
    answer = rows.select(_VALUE.sum().over(OCCASION).cast(pl.Int64)).to_series()
    answer = answer.set(answer == 0, None)
    # One more than there are products is the usual number of none.
    is_none = answer.cast(pl.String).is_in(sources.spec.nones) | ((answer == rows[SIZE] + 1) & bool(sources.outside))
    is_none &= ~rows[OCCASION].is_in(rows[OCCASION].filter(answer.cast(pl.String) == rows["product"]).implode())
    by_name = rows[OCCASION].filter(answer.cast(pl.String) == rows["product"]).n_unique()
    is_name = by_name > _NEARLY_ALL * rows[OCCASION].filter(answer.is_not_null() & ~is_none).n_unique()
    at_place = rows.select(pl.col("product").filter(pl.col(POSITION) == _VALUE.sum()).first().over(OCCASION))
    named = answer.cast(pl.String) if is_name else at_place.to_series().fill_null(answer.cast(pl.String))
    if is_name:
        _question_places(sources, table, role, named.set(is_none.fill_null(False), None))
    what = "the number" if is_name else "the place among the task's rows"
    table.reading.note(f"on each task's {end} row, '{table.roles[role]}' is read as {what} of the product picked.")
    named = named.set(is_none.fill_null(False), sources.outside)
    return marks_of(sources, table.with_frame(table.frame.with_columns(answer.alias(role))), role, named)


def _question_places(sources: Sources, table: Table, role: Role, named: pl.Series) -> None:
    """Warn if answers that were read as products' numbers could all be places, and would then pick other rows."""
    rows = table.frame.select(
        value=as_numbers(named),
        is_named=named == table.frame["product"],
        place=pl.int_range(1, pl.len() + 1).over(OCCASION),
        size=pl.len().over(OCCASION),
    ).filter("is_named", _VALUE.is_not_null())
    name = table.roles[role] or role
    could_be = rows.select(_VALUE.is_between(1, "size").all() & (pl.col("place") != _VALUE).any()).item()
    if could_be and not sources.confirms(role):
        sources.warnings.append(
            f"'{name}' is read as the number in '{table.roles['product']}', but could be the place among the task's "
            f"rows, which are in another order. If it is the place, add {mapping('product', None)}. If it is the "
            f"number, add {confirming(name)}."
        )
