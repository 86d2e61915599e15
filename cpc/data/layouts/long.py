"""The long layout: a row per occasion and product."""

import polars as pl

from cpc.data.casts import as_flags, as_labels, as_numbers
from cpc.data.columns import LABEL, NONE, OCCASION, PERSON, SHELF, UNITS
from cpc.data.doubts.advice import leaving_out, mapping
from cpc.data.doubts.answers import MARK_THE_CHOSEN, question_units, remedy_for_choice
from cpc.data.doubts.outside import question_outside
from cpc.data.doubts.roles import question_units_beside_choice
from cpc.data.prepare.files import Layout, Sources
from cpc.data.prepare.occasions import constant_within, first_rows, number_occasions
from cpc.data.prepare.tables import Table

_KEPT = "#kept"


def read_long(sources: Sources) -> Layout:
    whole = sources.tables["choices"]
    kept = sources.kept(whole)
    table = whole.with_frame(whole.frame.filter(kept))
    table.require("occasion", "product")
    table = number_occasions(table)
    table.refuse_repeats(
        [role for role in ("person", "occasion", "product") if whole.has(role)],
        "Each product has one row an occasion: check that `columns` names the person and the occasion.",
    )
    sources.refuse_unknown_outside(table.frame["product"])
    units = _units(sources, table) if sources.observed else pl.lit(0.0).alias(UNITS)
    table = table.with_frame(table.frame.with_columns(units))
    if sources.observed:
        _refuse_filtered_choices(whole, kept)
    return from_rows(sources, table)


def from_rows(sources: Sources, table: Table) -> Layout:
    """The layout of numbered rows, one per occasion and product, that carry their UNITS."""
    sources.refuse_outside_clash(table)
    question_outside(sources, table)
    if table.has("available"):
        available = table.flags("available")
        table.refuse(
            ~available & (table.frame[UNITS] > 0),
            lambda row: (
                f"'{row['product']}' was chosen but is marked as not available. Correct one of the two or, if "
                f"'{table.roles['available']}' does not say what was on offer, add {mapping('available', None)}."
            ),
        )
    else:
        available = pl.repeat(True, table.frame.height, eager=True)
    nothing_chosen = (pl.col(UNITS).sum().over(OCCASION) == 0) & sources.observed
    if sources.spec.outside is not True:
        table.refuse(
            nothing_chosen & pl.col(OCCASION).is_first_distinct(),
            lambda row: (
                f"nothing is chosen in {table.describe(row, ['person', 'occasion'])}. "
                "If that means 'none of these', add `outside: true`, and `inside` to the utility. If the occasion was "
                "skipped, remove its rows. If the chosen product's row is missing, add it."
            ),
        )
    rows = table.frame.with_columns(pl.col(OCCASION).alias(SHELF))
    offered = rows.filter(available)
    shelves = sources.with_attributes(table.with_frame(offered.filter(~sources.is_outside())))
    bought = pl.col(UNITS) > 0
    purchases = [
        shelves.filter(bought).with_columns(pl.col("product").alias(LABEL)),
        offered.filter(sources.is_outside() & bought).select(OCCASION, UNITS, pl.col("product").alias(LABEL)),
        rows.filter(nothing_chosen).select(
            pl.col(OCCASION).unique(), pl.lit(1.0).alias(UNITS), pl.lit(NONE).alias(LABEL)
        ),
    ]
    shared = [name for name in constant_within(rows, OCCASION) if name not in ("product", "price", UNITS)]
    occasions = first_rows(rows, OCCASION).select(*dict.fromkeys([*shared, table.origin.rows]))
    with_outside = occasions if sources.spec.outside is True else offered.filter(sources.is_outside())
    return Layout(
        occasions=occasions,
        shelves=shelves.drop(UNITS, PERSON, OCCASION),
        purchases=pl.concat(purchases, how="diagonal").sort(OCCASION, LABEL),
        outside_shelves=with_outside[SHELF],
    )


def _chosen(table: Table) -> pl.Series:
    """The choice column is 0 or 1 on each row, or names the chosen product on every row."""
    if table.has("choice") and _only_marks(table.frame["choice"]):
        table.reading.note(f"'{table.roles['choice']}' only marks what was chosen, so an empty cell is 0.")
        return table.frame["choice"].is_not_null()
    if not table.has("choice"):
        table.require("choice")
    choice = table.frame["choice"]
    name = table.roles["choice"] or "choice"
    if as_flags(choice).has_nulls() and "choice" in constant_within(table.frame.select(OCCASION, "choice"), OCCASION):
        table.require("choice")
        named = as_labels(choice) == table.frame["product"]
        if named.any():
            table.with_frame(table.frame.with_columns(as_labels(choice))).refuse(
                ~table.frame[OCCASION].is_in(table.frame[OCCASION].filter(named).implode()),
                lambda row: (
                    f"the chosen product '{row['choice']}' has no row in its occasion. If it is a product, add the "
                    "row. If it means 'none of these', give every occasion such a row and name it in `outside`. "
                    f"If it marks a skipped occasion, add {leaving_out(name, row['choice'])}. "
                    f"If the column holds the chosen product's place and not its name, {MARK_THE_CHOSEN}."
                ),
            )
            return named
    table.refuse(
        as_numbers(choice).is_not_null() & as_flags(choice).is_null(),
        lambda row: f"'{name}' is {row['choice']}, not 0 or 1. {remedy_for_choice(table)}",
    )
    return table.flags("choice")


def _only_marks(choice: pl.Series) -> bool:
    marks = {mark.lower() for mark in as_labels(choice.drop_nulls().unique())} if choice.has_nulls() else set()
    return len(marks) == 1 and marks < {"1", "true", "y", "x"}


def _units(sources: Sources, table: Table) -> pl.Series:
    if table.has("units") and not table.has("choice"):
        question_units(sources, table)
        return table.amounts("units").alias(UNITS)
    chosen = _chosen(table)
    if not table.has("units"):
        table.refuse(
            chosen & (_running_count(table, chosen) > 1),
            lambda row: (
                f"a second product is chosen in {table.describe(row, ['person', 'occasion'])}. If people may "
                f"choose several, write {mapping('units', table.roles['choice'])} in place of `choice`. If the column "
                "marks something else too, such as the worst product, keep only the mark of the chosen one. "
                "If these are two occasions, check that `columns` names the person and the occasion."
            ),
        )
        return chosen.cast(pl.Float64).alias(UNITS)
    # Exports leave the units of other rows empty, or repeat the occasion's on every row.
    zero = pl.lit(0).cast(table.frame["units"].dtype)
    frame = table.frame.with_columns(pl.when(chosen).then("units").otherwise(zero).alias("units"))
    units = table.with_frame(frame).amounts("units")
    table.refuse(
        chosen & (units == 0),
        lambda _: (
            "a chosen product has 0 units. Correct one of the two or, if "
            f"'{table.roles['units']}' does not count purchases, add {mapping('units', None)}."
        ),
    )
    question_units_beside_choice(sources, table, chosen)
    return units.alias(UNITS)


def _running_count(table: Table, chosen: pl.Series) -> pl.Series:
    marked = table.frame.with_columns(chosen.alias(UNITS))
    return marked.select(pl.col(UNITS).cum_sum().over(OCCASION)).to_series()


def _refuse_filtered_choices(table: Table, kept: pl.Series) -> None:
    """Dropping only the chosen row would turn a purchase into 'none'."""
    if kept.all():
        return
    occasion = [role for role in ("person", "occasion") if table.has(role)]
    marks = table.frame["choice" if table.has("choice") else "units"]
    chosen = as_flags(marks) if table.has("choice") else marks.cast(pl.Float64, strict=False) > 0
    marked = table.with_frame(table.frame.with_columns(kept.alias(_KEPT), chosen.fill_null(False).alias(UNITS)))
    stays = pl.col(_KEPT)
    marked.refuse(
        pl.col(UNITS) & stays.any().over(occasion) & ~(stays & pl.col(UNITS)).any().over(occasion),
        lambda row: (
            f"`where` removes the chosen product of {table.describe(row, occasion)} but keeps its other rows. "
            "Make the condition drop whole occasions."
        ),
    )
