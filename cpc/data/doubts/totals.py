"""A price that is the total of its line, and so grows with the units bought."""

import numpy as np
import polars as pl

from cpc.data.casts import as_numbers
from cpc.data.columns import INSIDE, LABEL, UNITS
from cpc.data.dataset import Dataset
from cpc.data.doubts import SAMPLE_ROWS
from cpc.data.doubts.advice import confirming, expression, quoted, sql_name
from cpc.data.doubts.column_names import named_like
from cpc.data.expressions import parse
from cpc.data.prepare.files import Sources
from cpc.data.prepare.tables import Table

_FEWEST_ROWS = 8


def question_totals(sources: Sources, dataset: Dataset, lines: Table | None, *, spends: bool) -> None:
    """Warn of each price that the model reads and that looks like a total. `spends` if `usage` reads the lines."""
    if lines is None:
        if "units" not in sources.doubted and dataset.roles["price"] and "price" in dataset.purchases.columns:
            bought = dataset.purchases.head(SAMPLE_ROWS).filter(INSIDE)
            if grows_with(bought["price"], bought[UNITS], bought[LABEL]):
                _warn_of_column(sources, dataset.roles["price"], dataset.roles["units"] or "units")
        return
    lines = lines.with_frame(lines.frame.filter(~sources.is_outside()))
    price = lines.roles["price"] or "price"
    if sources.spec.shelf == "infer":
        _question_inferred(sources, lines)
    elif (shelf := sources.tables["shelf"]).has("price"):
        shelf = shelf.with_frame(shelf.frame.head(SAMPLE_ROWS))
        if units := _units_behind(shelf, shelf.frame["price"]):
            _warn_of_column(sources, price, units)
    spends = (
        spends and lines.has("price") and lines.has("units") and not (sources.spec.usage and sources.spec.usage.spend)
    )
    if spends and (units := _units_behind(lines, lines.frame["price"])):
        _warn(
            sources, price, units, f"add `usage: {{spend: {expression(sql_name(price))}}}`, or it counts for each unit"
        )


def grows_with(prices: pl.Series, units: pl.Series, products: pl.Series) -> bool:
    """Tell whether each product's price is about proportional to its units, as a unit's price never is."""
    rows = pl.DataFrame({"price": as_numbers(prices), "units": as_numbers(units), "product": products})
    logs = pl.col("price", "units").log()
    rows = rows.filter(pl.col("price") > 0, pl.col("units") > 0).with_columns(logs - logs.mean().over("product"))
    price, count = rows["price"].to_numpy(), rows["units"].to_numpy()
    free, spread = rows.height - rows["product"].n_unique() - 1, count @ count
    if free < _FEWEST_ROWS or spread < 1e-6:
        return False
    slope = price @ count / spread
    error = np.sqrt(np.sum((price - slope * count) ** 2) / free / spread)
    return bool(slope > max(0.6, 4 * error))


def _question_inferred(sources: Sources, lines: Table) -> None:
    price = {"price": sql_name(lines.roles["price"] or "price")} if lines.has("price") else {}
    for name, text in (price | sources.spec.infer.columns).items():
        if name in sources.spec.infer.columns:
            formula = parse(text, (*sources.key, "infer", "columns", name), sources.spellings)
            values, inputs = formula.evaluate(lines.frame), sorted(formula.inputs)
        else:
            values, inputs = lines.frame["price"], [lines.roles["price"] or "price"]
        if (units := _units_behind(lines, values)) and not any(map(sources.confirms, inputs)):
            total = sql_name(inputs[0]) if text.strip('"') == inputs[0] else f"({text})"
            each = expression(f"{total} / {sql_name(units)}")
            _warn(sources, text.strip('"'), units, f"add `infer: {{columns: {{{quoted(name)}: {each}}}}}`", inputs[0])


def _units_behind(table: Table, prices: pl.Series) -> str | None:
    """Return the column of units that the prices grow with. The spec need not have given it that role."""
    frame, own = table.frame, table.roles["units"]
    names = [own] if own in frame.columns else named_like("units", frame.columns)
    return next((name for name in names if name and grows_with(prices, frame[name], frame["product"])), None)


def _warn_of_column(sources: Sources, price: str, units: str) -> None:
    _warn(sources, price, units, f"divide it by '{units}' in the file, on the rows that hold totals")


def _warn(sources: Sources, price: str, units: str, remedy: str, column: str | None = None) -> None:
    if not sources.confirms(column or price):
        sources.warnings.append(
            f"'{price}' is taken for the price of one unit, but grows in proportion to '{units}'. If it is the total "
            f"of a line, {remedy}. If it is a unit's price, add {confirming(column or price)}."
        )
