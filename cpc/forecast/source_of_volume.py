"""Where the sales of a scenario's products come from."""

from typing import Any

import polars as pl

from cpc.data.casts import as_labels, sums_within
from cpc.data.columns import INSIDE, LABEL
from cpc.data.dataset import Dataset
from cpc.forecast.scenarios import Counterfactual
from cpc.model.model import Model

MEASURES = {"units": "predicted", "volume": "predicted_volume"}
NO_PURCHASE = "(category expansion)"


def lift(shares: pl.DataFrame, edited: Counterfactual) -> dict[str, Any]:
    change, product = pl.col("predicted_units") - pl.col("baseline_units"), pl.col("product")
    figures = shares.select(
        baseline_units=pl.col("baseline_units").filter(product.is_in(edited.products)).sum(),
        units=change.filter(product.is_in(edited.products)).sum(),
        category_expansion=change.filter(product.ne_missing(edited.dataset.outside)).sum().round(9),
    ).with_columns(switching=pl.col("units") - pl.col("category_expansion"))
    return {"products": list(edited.products), **figures.row(0, named=True)}


def sources(baseline: pl.DataFrame, after: pl.DataFrame, *, expands: bool) -> pl.DataFrame:
    """Return what each older alternative loses. Both frames are totals by product: without the scenario, and with."""
    table = baseline.join(after, on="product", how="left", maintain_order="left", suffix=" after")
    table = table.with_columns(pl.col("^predicted.* after$").fill_null(0.0))  # A dropped product loses all.
    if expands:
        growth = {
            name: [after[name].to_numpy().sum() - baseline[name].to_numpy().sum()]
            for name in _measures(baseline).values()
        }
        nobody = pl.DataFrame({"product": [NO_PURCHASE], **growth} | {f"{name} after": [0.0] for name in growth})
        table = pl.concat([table, nobody], how="diagonal")
    columns = {}
    for measure, name in _measures(baseline).items():
        lost = pl.col(name) - pl.col(f"{name} after")
        columns[f"{measure}_lost"], columns[f"share_of_lost_{measure}"] = lost, lost / lost.sum()
    own = pl.when(pl.col("product") != NO_PURCHASE).then(1 - pl.col("predicted after") / pl.col("predicted"))
    table = table.select("product", **columns, share_of_own_units=own)
    return table.fill_nan(None).sort("units_lost", descending=True, maintain_order=True)


def cannibalisation(
    lost: pl.DataFrame, after: pl.DataFrame, edited: Counterfactual, dataset: Dataset, model: Model
) -> pl.DataFrame:
    """Return, for each level of an added product, how much of its sales the older products of that level lose.

    `dataset` is the baseline. An older product counts under the level that it has there, even if it is dropped.
    """
    measures = _measures(after)
    learnt = (name for state in model.states(dataset) for name in state.attributes)
    attributes = {*model.utility.levels, *learnt} - dataset.aliases("product")
    added = after.filter(pl.col("product").is_in(edited.added)).rename({v: f"new_{k}" for k, v in measures.items()})
    changes = pl.concat([added, lost], how="diagonal").fill_null(0.0)
    amounts = [name for measure in measures for name in (f"new_{measure}", f"{measure}_lost")]
    figures: dict[str, pl.Expr] = {}
    for measure in measures:
        new, gone = pl.col(f"new_{measure}"), pl.col(f"{measure}_lost")
        figures |= {f"new_{measure}": new, f"{measure}_lost": gone, f"{measure}_cannibalised": gone / new}

    def of(attribute: str, levels: pl.DataFrame) -> pl.DataFrame:
        sums = sums_within(changes.join(levels, on="product", maintain_order="left"), ["level"], amounts)
        return sums.filter(pl.col("new_units") > 0).select(attribute=pl.lit(attribute), level="level", **figures)

    older = dataset.shelves.filter(pl.col(INSIDE) & dataset.shelved_in(edited.period))
    newer = edited.dataset.shelves.filter(pl.col(LABEL).is_in(edited.added))
    shelves, tables = pl.concat([older, newer], how="diagonal_relaxed"), []
    for attribute in [name for name in shelves.columns if name in attributes]:
        levels = shelves.select(product=LABEL, level=as_labels(shelves[attribute])).unique()
        if levels["product"].is_unique().all():
            tables.append(of(attribute, levels))
    schema = {"attribute": pl.String, "level": pl.String} | dict.fromkeys(figures, pl.Float64)
    return pl.concat([pl.DataFrame(schema=schema), *tables]).fill_nan(None)


def _measures(totals: pl.DataFrame) -> dict[str, str]:
    return {measure: name for measure, name in MEASURES.items() if name in totals.columns}
