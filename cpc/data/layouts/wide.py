"""The wide layout: a row per occasion, with a column per product for whatever varies."""

import polars as pl

from cpc.data.casts import as_labels
from cpc.data.columns import NONE, OCCASION, UNITS
from cpc.data.doubts.advice import as_code, leaving_out, mapping
from cpc.data.layouts.long import from_rows
from cpc.data.prepare.files import Layout, Sources
from cpc.data.prepare.occasions import number_occasions
from cpc.data.prepare.tables import Table
from cpc.data.readers.context import folded
from cpc.errors import SpecError, listing, suggest

_CHOSEN = "#chosen"


def read_wide(sources: Sources) -> Layout:
    table = sources.tables["choices"]
    table = table.with_frame(table.frame.filter(sources.kept(table)))
    ids = [role for role in ("person", "occasion") if table.has(role)]
    if "occasion" in ids:
        table.require(*ids)
        table.refuse_repeats(
            ids,
            "A wide file has one row an occasion: check that `columns` names the person and the occasion. "
            f"If '{table.roles['occasion']}' is not an id, add {mapping('occasion', None)}.",
        )
    table = number_occasions(table)
    names = _products(sources)
    frame = table.frame.with_columns(_chosen(sources, table, names), sources.units(table))
    rows = [
        frame.with_columns(*_varying(sources, table, code, name), product=pl.lit(name)) for code, name in names.items()
    ]
    stacked = pl.concat(rows, how="vertical_relaxed").sort(OCCASION, maintain_order=True)
    stacked = stacked.with_columns(pl.col(UNITS) * pl.col(_CHOSEN).eq_missing(pl.col("product")))
    stacked = stacked.with_columns(
        pl.col(name).alias(role) for role, name in table.roles.items() if name in sources.spec.varying
    )
    return from_rows(sources, table.with_frame(stacked.drop(_CHOSEN)))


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


def _chosen(sources: Sources, table: Table, names: dict[str, str]) -> pl.Series:
    """The name of each row's chosen product; null for 'none'."""
    if not sources.observed:
        return pl.repeat(None, table.frame.height, dtype=pl.String, eager=True).alias(_CHOSEN)
    optional = sources.spec.outside is True
    if not table.has("choice"):
        table.require("choice")
    name = table.roles["choice"] or "choice"
    table.refuse(
        table.frame["choice"].is_null() & (not optional),
        lambda _: (
            f"{table.empty('choice')}. If that means 'none of these', "
            + (f"write '{sources.outside}' there" if sources.outside else "add `outside: true`")
            + ". If the occasion was skipped, remove the row."
        ),
    )
    codes = as_labels(table.frame["choice"])
    if optional and NONE not in names:
        codes = codes.set(((codes.str.to_lowercase() == NONE) & ~codes.is_in(list(names))).fill_null(False), None)
    chosen = codes.replace_strict(names, default=None, return_dtype=pl.String)
    table.with_frame(table.frame.with_columns(codes)).refuse(
        codes.is_not_null() & chosen.is_null(),
        lambda row: (
            f"the choice '{row['choice']}' is not one of `products` ({listing(names)}). If it is a product, add it "
            f"there. If it means 'none of these', set `outside: {as_code(row['choice'])}`. If it marks a skipped "
            f"occasion, leave such rows out with {leaving_out(name, row['choice'], has_gaps=optional)}."
        ),
    )
    return chosen.alias(_CHOSEN)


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
        if product == sources.outside and source not in table.frame.columns:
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
