"""What variables that remember need to know of each purchase."""

import polars as pl

from cpc.data.casts import as_labels
from cpc.data.columns import BOUGHT_ROW, INSIDE, LABEL, OCCASION, UNITS
from cpc.data.dataset import Dataset
from cpc.data.expressions import unknown_column
from cpc.data.variables import dependencies_of
from cpc.errors import InputError, Key, SpecError


def levels_bought(column: str, key: Key, dataset: Dataset) -> pl.DataFrame:
    """A row per inside purchase, in order of occasion: OCCASION, `level` and UNITS."""
    dependencies, known = (
        dependencies_of([column], dataset.variables),
        [*dataset.purchases.columns, *dataset.bought_rows.columns],
    )
    for name in sorted(dependencies.columns - set(known)):
        raise unknown_column(key, name, known)
    if any(step.remembers for step in dependencies.steps):
        raise SpecError(key, f"'{column}' is itself made from earlier choices. Name a column of the products.")
    read = [name for name in dataset.purchases.columns if name in (OCCASION, UNITS, BOUGHT_ROW, *dependencies.columns)]
    purchases = dataset.purchases.select(read).filter(dataset.purchases[INSIDE])
    levels = as_labels(dependencies.apply(dataset.described(purchases, dependencies.columns))[column])
    if levels.has_nulls():
        row = dataset.purchases.filter(INSIDE).filter(levels.is_null()).row(0, named=True)
        raise InputError(
            f"{dataset.choices_origin.place(row)}: the {column} of '{row[LABEL]}' is unknown, and the history "
            "needs it. List the product with its attributes in `products`, or leave the row out with `where`."
        )
    return purchases.select(OCCASION, levels.alias("level"), UNITS)


def levels_offered(column: str, dataset: Dataset, shelves: pl.DataFrame) -> pl.Series | None:
    """The distinct levels on these shelf rows; None if the column is not made of the shelf's."""
    dependencies = dependencies_of([column], dataset.variables)
    if not dependencies.columns <= set(shelves.columns):
        return None
    return as_labels(dependencies.apply(shelves.filter(INSIDE))[column]).drop_nulls().unique()
