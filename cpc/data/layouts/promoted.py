"""A `promotions` file: a row for each store, time and product that was promoted, joined to the shelf."""

from collections import Counter
from collections.abc import Mapping

import polars as pl

from cpc.data.layouts.inferred import STORE, WEEK, placed
from cpc.data.sources import Sources
from cpc.data.tables import Table
from cpc.data.values import as_labels, sums_within
from cpc.errors import counted


def covered_stores(sources: Sources, table: Table) -> Table:
    """A store that the file never names may have had any promotion."""
    promotions, rule = sources.tables.get("promotions"), sources.spec.rules.unknown_promotions
    if promotions is None or not (promotions.has("store") and table.has("store")):
        return table
    unknown = ~as_labels(table.frame["store"]).is_in(as_labels(promotions.frame["store"]).unique().implode())
    if rule == "refuse":
        table.refuse(
            unknown,
            lambda row: (
                f"{promotions.origin.path} has no row for {table.describe(row, ['store'])}, so its promotions are "
                "unknown. Set `rules.unknown_promotions` to `drop` or `zero`."
            ),
        )
    if unknown.any():
        sources.notes.append(
            f"{promotions.origin.path.name} lacks the stores of {counted(unknown.sum(), 'row', 'rows')} of "
            f"{table.origin.path.name}; such rows {'are left out' if rule == 'drop' else 'count as not promoted'}."
        )
    return table.with_frame(table.frame.filter(~unknown)) if rule == "drop" else table


def with_promotions(sources: Sources, shelf: Table, pools: Mapping[str, str]) -> Table:
    """A shelf row that the file lacks gets 0, or the level 'none'. A pool gets its members' mean."""
    promotions = sources.tables["promotions"]
    roles = [role for role in ("store", "time") if promotions.has(role)]
    promotions.require("product", *roles)
    shelf.require(*roles)
    keys = [*({"store": STORE, "time": WEEK}[role] for role in roles), "product"]
    taken = {*shelf.frame.columns, *(name for role in (*roles, "product") for name in (role, promotions.roles[role]))}
    names = [name for name in promotions.frame.columns if name in sources.mentions.columns and name not in taken]
    offered = placed(shelf)
    rows = placed(promotions).select(*keys, *names, promotions.origin.rows)
    rows = rows.with_columns(pl.col("product").replace(pools).alias("#pool"))
    rows = rows.join(offered, left_on=[*keys[:-1], "#pool"], right_on=keys, how="semi")
    rows = rows.unique([*keys, *names], keep="first", maintain_order=True)
    if (again := rows.select(~pl.struct(keys).is_first_distinct()).to_series()).any():
        if sources.spec.rules.promotion_conflicts == "refuse":
            promotions.with_frame(rows).refuse(
                again,
                lambda row: (
                    f"'{row['product']}' is listed again, with other values. "
                    "Keep one row, or set `rules.promotion_conflicts: max`."
                ),
            )
        sources.notes.append(
            f"In {promotions.origin.path.name}, {counted(again.sum(), 'row conflicts', 'rows conflict')} with another; "
            "the highest value counts."
        )
        rows = rows.group_by(keys, maintain_order=True).max()
    if pools:
        numeric, sizes = [name for name in names if rows[name].dtype != pl.String], Counter(pools.values())
        size = pl.col("#pool").replace_strict(sizes, default=1)
        rows = sums_within(
            rows.with_columns(*(pl.col(name) / size for name in numeric), product="#pool"), keys, numeric
        )
    joined = offered.join(rows.drop("#pool"), on=keys, how="left", maintain_order="left").drop(STORE, WEEK)
    listed = pl.col(promotions.origin.rows).is_not_null()
    sources.notes.append(
        f"{joined.filter(listed).height:,} of {joined.height:,} shelf rows are in {promotions.origin.path.name}; "
        "the others count as not promoted."
    )
    nothing = {
        name: pl.lit("none") if joined[name].dtype == pl.String else pl.lit(0).cast(joined[name].dtype)
        for name in names
    }
    sources.tables["promotions"] = promotions.with_frame(promotions.frame.select(*names, promotions.origin.rows))
    filled = (pl.when(listed).then(name).otherwise(value).alias(name) for name, value in nothing.items())
    return shelf.with_frame(joined.with_columns(filled))
