"""Choice probabilities and shares, as things were or under a scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from cpc.data.columns import LABEL, OCCASION, PERSON, UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.utility import UnseenLevelError
from cpc.data.values import as_labels, ranks, sums_within
from cpc.errors import SpecError
from cpc.estimation.fit import Fit
from cpc.forecast.cells import Cell, basis_for, select_cells
from cpc.forecast.forecaster import Forecaster, forecasting
from cpc.forecast.result import Result
from cpc.forecast.scenarios import Situation, situation
from cpc.progress import SILENT, Progress
from cpc.spec.decisions import TasteBasis
from cpc.spec.schema import Spec
from cpc.storage import Content

_CELL = {"dataset": pl.String, "people": pl.String, "period": pl.String}
_SHARES = pl.Schema(_CELL | {"product": pl.String, "predicted": pl.Float64, "actual": pl.Float64})
_PREDICTIONS = pl.Schema(
    {name: pl.Categorical() for name in (*_CELL, "person", "occasion", "product")}
    | {"probability": pl.Float64(), "units": pl.Float64()}
)


@dataclass(frozen=True, kw_only=True)
class Prediction(Result):
    shares: pl.DataFrame
    predictions: pl.DataFrame = field(repr=False)
    scenario: str | None = None
    sources: pl.DataFrame | None = None
    """Where the volume of a scenario's added products comes from."""

    def _fields(self) -> dict[str, Any]:
        sources = None if self.sources is None else self.sources.to_dicts()
        return {"scenario": self.scenario, "shares": self.shares.to_dicts(), "sources": sources}

    def _files(self) -> dict[str, Content]:
        sources = {} if self.sources is None else {"sources.csv": self.sources}
        return {"predictions.csv": self.predictions, "shares.csv": self.shares, **sources}


def predict(
    fit: Fit,
    spec: Spec | None = None,
    *,
    holdout: bool = False,
    scenario: str | None = None,
    tastes: TasteBasis | None = None,
    threads: int | None = None,
    progress: Progress = SILENT,
) -> Prediction:
    """Predict every cell, or with `holdout` those that were not fitted, or the target under a `scenario`.

    `spec` may differ from the fit's own in its scenarios, later periods and later data.
    """
    with forecasting(fit, spec, threads, progress) as forecaster:
        edited = None if scenario is None else situation(forecaster.spec, forecaster.target, scenario)
        datasets = [forecaster.target] if edited else list(forecaster.graph.datasets.values())
        forecasts = []
        for cell in select_cells(forecaster, datasets, holdout=holdout, period=edited.period if edited else None):
            progress.status(f"Predicting {cell}")
            try:
                forecasts.append(_forecast(forecaster, cell, edited, basis_for(forecaster, cell, tastes)))
            except UnseenLevelError as error:
                if edited:
                    raise SpecError(
                        ("scenarios", edited.scenario or ""), f"is not predictable: {error}. Use levels that it saw."
                    ) from None
                forecaster.warn(f"Not predictable ({cell}): {error}.")
        if edited:
            forecaster.warn(
                "Nobody has chosen under this scenario, so `actual` is null; `baseline` is the forecast without it."
            )
        return Prediction(
            shares=pl.concat([forecast.shares for forecast in forecasts] or [_SHARES.to_frame()]),
            predictions=pl.concat([rows for f in forecasts for rows in f.rows] or [_PREDICTIONS.to_frame()]),
            scenario=scenario,
            sources=_sources(forecasts, edited),
            warnings=forecaster.warnings,
            trustworthy=forecaster.trustworthy and bool(forecasts),
        )


def predicted_rows(
    forecaster: Forecaster, cell: Cell, views: list[Dataset], basis: TasteBasis
) -> Iterator[list[pl.DataFrame]]:
    """For each batch of people, a frame for each view of the shelves, with a row per occasion and alternative.

    `actual` and `predicted` are weighted units.
    """
    for batch in views[0].batches(cell.occasions):
        offered = [batch, *(view.offers(batch.occasions) for view in views[1:])]
        yield [
            pl.DataFrame(
                {
                    PERSON: cell.dataset.person_of[offers.occasion_of],
                    OCCASION: offers.occasion_of,
                    "product": offers.as_filed(LABEL),
                    "probability": probability,
                    "units": offers.units,
                    "actual": offers.units * offers.per_row(WEIGHT),
                    "predicted": probability * offers.per_row(UNITS) * offers.per_row(WEIGHT),
                }
            )
            for offers, probability in zip(
                offered, forecaster.probabilities(cell.dataset.name, offered, basis), strict=True
            )
        ]


def totals(frames: list[pl.DataFrame], *by: str) -> pl.DataFrame:
    """Actual and predicted units by product, within any other groups."""
    groups, units = [*by, "product"], ["actual", "predicted"]
    return sums_within(pl.concat(frames).select(*groups, *units), groups, units)


@dataclass(frozen=True)
class _Forecast:
    rows: list[pl.DataFrame]
    shares: pl.DataFrame
    units: list[pl.DataFrame]
    """Totals for each view."""


def _forecast(forecaster: Forecaster, cell: Cell, edited: Situation | None, basis: TasteBasis) -> _Forecast:
    views = [cell.dataset]
    if edited:
        views.insert(0, edited.dataset)
        edits = forecaster.spec.scenarios[edited.scenario or ""]
        if edits.add and (edits.drop or edits.set):
            views.append(edited.without(edited.added))
    rows, sums = [], []
    for frames in predicted_rows(forecaster, cell, views, basis):
        rows.append(_labelled(frames[0], cell))
        sums.append([totals([frame]) for frame in frames])
    units = [totals(list(parts)) for parts in zip(*sums, strict=True)]
    shares = units[0]
    if edited:
        baseline = units[1].select("product", baseline="predicted")
        shares = shares.join(baseline, on="product", how="full", coalesce=True).fill_null(0.0)
        shares = shares.with_columns(actual=pl.lit(None, pl.Float64))
    figures = [name for name in ("predicted", "actual", "baseline") if name in shares.columns]
    shares = shares.sort(pl.col("product").eq_missing(cell.dataset.outside), ranks(shares["product"]).alias("#rank"))
    labels = [pl.lit(value).alias(name) for name, value in cell.labels.items()]
    return _Forecast(
        rows, shares.select(*labels, "product", (pl.col(figures) / pl.col("predicted").sum()).fill_nan(None)), units
    )


def _labelled(rows: pl.DataFrame, cell: Cell) -> pl.DataFrame:
    occasions = cell.dataset.occasions.select("person", "occasion")[rows[OCCASION]]
    labels = [pl.lit(value).alias(name) for name, value in cell.labels.items()]
    frame = rows.with_columns(*labels, as_labels(occasions["person"]), as_labels(occasions["occasion"]))
    return frame.select(_PREDICTIONS.names()).cast(_PREDICTIONS)


def _sources(forecasts: list[_Forecast], edited: Situation | None) -> pl.DataFrame | None:
    """What each other alternative loses to the added products, all else in the scenario being the same."""
    if edited is None or not edited.added:
        return None
    after = totals([forecast.units[0] for forecast in forecasts]).select("product", after="predicted")
    before = totals([forecast.units[-1] for forecast in forecasts])
    lost = pl.col("predicted") - pl.col("after")
    table = before.join(after, on="product", maintain_order="left").select(
        "product",
        units_lost=lost,
        share_of_new_volume=lost / lost.sum(),
        share_of_own_volume=lost / pl.col("predicted"),
    )
    return table.fill_nan(None).sort("units_lost", descending=True, maintain_order=True)
