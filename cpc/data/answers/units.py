"""How many units each row's answer counts for."""

import numpy as np
import polars as pl

from cpc.data.casts import as_labels, sums_within
from cpc.data.columns import OCCASION, UNITS
from cpc.data.doubts.advice import confirming, mapping
from cpc.data.doubts.answers import question_units
from cpc.data.doubts.roles import question_units_beside_choice
from cpc.data.prepare.files import Sources
from cpc.data.prepare.occasions import first_rows
from cpc.data.prepare.tables import Table

_ROUNDING = 0.03
"""How far rounded shares, such as 33, 33 and 33, may miss their total."""


def allocated(sources: Sources, table: Table) -> pl.Series:
    """Return the units of a table in which they alone say what was chosen."""
    if sources.spec.task_weight is None:
        question_units(sources, table)
    if sources.spec.task_weight or sources.spec.layout != "long":  # People leave a box empty to give it nothing.
        is_text = table.frame["units"].dtype == pl.String
        table = table.with_frame(table.frame.with_columns(pl.col("units").fill_null("0" if is_text else 0)))
    units = table.amounts("units").alias(UNITS)
    if sources.spec.task_weight:
        table.refuse(
            as_labels(table.frame["units"]).is_in(sources.spec.skipped) & (units > 0),
            lambda row: (
                f"'{table.roles['units']}' is {row['units']}, which is under `skipped`, but other products of "
                f"{table.describe(row, ['person', 'occasion'])} have chips. Write 0 there, or empty the whole task."
            ),
        )
        _question_totals(sources, table, units)
    return units


def _question_totals(sources: Sources, table: Table, units: pl.Series) -> None:
    """Warn of what rescaling would hide: a slip among constant sums, or chips that were kept back for none."""
    tasks = table.frame.select(OCCASION, table.origin.rows, units).with_columns(
        pl.col(UNITS).sum().over(OCCASION).round(6)
    )
    tasks = first_rows(tasks, OCCASION).filter(pl.col(UNITS) > 0)
    if tasks.is_empty() or sources.confirms("units"):
        return
    name, totals = table.roles["units"] or "units", tasks[UNITS].to_numpy()
    usual = float(np.median(totals))
    odd = tasks.filter(np.abs(totals - usual) > _ROUNDING * usual)
    if odd.is_empty():
        return
    if sources.spec.outside is True and not sources.spec.nones:
        problem = (
            f"'{name}' sums to between {totals.min():g} and {totals.max():g} in a task, and none gets no share of a "
            "task that has any chips. If the rest went to none, give it a row or column and name that under `none`."
        )
    elif odd.height < tasks.height / 2:
        first = odd.row(0, named=True)
        problem = (
            f"'{name}' sums to {usual:g} in most tasks, but not in {odd.height:,}: it is {first[UNITS]:g} at "
            f"{table.origin.place(first)}. Each task is rescaled, so correct any slip or code for a missing value."
        )
    else:
        return
    sources.warnings.append(f"{problem} If the totals are right, add {confirming(name)}.")


def of_the_chosen(sources: Sources, table: Table, chosen: pl.Series) -> pl.Series:
    """Return 1 for the chosen row, or its units if the table has any."""
    if not table.has("units"):
        refuse_second(
            table,
            chosen,
            "chosen",
            f"If people may choose several, write {mapping('units', table.roles['choice'])} in place of `choice`. If "
            "the column marks the worst product too, write -1 for that.",
        )
        return chosen.cast(pl.Float64).alias(UNITS)
    if sources.spec.layout != "long" and not sources.spec.is_by_product("units"):
        return sources.units(table) * chosen
    # Exports leave the units of other rows empty, or repeat the occasion's on every row.
    zero = pl.lit(0).cast(table.frame["units"].dtype)
    frame = table.frame.with_columns(pl.when(chosen).then("units").otherwise(zero).alias("units"))
    units = table.with_frame(frame).amounts("units")
    table.refuse(
        chosen & (units == 0) & (sources.spec.rules.zero_units == "refuse"),
        lambda _: (
            "a chosen product has 0 units. Correct one of the two or, if "
            f"'{table.roles['units']}' does not count purchases, add {mapping('units', None)}."
        ),
    )
    question_units_beside_choice(sources, table, chosen)
    return units.alias(UNITS)


def weighted(sources: Sources, table: Table, units: pl.Series) -> pl.Series:
    """Return each row's share of its task's units, times `task_weight`."""
    if (weight := sources.spec.task_weight) is None:
        return units
    totals = sums_within(table.frame.select(OCCASION, units), [OCCASION], [UNITS])[UNITS]
    return (units * weight / totals[table.frame[OCCASION]]).fill_nan(0.0)


def refuse_second(table: Table, marks: pl.Series, what: str, remedy: str) -> None:
    marked = table.frame[OCCASION].filter(marks)
    if marked.is_duplicated().any():
        running = table.frame.select(OCCASION, marks.alias(UNITS)).select(pl.col(UNITS).cum_sum().over(OCCASION))
        table.refuse(
            marks & (running[UNITS] > 1),
            lambda row: (
                f"a second product is {what} in {table.describe(row, ['person', 'occasion'])}. {remedy} "
                "If these are two occasions, check that `columns` names the person and the occasion."
            ),
        )
