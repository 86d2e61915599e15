"""`infer.top`: the best-selling products keep their names, and the rest are pooled."""

import polars as pl

from cpc.data.casts import as_labels, sums_within
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table, attach
from cpc.errors import SpecError, counted, suggest
from cpc.spec.datasets import POOLED

MIXED = "mixed"


def pool_products(sources: Sources, lines: Table, early: pl.Expr) -> tuple[Table, dict[str, str]]:
    """The lines under their new names, and each pooled product's. The products file gains the pools."""
    settings = sources.spec.infer
    if settings.top is None:
        return lines, {}
    units = lines.frame.with_columns(sources.units(lines).alias("#sold")).filter(early, ~sources.is_outside())
    ranked = sums_within(units.select("product", "#sold"), ["product"], ["#sold"]).sort(-pl.col("#sold"), "product")
    rest = ~pl.col("product").is_in(ranked["product"].head(settings.top).implode()) & ~sources.is_outside()
    pooled = lines.with_frame(lines.frame.filter(rest))
    if not settings.pool:
        names = dict.fromkeys(pooled.frame["product"], sources.outside or POOLED)
    else:
        names = _pools(sources, pooled)
    pools = counted(len(set(names.values())), "pool", "pools")
    into = pools if settings.pool else f"the outside good, '{sources.outside}'"
    sources.notes.append(
        f"{counted(len(names), 'product', 'products')} beyond the top {settings.top}, with "
        f"{pooled.frame.height / lines.frame.height:.1%} of the lines, went into {into}."
    )
    aliases = {"product", lines.roles["product"] or "product"} & set(lines.frame.columns)
    return lines.with_frame(lines.frame.with_columns(pl.col(*aliases).replace(names))), names


def _pools(sources: Sources, pooled: Table) -> dict[str, str]:
    """A pool has what its members share; otherwise their mean of a number, or the level 'mixed'."""
    key, products = (*sources.key, "infer", "pool"), sources.tables.get("products")
    known = products.frame.columns if products else []
    for name in sorted(set(sources.spec.infer.pool) - set(known)):
        raise SpecError(key, f"the `products` file has no column '{name}'. {suggest(name, known)}")
    assert products is not None
    sold = pooled.frame.select("product", pooled.origin.rows).unique("product", keep="first", maintain_order=True)
    members = attach(pooled.with_frame(sold), products, "product").drop(pooled.origin.rows).sort("product")
    label = pl.concat_str(
        pl.lit(POOLED), *(as_labels(members[name]).fill_null("?") for name in sources.spec.infer.pool), separator=" "
    )
    members = members.with_columns(label.alias("#pool"))

    def shared(name: str) -> pl.Expr:
        column, dtype = pl.col(name), members[name].dtype
        if name == products.origin.rows or dtype.is_temporal():
            return column.first()
        return (
            pl.when(column.n_unique() == 1)
            .then(column.first())
            .otherwise(pl.lit(MIXED) if dtype == pl.String else column.mean())
        )

    aliases = {"product", products.roles["product"]} & set(members.columns)
    pools = members.group_by("#pool").agg(
        shared(name).alias(name) for name in members.columns if name not in (*aliases, "#pool")
    )
    pools = pools.with_columns(pl.col("#pool").alias(name) for name in aliases if name).drop("#pool")
    sources.tables["products"] = products.with_frame(pl.concat([products.frame, pools], how="diagonal_relaxed"))
    return dict(members.select("product", "#pool").iter_rows())
