"""Numbering people and occasions, in an order that does not depend on the file's where it need not."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpc.data.casts import ranks
from cpc.data.columns import OCCASION, PERSON
from cpc.data.prepare.tables import Table

_OF_THE_OCCASION = ("time", "date", "store", "weight")
_PLACE = "#place"
_PIECE_ROWS = 500_000


def number_occasions(table: Table) -> Table:
    """Add PERSON and OCCASION to each row, and `person` and `occasion` where the file has none.

    If the caller keeps no hold of the table, its memory is freed as the rows are put in order.
    """
    table = _with_people(table)
    order = _order(table)
    table, columns = table.taken_apart()
    frame = columns.into_rows(order)
    numbers = frame.select(_begins(PERSON) | _begins("occasion")).to_series().to_numpy().cumsum(dtype=np.int64)
    numbers -= 1
    return table.with_frame(frame.with_columns(pl.Series(OCCASION, numbers)))


def _with_people(table: Table) -> Table:
    table.require(*(role for role in ("person", "occasion", "store") if table.has(role)))
    frame = table.frame.with_columns(table.moments(role) for role in ("time", "date") if table.has(role))
    if not table.has("occasion"):
        position = pl.col(table.origin.rows).rank("dense").cast(pl.Int64)
        frame = frame.with_columns(occasion=position.over("person") if table.has("person") else position)
    if not table.has("person"):
        frame = frame.with_columns(person="occasion")
    return table.with_frame(frame.with_columns(ranks(frame["person"]).alias(PERSON)))


def _order(table: Table) -> pl.Series:
    """Return the rows' places by person, time and occasion."""
    frame, rows, order = table.frame, table.origin.rows, [pl.Series(dtype=pl.UInt32)]
    keys = [pl.col(role) for role in ("time", "date") if table.has(role)]
    if frame["occasion"].dtype.is_numeric():
        keys.append(pl.col("occasion"))
    elif frame["occasion"].dtype == pl.String and frame["occasion"].str.contains(r"^\d+$").all():
        digits = pl.col("occasion").str.strip_chars_start("0")
        keys += [digits.str.len_bytes(), digits, pl.col("occasion")]
    else:
        keys.append(pl.col(rows).min().over(PERSON, "occasion"))
    by_person = frame.select(pl.col(PERSON).cast(pl.UInt32)).with_row_index(_PLACE).sort(PERSON, maintain_order=True)
    for people in in_pieces(by_person, PERSON):
        piece = frame.select(PERSON, "occasion", rows, *filter(table.has, _OF_THE_OCCASION))[people[_PLACE]]
        if any(piece.select(_changes(role).any()).item() for role in filter(table.has, _OF_THE_OCCASION)):
            _refuse_mixed_occasions(table)
        order.append(piece.with_columns(people[_PLACE]).sort(PERSON, *keys, rows)[_PLACE])
    return pl.concat(order, rechunk=True)


def renumbered(rows: pl.DataFrame) -> pl.DataFrame:
    """Return numbered rows without the gaps that leaving some out has made."""
    return rows.with_columns(pl.col(PERSON, OCCASION).rank("dense").cast(pl.Int64) - 1)


def in_pieces(frame: pl.DataFrame, number: str) -> Iterator[pl.DataFrame]:
    """Of a frame sorted by that column, keeping its groups whole. Grouping takes many times a column's memory."""
    first = 0
    while first < frame.height:
        end = frame[number].search_sorted(frame[number][min(first + _PIECE_ROWS, frame.height) - 1], side="right")
        yield frame[first:end]
        first = end


def first_rows(frame: pl.DataFrame, number: str) -> pl.DataFrame:
    return frame.filter(_begins(number) if frame[number].is_sorted() else pl.col(number).is_first_distinct())


def constant_within(frame: pl.DataFrame, group: str) -> list[str]:
    """The columns that have one value in each group."""
    if frame[group].is_sorted():
        steady = (pl.all().eq_missing(pl.all().shift()) | _begins(group)).all()
        same = pl.concat([frame.clear().select(steady), *(piece.select(steady) for piece in in_pieces(frame, group))])
        same = same.select(pl.all().all())
    else:
        same = frame.select(pl.all().eq_missing(pl.all().first().over(group)).all())
    return [name for name in frame.columns if same[name][0]]


def _begins(column: str) -> pl.Expr:
    """Whether a row starts a run of equal values."""
    return pl.col(column).ne_missing(pl.col(column).shift()) | (pl.int_range(pl.len(), dtype=pl.UInt32) == 0)


def _changes(role: str) -> pl.Expr:
    return pl.col(role).ne_missing(pl.col(role).first().over(PERSON, "occasion"))


def _refuse_mixed_occasions(table: Table) -> None:
    for role in filter(table.has, _OF_THE_OCCASION):
        table.refuse(
            _changes(role),
            lambda row, role=role: (
                f"'{table.roles[role]}' changes within {table.describe(row, ['person', 'occasion'])}. If these are "
                "different occasions, give each its own id, and check that `columns` names the person and the "
                f"occasion. If the column is not the occasion's {role}, {table.without(role)}."
            ),
        )
