"""The wide layout: a row per occasion, with a column per product for whatever varies."""

from dataclasses import replace

import polars as pl

from cpc.data.answers.columns import nones_with_columns, refuse_unmatched
from cpc.data.answers.rows import refuse_repeated_people, without_copies, without_skipped
from cpc.data.columns import OCCASION
from cpc.data.doubts.advice import mapping
from cpc.data.doubts.outside import question_none
from cpc.data.layouts.rows import from_rows
from cpc.data.prepare.files import Layout, Sources
from cpc.data.prepare.occasions import number_occasions
from cpc.data.prepare.tables import Table
from cpc.data.readers.context import folded
from cpc.errors import SpecError, suggest


def read_wide(sources: Sources) -> Layout:
    table = sources.tables["choices"]
    table = without_copies(sources, table.with_frame(table.frame.filter(sources.kept(table))))
    refuse_unmatched(sources, table)
    if sources.spec.task_patterns:
        refuse_repeated_people(table)
    ids = [role for role in ("person", "occasion") if table.has(role)]
    if "occasion" in ids:
        table.require(*ids)
        table.refuse_repeats(
            ids,
            "A wide file has one row an occasion: check that `columns` names the person and the occasion. "
            f"If '{table.roles['occasion']}' is not an id, add {mapping('occasion', None)}.",
        )
    names = _products(sources) | {code: code for code in nones_with_columns(sources, table)}
    table = number_occasions(without_skipped(sources, table, names))
    rows = [
        table.frame.with_columns(*_varying(sources, table, code, name), product=pl.lit(name))
        for code, name in names.items()
    ]
    stacked = pl.concat(rows, how="vertical_relaxed").sort(OCCASION, maintain_order=True)
    table = table.with_frame(
        stacked.with_columns(
            pl.col(name).alias(role) for role, name in table.roles.items() if name in sources.spec.varying
        )
    )
    if "units" in sources.spec.varying and "units" not in sources.spec.columns:  # It is an attribute, such as a size.
        table = replace(table, roles={**table.roles, "units": None})
    question_none(sources, table)
    return from_rows(sources, table, names)


def _products(sources: Sources) -> dict[str, str]:
    """Choice code to product name."""
    listed = sources.spec.products
    if "products" in sources.tables:
        sources.tables["products"].require("product")
        listed = tuple(sources.tables["products"].frame["product"])
    assert isinstance(listed, dict | tuple)
    names = listed if isinstance(listed, dict) else {name: name for name in listed}
    if len(set(names.values())) < len(listed):
        raise SpecError((*sources.key, "products"), "a product is listed twice. Give each its own name.")
    outside = sources.spec.outside
    if isinstance(outside, str) and outside not in names.values():
        if outside in names:
            raise SpecError((*sources.key, "outside"), f"give the product's name, '{names[outside]}', not its code.")
        return names | {outside: outside}
    return names


def _varying(sources: Sources, table: Table, code: str, product: str) -> list[pl.Expr]:
    """One product's values of each varying name."""
    values = []
    for name, rule in sources.spec.varying.items():
        key = (*sources.key, "varying", name)
        default = 1 if name == table.roles["available"] else 0
        if isinstance(rule, str):
            if "{product}" not in rule:
                raise SpecError(key, f"the pattern needs {{product}}, as in '{name}_{{product}}'.")
            source: str | float | None = rule.replace("{product}", product)
            by_code = rule.replace("{product}", code)
            source = by_code if source not in table.frame.columns and by_code in table.frame.columns else source
            alike = [column for column in table.frame.columns if folded(column) == folded(str(source))]
            source = alike[0] if len(alike) == 1 else source
        else:
            known = list(_products(sources).values())
            for other in rule.keys() - known:
                raise SpecError((*key, other), f"there is no such product. {suggest(other, known)}")
            source = rule.get(product)
        if product in (sources.outside, *sources.spec.nones) and source not in table.frame.columns:
            values.append(pl.lit(1 if default else None).alias(name))
        elif source is None:
            sources.notes.append(f"`varying.{name}` gives no column for {product}, so it is {default} there.")
            values.append(pl.lit(default).alias(name))
        elif isinstance(source, str) and source not in table.frame.columns:
            raise SpecError(
                key, f"{table.origin.path} has no column '{source}'. {suggest(source, table.frame.columns)}"
            )
        elif isinstance(source, str) and not table.frame[source].count():  # It takes the other products' type.
            values.append(pl.lit(None).alias(name))
        else:
            values.append((pl.col(source) if isinstance(source, str) else pl.lit(source)).alias(name))
    return values
