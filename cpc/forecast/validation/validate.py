"""How well the fit predicts each cell. docs/how-to/forecasts.md defines the figures."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from cpc.data.casts import whole
from cpc.data.columns import UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.errors import listing
from cpc.estimation.results.fit import Fit
from cpc.forecast.cells import Cell, conditioning_for, select_cells
from cpc.forecast.forecaster import Forecaster, forecasting
from cpc.forecast.inferred_shelf import check_own_prices, given_away
from cpc.forecast.inquiry import Inquiry
from cpc.forecast.predict import totals
from cpc.forecast.result import Result
from cpc.forecast.validation.incidence import INCIDENCE, incidence_figures, purchases_by_week
from cpc.forecast.validation.null_model import null_benchmark
from cpc.forecast.validation.price_response import PRICE_RESPONSE, PriceResponse
from cpc.forecast.validation.stages import STAGED, staged_figures
from cpc.forecast.validation.tally import Tally, keep_few, squared_gaps
from cpc.io.atomic_write import Content
from cpc.model.utility.terms import UnseenLevelError
from cpc.progress import SILENT, Progress
from cpc.spec.decisions import Conditioning
from cpc.spec.schema import SpecLike

FIGURES = (
    *("log_likelihood", "simulation_error", "log_likelihood_given_history", "u2", "adjusted_rho2"),
    *("hit_rate", "hit_probability", "rmse_person", "rmse_store", "rmse_share"),
)
_CELLS = pl.Schema(
    [
        *((name, pl.String) for name in ("dataset", "people", "period")),
        ("n_people", pl.Int64),
        *((name, pl.Float64) for name in ("n_choices", *FIGURES)),
        *STAGED.items(),
        ("incidence", INCIDENCE),
        *((name, pl.String) for name in ("not_predictable", "u2_benchmark", "withheld")),
        *PRICE_RESPONSE.items(),
    ]
)


@dataclass(frozen=True, kw_only=True)
class Validation(Result):
    """The result of `validate`: how well each cell is forecast."""

    cells: pl.DataFrame
    weeks: pl.DataFrame | None = None
    """Predicted against actual purchases, where the model predicts their number."""

    def _fields(self) -> dict[str, Any]:
        cells = [cell | {"n_choices": whole(cell["n_choices"])} for cell in self.cells.to_dicts()]
        return {"cells": cells, "weeks": None if self.weeks is None else self.weeks.to_dicts()}

    def _files(self) -> dict[str, Content]:
        return {"validation.json": self.to_dict(), "weeks.csv": self.weeks}


def validate(
    fit: Fit,
    spec: SpecLike | None = None,
    *,
    holdout: bool = False,
    only_target: bool = False,
    tastes: Conditioning | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress = SILENT,
) -> Validation:
    """Score every cell, or with `holdout` those that were not fitted."""
    with forecasting(fit, spec, threads, progress, scheduler) as forecaster:
        datasets = [forecaster.target] if only_target else list(forecaster.sample.datasets.values())
        return score_cells(Inquiry(forecaster), datasets, holdout=holdout, tastes=tastes)


def score_cells(
    inquiry: Inquiry, datasets: list[Dataset], *, holdout: bool = False, tastes: Conditioning | None = None
) -> Validation:
    """Validate these datasets, in the same pass as any questions that are pending."""
    forecaster, rows, weeks = inquiry.forecaster, [], []
    responses = {dataset.name: PriceResponse(forecaster, dataset) for dataset in datasets}
    selected = select_cells(forecaster, datasets, holdout=holdout)
    scorings = [_Scoring(forecaster, inquiry, cell, tastes, responses[cell.dataset.name]) for cell in selected]
    inquiry.answer()
    for scoring, measured in zip(
        scorings, forecaster.workers.threads.stream(lambda own: own.measure(), scorings), strict=True
    ):
        cell = scoring.cell
        row: dict[str, Any] = cell.labels | cell.dataset.counts(cell.occasions)
        try:
            row |= scoring.figures()
            weeks += [purchases_by_week(forecaster, cell, scoring.conditioning)] if cell.dataset.on_trips else []
            row |= responses[cell.dataset.name].figures(cell, measured)
        except UnseenLevelError as error:
            forecaster.warn(f"Not predictable ({cell}): {error}.")
            row["not_predictable"] = str(error)
            row["price_response_reason"] = str(error)
        rows.append(row)
    cells = pl.DataFrame(rows, schema=_CELLS)
    trustworthy = forecaster.trustworthy and cells["not_predictable"].has_nulls()
    by_week = pl.concat(weeks, how="vertical_relaxed") if weeks else None
    return Validation(
        cells=cells, weeks=by_week, warnings=forecaster.warnings, notes=forecaster.notes, trustworthy=trustworthy
    )


class _Scoring:
    """One cell, whose questions are put at once and answered together with those of all other cells."""

    def __init__(
        self, forecaster: Forecaster, inquiry: Inquiry, cell: Cell, tastes: Conditioning | None, response: PriceResponse
    ) -> None:
        self._forecaster, self.cell, dataset = forecaster, cell, cell.dataset
        self.conditioning = conditioning = conditioning_for(forecaster, cell, tastes)
        is_scored = dataset.observed and bool(dataset.occasions[WEIGHT][cell.occasions].sum())
        self._withheld = given_away(forecaster, cell) if is_scored else None
        tally = partial(Tally.of, cell=cell, conditioning=conditioning)
        self._tallies = inquiry.ask(cell, tally, keep_few) if is_scored and not self._withheld else None
        self.measure = partial(str, self._withheld) if self._withheld else response.ask(inquiry, cell, conditioning)

    def figures(self) -> dict[str, Any]:
        forecaster, cell, conditioning, dataset = self._forecaster, self.cell, self.conditioning, self.cell.dataset
        if self._withheld:
            forecaster.warn(f"There are no figures for {cell}: {self._withheld}.")
            return {"withheld": self._withheld}
        if self._tallies is None:
            if dataset.observed:
                forecaster.warn(f"There are no figures for {cell}: every weight there is 0.")
            return {}
        tally = Tally.total(list(self._tallies))
        check_own_prices(forecaster, cell, conditioning)
        if not dataset.on_trips:
            return _product_figures(forecaster, cell, conditioning, tally)
        both = tally.with_trips.value
        figures = {
            "log_likelihood": both,
            "incidence": incidence_figures(forecaster, cell, conditioning, both - tally.of_products.value),
        }
        if not dataset.occasions[UNITS][cell.occasions].sum():
            forecaster.note(f"There are no figures for the products in {cell}: nothing is bought there.")
            return figures
        return _product_figures(forecaster, cell, conditioning, tally) | figures


def _product_figures(forecaster: Forecaster, cell: Cell, conditioning: Conditioning, tally: Tally) -> dict[str, Any]:
    dataset, integral, (units, hits, probability, log_probability) = (
        cell.dataset,
        tally.of_products,
        tally.sums.tolist(),
    )
    by_store = tally.by_store
    shares = totals([by_store.with_columns(product=dataset.labels[0].categories[by_store["label"]])])
    overall = _mean_gap(shares, pl.zeros(shares.height, pl.Int64, eager=True)) / shares.height
    if not dataset.has_stores:
        forecaster.note(f"'{dataset.name}' has no stores, so rmse_store is null there.")
    benchmark = null_benchmark(forecaster, cell, shares)
    naive = benchmark.log_likelihood if benchmark else None
    figures = {
        "log_likelihood": integral.value,
        "simulation_error": integral.error,
        "log_likelihood_given_history": log_probability,
        "u2": 1 - integral.value / naive if naive else None,
        "adjusted_rho2": 1 - (integral.value - forecaster.fit.summary.n_parameters) / naive if naive else None,
        "hit_rate": hits / units,
        "hit_probability": probability / units,
        "rmse_person": math.sqrt(tally.of_people[1] / tally.of_people[0]),
        "rmse_store": math.sqrt(_mean_gap(by_store, by_store["store"])) if dataset.has_stores else None,
        "rmse_share": math.sqrt(overall),
    }
    if dataset.stages is not None:
        figures |= staged_figures(forecaster, cell, conditioning)
    if infinite := [name for name, value in figures.items() if not math.isfinite(value or 0.0)]:
        forecaster.warn(
            f"The fit gives some choices no chance at all ({cell}), so these are null: {listing(infinite)}."
        )
    return figures | dict.fromkeys(infinite) | {"u2_benchmark": benchmark.name if benchmark else None}


def _mean_gap(units: pl.DataFrame, groups: pl.Series) -> float:
    """Return the mean over groups of the sum over alternatives of (actual share - predicted share)^2."""
    numbers = groups.rank("dense").fill_null(0).to_numpy()
    return float(np.nanmean(squared_gaps(numbers, units["actual"].to_numpy(), units["predicted"].to_numpy())))
