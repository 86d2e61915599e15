"""What `predict` returns, and the parts of it that datasets and markets share."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import polars as pl

from cpc.data.casts import ranks
from cpc.forecast.cells import Cell
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.result import Result
from cpc.forecast.scenarios import Counterfactual
from cpc.io.atomic_write import Content
from cpc.io.spill import SpillTable

_CELL = {"dataset": pl.String, "people": pl.String, "period": pl.String}
SHARES = pl.Schema(_CELL | {"product": pl.String, "predicted": pl.Float64, "actual": pl.Float64})
PREDICTIONS = pl.Schema(
    {name: pl.String() for name in (*_CELL, "person", "occasion", "product")}
    | {name: pl.Float64() for name in ("probability", "units")}
)


@dataclass(frozen=True, kw_only=True)
class Prediction(Result):
    """The result of `predict`: shares, each row's probability, and where a new product's sales come from."""

    shares: pl.DataFrame
    _rows: SpillTable = field(repr=False)
    scenario: str | None = None
    sources: pl.DataFrame | None = None
    """Where the sales of a scenario's added products come from."""
    cannibalisation: pl.DataFrame | None = None
    lift: dict[str, Any] | None = None
    """The change in the units of the products that a scenario edits, and its two parts."""
    market: str | None = None
    constants: pl.DataFrame | None = None
    """What a calibrated market adds to each product's utility."""
    splits: pl.DataFrame | None = None
    """A market's shares within each group of shoppers."""

    @cached_property
    def predictions(self) -> pl.DataFrame:
        """A row per occasion and alternative. `save` writes them without holding them all in memory."""
        return pl.concat(piece.cast({pl.String: pl.Categorical}) for piece in self._rows)

    def _fields(self) -> dict[str, Any]:
        tables = {name: None if table is None else table.to_dicts() for name, table in self._tables().items()}
        return {"market": self.market, "scenario": self.scenario, "lift": self.lift} | tables

    def _files(self) -> dict[str, Content]:
        return {
            "predictions.csv": None if self.market else self._rows,
            **{f"{name}.csv": table for name, table in self._tables().items()},
        }

    def _tables(self) -> dict[str, pl.DataFrame | None]:
        return {name: getattr(self, name) for name in ("shares", "sources", "cannibalisation", "constants", "splits")}


def explain(forecaster: Forecaster, edited: Counterfactual) -> None:
    """Say what is doubtful about a scenario, and how its tables are to be read."""
    forecaster.warn_of_short_run()
    if not edited.products:
        forecaster.warn("The scenario changes nothing on the shelves, so it has no lift.")
    forecaster.note(
        "Nobody has chosen under this scenario, so `actual` is null; `baseline` is the forecast without it."
    )
    edits = forecaster.spec.scenarios[edited.scenario or ""]
    if edits.add and (edits.drop or edits.set):
        forecaster.note(
            "Lift, sources and cannibalisation are all counted from that baseline, so they include what the scenario "
            "drops or sets. A negative loss is a gain."
        )


def share_table(cell: Cell, amounts: pl.DataFrame, baseline: pl.DataFrame | None) -> pl.DataFrame:
    """Turn totals by product, and any without the scenario, into shares."""
    if baseline is not None:
        baseline = baseline.select("product", pl.col("^predicted.*$").name.replace("predicted", "baseline"))
        amounts = amounts.join(baseline, on="product", how="full", coalesce=True).fill_null(0.0)
    if baseline is not None or not cell.dataset.observed:
        amounts = amounts.with_columns(pl.col("^actual.*$") * pl.lit(None, pl.Float64))
    kinds: list[str] = [kind for kind in ("predicted", "actual", "baseline") if kind in amounts.columns]
    columns = {kind: pl.col(kind) / pl.col(kind).sum() for kind in kinds}
    columns |= {f"{kind}_units": pl.col(kind) for kind in kinds}
    for name in [f"{kind}_volume" for kind in kinds if cell.dataset.volume]:
        columns |= {name: pl.col(name), f"{name}_share": pl.col(name) / pl.col(name).sum()}
    amounts = amounts.sort(pl.col("product").eq_missing(cell.dataset.outside), ranks(amounts["product"]).alias("#rank"))
    labels = [pl.lit(value).alias(name) for name, value in cell.labels.items()]
    return amounts.select(*labels, "product", **columns).fill_nan(None)
