"""Where an answer stands: in one column, or in a column for each product or rank."""

from collections.abc import Mapping

import polars as pl

from cpc.data.patterns import example, matches
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table
from cpc.data.readers.context import folded
from cpc.errors import SpecError, suggest
from cpc.spec.datasets import ANSWERS, DatasetSpec, Role


def names_products(spec: DatasetSpec, role: Role) -> bool:
    """Tell whether the spec shows that the answer is a product's name or code. In a long file the values must."""
    return spec.layout != "long" and not spec.is_by_product(role)


def answer_columns(table: Table, role: Role) -> list[str]:
    """Return the columns that hold this answer."""
    name = table.roles[role] or ""
    if "{product}" in name or "{rank}" in name:
        others = {*table.roles.values()}
        return [own for own in matches(name, table.frame.columns, literal="task") if own not in others]
    return [role] * table.has(role)


def refuse_unmatched(sources: Sources, table: Table) -> None:
    for role in ANSWERS:
        name = table.roles[role] or ""
        if ("{product}" in name or "{rank}" in name) and not answer_columns(table, role) and sources.observed:
            hint = suggest(example(name), table.frame.columns)
            raise SpecError(
                (*sources.key, "columns", role), f"no column of {table.origin.path} is called like '{name}'. {hint}"
            )


def column_by_code(table: Table, role: Role) -> dict[str, str]:
    """Return the column that a pattern with `{product}` has for each folded code or name."""
    pattern = table.roles[role] or ""
    found = matches(pattern, table.frame.columns, literal="task") if "{product}" in pattern else {}
    return {folded(own["product"]): name for name, own in found.items()}


def nones_with_columns(sources: Sources, table: Table) -> list[str]:
    """Return those of `none` that are marked, ranked or given chips in a column of their own."""
    return [code for code in sources.spec.nones if any(folded(code) in column_by_code(table, r) for r in ANSWERS)]


def gathered(sources: Sources, table: Table, codes: Mapping[str, str]) -> Table:
    """Give each row, which is of one product, its own value of the answers that have a column for each product."""
    for role in ANSWERS:
        if not (columns := column_by_code(table, role)):
            continue
        own = {product: columns.get(folded(product)) for product in table.frame["product"].unique().sort()}
        own |= {product: columns[folded(code)] for code, product in codes.items() if folded(code) in columns}
        for product, name in own.items():
            if name is None and product != sources.outside and role != "worst":
                wanted = (table.roles[role] or "").replace("{product}", product)
                raise SpecError(
                    (*sources.key, "columns", role),
                    f"{table.origin.path} has no column '{wanted}'. {suggest(wanted, table.frame.columns)}",
                )
        values = [
            pl.when(pl.col("product") == product).then(name)
            for product, name in own.items()
            if name and table.frame[name].count()
        ]
        table = table.with_frame(table.frame.with_columns(pl.coalesce(*values, None).alias(role)))
    return table
