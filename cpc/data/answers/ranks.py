"""Rankings, full or partial, as places counted from the best and from the worst."""

from collections.abc import Mapping

import polars as pl

from cpc.data.answers.names import marks_of, products_named
from cpc.data.casts import as_labels
from cpc.data.columns import BOTTOM, OCCASION, SIZE, TOP
from cpc.data.patterns import matches
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table
from cpc.errors import listing
from cpc.spec.datasets import Role

_RANK, _TASK = pl.col("#rank"), ("person", "occasion")
_CODES = [97.0, 98.0, 99.0, 997.0, 998.0, 999.0, 9999.0]
"""What surveys write for no answer."""


def ranks_in_columns(sources: Sources, table: Table, codes: Mapping[str, str]) -> Table:
    """Give each row its rank, where a column for each rank names the product that has it."""
    ranks = pl.repeat(None, table.frame.height, dtype=pl.Int64, eager=True)
    for name, found in matches(table.roles["rank"] or "", table.frame.columns, literal="task").items():
        marks = marks_of(sources, table, name, products_named(sources, table.frame[name], codes))
        table.refuse(
            marks & ranks.is_not_null(),
            lambda row: f"'{row['product']}' has two ranks in {table.describe(row, _TASK)}. Keep one of them.",
        )
        ranks = ranks.set(marks, int(found["rank"]))
    return table.with_frame(table.frame.with_columns(rank=ranks))


def places(sources: Sources, table: Table, role: Role) -> pl.DataFrame:
    """Return TOP, which is 1 for the best, and BOTTOM, which is 1 for the worst of a ranking that has no middle."""
    column = table.frame[role]
    unranked = as_labels(column).is_in(sources.spec.skipped).fill_null(True)
    numbers = table.with_frame(table.frame.with_columns(as_labels(column).set(unranked, "0"))).amounts(role)
    rows = table.frame.with_columns(numbers.set(unranked, None).alias("#rank"))
    rows = rows if SIZE in rows.columns else rows.with_columns(pl.len().over(OCCASION).alias(SIZE))
    _refuse_counting_from_zero(table.with_frame(rows), role)
    is_code = _RANK.is_in(_CODES) & (pl.col(SIZE) < _RANK)
    if codes := rows.filter(is_code)["#rank"].unique().sort().to_list():
        table.reading.note(f"in '{table.roles[role]}', {listing(f'{own:g}' for own in codes)} is read as not ranked.")
    rows = rows.with_columns(pl.when((_RANK > 0) & ~is_code).then(_RANK))
    # Products that share the last rank were not ranked, though they all come after the others.
    tied = _RANK.is_not_null() & (pl.len().over(OCCASION, "#rank") > 1)
    last = (_RANK.max().over(OCCASION) == _RANK) & (_RANK.min().over(OCCASION) < _RANK)
    rows = rows.with_columns((_RANK.null_count().over(OCCASION) == 0).alias("#whole"))
    table.with_frame(rows).refuse(
        tied & ~(last & pl.col("#whole")),
        lambda row: (
            f"several products have the rank {row['#rank']:g} in {table.describe(row, _TASK)}. Only the last rank can "
            "be shared. Break the tie, empty the ranks from there on, or leave the task out with `where`."
        ),
    )
    if sources.spec.outside is True:
        _refuse_rank_left_for_none(table.with_frame(rows))
    rows = rows.with_columns(pl.when(~tied).then(_RANK))
    order, reverse = (_RANK.rank("ordinal", descending=down).over(OCCASION) for down in (False, True))
    at_top, at_bottom = pl.col("#whole") | (order == _RANK), pl.col(SIZE) + 1 - reverse == _RANK
    table.with_frame(rows).refuse(
        _RANK.is_not_null() & ~((at_top | at_bottom) & at_top.any().over(OCCASION)),
        lambda row: (
            f"'{row['product']}' has the rank {row['#rank']:g} in {table.describe(row, _TASK)}, but a better rank is "
            "missing. A partial ranking counts 1, 2, ... from the best, and may end with the very last. Correct it, "
            f"or if {row['#rank']:g} means not ranked, add it to `skipped`."
        ),
    )
    return rows.select(pl.when(at_top).then(order).alias(TOP), pl.when(~at_top).then(reverse).alias(BOTTOM))


def _refuse_counting_from_zero(table: Table, role: Role) -> None:
    """Elsewhere 0 means not ranked, which would make the best product the worst."""
    tasks = table.frame.group_by(OCCASION).agg(
        from_zero=(_RANK.drop_nulls().sort() == pl.int_range(_RANK.count())).all() & (_RANK.count() > 1)
    )
    if tasks["from_zero"].sum() > tasks.height / 2:
        table.refuse(
            _RANK == 0,
            lambda _: (
                f"'{table.roles[role]}' counts 0, 1, 2, ... in most tasks. If 0 is the best, add 1 to every rank. "
                "If it means not ranked, add `skipped: [0]`."
            ),
        )


def _refuse_rank_left_for_none(table: Table) -> None:
    """Closing up the ranks 2, 3, 4 would make a purchase of a task in which none came first."""
    table.refuse(
        pl.col("#whole") & (_RANK.min().over(OCCASION) > 1),
        lambda row: (
            f"no product has the rank 1 in {table.describe(row, _TASK)}. If none has it, give none a row or column of "
            "its own, and name that under `none`. Otherwise count the ranks from 1."
        ),
    )
