"""The second answer of a dual response: whether the person would buy the product that they chose."""

import polars as pl

from cpc.data.answers.rows import says_nothing
from cpc.data.casts import as_flags, as_labels
from cpc.data.columns import BUYS, OCCASION
from cpc.data.doubts.advice import mapping
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table
from cpc.errors import SpecError, counted


def would_buy(sources: Sources, table: Table, chosen: pl.Series) -> pl.Series:
    """Return the answer on all rows of its task, or null where there is none. It may stand on the chosen row alone."""
    if not table.has("buy"):
        table.require("buy")
    name, answers = table.roles["buy"] or "buy", as_labels(table.frame["buy"])
    gaps = {own for own in answers.drop_nulls().unique() if says_nothing(sources, own, ())}
    gaps -= set() if "2" in answers else {"0"}  # Here it means no, even if it marks a skipped choice.
    rows = table.frame.with_columns(answers.replace([*gaps], None), chosen.alias(BUYS))
    if end := _padded_from(rows):
        table.reading.note(f"'{name}' is read from each task's {end} row, as it is 0 on all the others.")
        rows = rows.with_columns(pl.col("buy").get(0 if end == "first" else -1).over(OCCASION))
    on_chosen = pl.col("buy").filter(BUYS).first()
    rows = rows.with_columns(pl.coalesce(on_chosen, pl.col("buy").drop_nulls().first()).over(OCCASION))
    given = set(rows["buy"].drop_nulls().unique())
    if "2" in given and given <= {"1", "2"}:
        table.reading.note(f"in '{name}', 1 is read as 'would buy' and 2 as 'would not'.")
        rows = rows.with_columns(pl.col("buy").replace("2", "0"))
    elif "0" in given and "buy" not in sources.spec.columns:
        raise SpecError(
            (*sources.key, "none"),
            f"'{name}' holds 0, so a 1 could mean 'none' or 'would buy'. Name it with {mapping('buy', name)} instead. "
            "If 1 means none, also add `levels: {buy: {0: 1, 1: 0}}`.",
        )
    buys = as_flags(rows["buy"].str.replace(r"^[yY]$", "yes").str.replace(r"^[nN]$", "no"))
    table.with_frame(rows).refuse(
        buys.is_null() & rows["buy"].is_not_null() & (rows["buy"] != "2"),
        lambda row: (
            f"'{name}' is {row['buy']}, which is not yes or no. Give each answer 1 for 'would buy' or 0, as in "
            "`levels: {buy: {1: 1, 2: 1, 3: 0, 4: 0, 5: 0}}`, or add it to `skipped`."
        ),
    )
    table.with_frame(rows).refuse(
        buys.is_null() & rows["buy"].is_not_null(),
        lambda _: f"'{name}' holds both 0 and 2. Say what each means under `levels.buy`, or add one to `skipped`.",
    )
    if count := rows[OCCASION].filter(buys.is_null()).n_unique():
        lacking = counted(count, "task has", "tasks have")
        sources.notes.append(f"{lacking} no answer in '{name}', so only the forced choice counts there.")
    if sources.spec.dual_response == "chosen":
        sources.notes.append(
            "Each task is a forced choice, and then the chosen product against none. To forecast the share of none, "
            "set it against all products with `dual_response: all`."
        )
    return buys.alias(BUYS)


def _padded_from(rows: pl.DataFrame) -> str | None:
    """Return `first` or `last` if that row of each task has the answer, and zeros fill the rest, even chosen ones."""
    is_zero = pl.col("buy").is_in(["0", "false"])
    given = pl.col("buy").is_not_null() & ~is_zero
    if not rows.select((given.any() & (is_zero & pl.col(BUYS)).any()).over(OCCASION).any()).item():
        return None
    ends = {"first": pl.col(OCCASION).is_first_distinct(), "last": pl.col(OCCASION).is_last_distinct()}
    return next((end for end, at in ends.items() if rows.select((at | ~given).all()).item()), None)
