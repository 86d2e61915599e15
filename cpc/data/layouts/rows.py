"""What the long, wide and design layouts all end in: a row per occasion and product, with its answers."""

from collections.abc import Mapping

import polars as pl

from cpc.data.answers.read import with_answers
from cpc.data.answers.stages import IMPLIED, stages_of
from cpc.data.casts import sums_within
from cpc.data.columns import BOTTOM, BUYS, INSIDE, LABEL, NONE, OCCASION, PERSON, POSITION, SHELF, SIZE, TOP, UNITS
from cpc.data.doubts.advice import mapping
from cpc.data.doubts.outside import question_outside
from cpc.data.layouts.partial import with_unshown_levels
from cpc.data.prepare.files import Layout, Sources
from cpc.data.prepare.occasions import constant_within, first_rows
from cpc.data.prepare.tables import Table


def from_rows(sources: Sources, table: Table, codes: Mapping[str, str] | None = None) -> Layout:
    """Return the layout of numbered rows. `codes` gives the product that each code in an answer stands for."""
    if NONE not in sources.spec.nones:
        sources.refuse_outside_clash(table)
    question_outside(sources, table)
    table = with_answers(sources, table, codes)
    available, nothing_chosen = _available(table), (pl.col(UNITS).sum().over(OCCASION) == 0) & sources.observed
    _refuse_unanswered(sources, table, nothing_chosen)
    rows, stages = table.frame.with_columns(pl.col(OCCASION).alias(SHELF)), None
    with_none = first_rows(rows.select(OCCASION, SHELF), OCCASION)[SHELF]
    if TOP in rows.columns:
        stages = _stages(sources, rows.filter(available))
    if BUYS in rows.columns:  # The task's outcome is none if they would not buy. Without an answer, it had no none.
        with_none = first_rows(rows.filter(pl.col(BUYS).is_not_null()), OCCASION)[SHELF]
        rows = rows.with_columns(pl.col(UNITS) * pl.col(BUYS).fill_null(True))
    rows = rows.drop(TOP, BOTTOM, BUYS, POSITION, SIZE, strict=False)
    offered = rows.filter(available)
    shelves = sources.with_attributes(table.with_frame(offered.filter(~sources.is_outside())))
    with_none = (
        with_none
        if sources.spec.outside is True
        else offered.filter(sources.is_outside())[SHELF].unique(maintain_order=True)
    )
    shelves = with_unshown_levels(sources, shelves, with_none)
    bought, label = pl.col(UNITS) > 0, pl.col("product").alias(LABEL)
    of_none = pl.lit(sources.spec.task_weight or 1.0).alias(UNITS), pl.lit(NONE).alias(LABEL)
    purchases = [
        shelves.filter(bought).with_columns(label),
        sums_within(offered.filter(sources.is_outside() & bought).select(OCCASION, UNITS, label), [OCCASION], [UNITS]),
        rows.filter(nothing_chosen).select(pl.col(OCCASION).unique(), *of_none),
    ]
    shared = [name for name in constant_within(rows, OCCASION) if name not in ("product", "price", UNITS)]
    return Layout(
        occasions=first_rows(rows, OCCASION).select(*dict.fromkeys([*shared, table.origin.rows])),
        shelves=shelves.drop(UNITS, PERSON, OCCASION),
        purchases=pl.concat(purchases, how="diagonal").sort(OCCASION, LABEL),
        outside_shelves=with_none,
        stages=stages,
    )


def _available(table: Table) -> pl.Series:
    if not table.has("available"):
        return pl.repeat(True, table.frame.height, eager=True)
    available = table.flags("available")
    picked = (table.frame[UNITS] > 0) | table.frame.get_column(BOTTOM, default=pl.Series([None])).is_not_null()
    table.refuse(
        ~available & picked,
        lambda row: (
            f"'{row['product']}' was chosen but is marked as not available. Correct one of the two or, if "
            f"'{table.roles['available']}' does not say what was on offer, add {mapping('available', None)}."
        ),
    )
    return available


def _refuse_unanswered(sources: Sources, table: Table, nothing_chosen: pl.Expr) -> None:
    is_forced = BUYS in table.frame.columns
    if sources.spec.outside is True and not is_forced:
        return
    if is_forced:
        nothing_chosen |= (sources.is_outside() & (pl.col(UNITS) > 0)).any().over(OCCASION)
    remedy = (
        "In a dual response, the first answer must be a product."
        if is_forced
        else "If that means 'none of these', add `outside: true`, and `inside` to the utility."
    )
    table.refuse(
        nothing_chosen & pl.col(OCCASION).is_first_distinct(),
        lambda row: (
            f"nothing is chosen in {table.describe(row, ['person', 'occasion'])}. {remedy} If the occasion was "
            "skipped, add `skipped: [0]` or empty its answers. If the chosen product's row is missing, add it."
        ),
    )


def _stages(sources: Sources, offered: pl.DataFrame) -> pl.DataFrame:
    buys = pl.col(BUYS) if BUYS in offered.columns else pl.lit(None, pl.Boolean).alias(BUYS)
    rows = offered.select(
        OCCASION, pl.col(TOP, BOTTOM).cast(pl.Int64), buys, pl.col("product").alias(LABEL), pl.lit(False).alias(IMPLIED)
    )
    if sources.spec.outside is True:
        nones = rows.group_by(OCCASION, maintain_order=True).agg(
            pl.col(BUYS).first(),
            pl.when(~pl.col(TOP).eq(1).any()).then(pl.lit(1, pl.Int64)).alias(TOP),
            (~pl.col(LABEL).eq(NONE).any()).alias(IMPLIED),
        )
        rows = pl.concat([rows, nones.filter(IMPLIED).with_columns(pl.lit(NONE).alias(LABEL))], how="diagonal")
    rows = rows.with_columns(pl.col(LABEL).ne_missing(sources.outside).alias(INSIDE))
    return stages_of(rows, sources.spec.dual_response if BUYS in offered.columns else None)
