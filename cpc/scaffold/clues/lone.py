"""Attributes that only one product of a wide file has, such as `rail_transfers` beside `rail_cost` and `car_cost`."""

from collections.abc import Collection, Iterable

import polars as pl

from cpc.scaffold.clues.attributes import missing_code
from cpc.scaffold.clues.families import Family
from cpc.scaffold.clues.names import hint


def lone_attributes(tasks: pl.DataFrame, names: Iterable[str], families: Collection[Family]) -> dict[str, str]:
    """Return the product of each column of amounts whose name begins or ends in a label, as the families' names do."""
    columns = [(label, name) for family in families for label, name in family.items()]
    starts = {name[: len(label) + 1]: label for label, name in columns if _begins(name, label)}
    ends = {name[-len(label) - 1 :]: label for label, name in columns if _begins(name[::-1], label[::-1])}
    found = {}
    for name in (name for name in names if _holds_amounts(tasks[name])):
        labels = {label for start, label in starts.items() if name.startswith(start)}
        labels |= {label for end, label in ends.items() if name.endswith(end)}
        if len(labels) == 1 and not any(hint(role, name) for role in ("choice", "rank", "worst", "available")):
            found[name] = labels.pop()
    return found


def _begins(name: str, label: str) -> bool:
    return name.startswith(label) and not name[len(label) :][:1].isalnum()


def _holds_amounts(column: pl.Series) -> bool:
    """A gap or a code for one may mean that the product was not chosen. So may -1 beside 0 and 1."""
    is_full = column.dtype.is_numeric() and not column.has_nulls() and column.n_unique() > 1
    return is_full and missing_code(column) is None and column.min() != -1
