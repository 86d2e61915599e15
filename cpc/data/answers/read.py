"""One reading of the answers, for every layout that has a row per occasion and product."""

from collections.abc import Mapping

import polars as pl

from cpc.data.answers.columns import gathered, names_products
from cpc.data.answers.follow_up import would_buy
from cpc.data.answers.picks import best_and_worst, picked
from cpc.data.answers.ranks import places, ranks_in_columns
from cpc.data.answers.units import allocated, of_the_chosen, refuse_second, weighted
from cpc.data.columns import BOTTOM, OCCASION, TOP, UNITS
from cpc.data.doubts.advice import mapping
from cpc.data.doubts.answers import holds_ranks
from cpc.data.prepare.files import Sources
from cpc.data.prepare.occasions import renumbered
from cpc.data.prepare.tables import Table
from cpc.errors import counted


def with_answers(sources: Sources, table: Table, codes: Mapping[str, str] | None = None) -> Table:
    """Give numbered rows their UNITS and, if a task has several answers, TOP, BOTTOM and BUYS.

    `codes` gives the product that each code stands for, where the two differ.
    """
    codes = codes or _codes(sources, table)
    table = gathered(sources, table, codes) if sources.observed else table
    if nones := sources.spec.nones:
        table = table.with_frame(table.frame.with_columns(pl.col("product").replace(nones, sources.outside)))
    if not sources.observed:
        return table.with_frame(table.frame.with_columns(pl.lit(0.0).alias(UNITS)))
    if "{rank}" in (table.roles["rank"] or ""):
        table = ranks_in_columns(sources, table, codes)
    if table.has("units") and not table.has("choice") and sources.spec.main_answer != "rank":
        return table.with_frame(table.frame.with_columns(weighted(sources, table, allocated(sources, table))))
    if (ranked := _ranked(sources, table, codes)) is None:
        chosen = picked(sources, table, "choice", codes)
        units = weighted(sources, table, of_the_chosen(sources, table, chosen))
        return _without_zero_units(sources, table.with_frame(table.frame.with_columns(units)), chosen)
    best = ranked[TOP].eq_missing(1)
    table.refuse(
        best & (of_the_chosen(sources, table, best) != 1),
        lambda _: (
            f"'{table.roles['units']}' counts units, but a ranking or a second answer is given once. "
            f"Add {mapping('units', None)}."
        ),
    )
    buys = [would_buy(sources, table, best)] if table.roles["buy"] else []
    return table.with_frame(table.frame.with_columns(*ranked, *buys, best.cast(pl.Float64).alias(UNITS)))


def _codes(sources: Sources, table: Table) -> dict[str, str]:
    products = {product: product for product in table.frame["product"].unique()}
    return {code: own for code, own in sources.spellings.get("product", {}).items() if own in products} | products


def _ranked(sources: Sources, table: Table, codes: Mapping[str, str]) -> pl.DataFrame | None:
    """Return TOP and BOTTOM, or None if a task has just one answer."""
    if table.roles["rank"]:
        if not table.has("rank"):
            table.require("rank")
        return places(sources, table, "rank")
    by_row, marks = table.has("choice") and not names_products(sources.spec, "choice"), None
    if table.roles["worst"]:
        marks = picked(sources, table, "choice", codes), picked(sources, table, "worst", codes)
    elif by_row and "rank" in (table.roles["choice"] or "").lower() and holds_ranks(table, "choice"):
        table.reading.note(f"'{table.roles['choice']}' is read as ranks, of which 1 is the best.")
        return places(sources, table, "choice")
    elif by_row:
        marks = best_and_worst(table)
    if marks is None and not table.roles["buy"]:
        return None
    best, worst = marks or (picked(sources, table, "choice", codes), pl.repeat(False, table.frame.height, eager=True))
    refuse_second(table, worst, "marked as the worst", "Keep one mark.")
    table.refuse(
        best & worst,
        lambda row: (
            f"'{row['product']}' is both the best and the worst in {table.describe(row, ['person', 'occasion'])}. "
            "Correct one answer, or empty it."
        ),
    )
    return pl.select(pl.when(best).then(1).alias(TOP), pl.when(worst).then(1).alias(BOTTOM))


def _without_zero_units(sources: Sources, table: Table, chosen: pl.Series) -> Table:
    """Leave out the occasions whose chosen products have no units, which only a rule lets come this far."""
    if sources.spec.rules.zero_units == "refuse":
        return table
    rows = table.frame.select(OCCASION, UNITS, chosen=chosen)
    gone = rows.select((pl.col("chosen").any() & (pl.col(UNITS).sum() == 0)).over(OCCASION)).to_series()
    if gone.all():
        table.refuse(chosen, lambda _: "every chosen product has 0 units. Check the column of units.")
    if count := rows[OCCASION].filter(gone).n_unique():
        sources.notes.append(f"Left out: {counted(count, 'occasion', 'occasions')} with 0 units.")
    return table.with_frame(renumbered(table.frame.filter(~gone)))
