"""Numbering people and occasions, in an order that does not depend on the file's where it need not."""

import polars as pl

from cpc.data.columns import OCCASION, PERSON
from cpc.data.tables import Table
from cpc.data.values import ranks

_OF_THE_OCCASION = ("time", "date", "store", "weight")


def number_occasions(table: Table) -> Table:
    """Add PERSON and OCCASION to each row, and `person` and `occasion` where the file has none."""
    rows = table.origin.rows
    table.require(*(role for role in ("person", "occasion", "store") if table.has(role)))
    frame = table.frame.with_columns(table.moments(role) for role in ("time", "date") if table.has(role))
    if not table.has("occasion"):
        position = pl.col(rows).rank("dense").cast(pl.Int64)
        frame = frame.with_columns(occasion=position.over("person") if table.has("person") else position)
    if not table.has("person"):
        frame = frame.with_columns(person="occasion")
    table = table.with_frame(frame.with_columns(ranks(frame["person"]).alias(PERSON)))
    _refuse_mixed_occasions(table)

    first_row = pl.col(rows).min().over(PERSON, "occasion")
    order = [pl.col(role) for role in ("time", "date") if table.has(role)]
    order.append(pl.col("occasion") if frame["occasion"].dtype.is_numeric() else first_row)
    frame = table.frame.sort(PERSON, *order, rows)
    return table.with_frame(frame.with_columns(pl.struct(PERSON, "occasion").rle_id().cast(pl.Int64).alias(OCCASION)))


def first_rows(frame: pl.DataFrame, number: str) -> pl.DataFrame:
    return frame.filter(pl.col(number).is_first_distinct())


def constant_within(frame: pl.DataFrame, group: str) -> list[str]:
    """The columns that have one value in each group."""
    same = frame.select(pl.all().eq_missing(pl.all().first().over(group)).all()).row(0, named=True)
    return [name for name in frame.columns if same[name]]


def _refuse_mixed_occasions(table: Table) -> None:
    for role in filter(table.has, _OF_THE_OCCASION):
        table.refuse(
            pl.col(role).ne_missing(pl.col(role).first().over(PERSON, "occasion")),
            lambda row, role=role: (
                f"'{table.roles[role]}' changes within {table.describe(row, ['person', 'occasion'])}. Give each "
                f"occasion its own id, or if the column is not the occasion's {role}, add `columns: {{{role}: false}}`."
            ),
        )
