"""How well the fit predicts each cell. docs/how-to/forecasts.md defines the figures."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Ints
from cpc.data.casts import sums_within, whole
from cpc.data.columns import OCCASION, PERSON, UNITS, WEIGHT
from cpc.data.dataset import ChoiceSets, Dataset
from cpc.errors import listing
from cpc.estimation.block import Nodes
from cpc.estimation.results.fit import Fit
from cpc.forecast.cells import Cell, conditioning_for, select_cells
from cpc.forecast.forecaster import Forecaster, forecasting
from cpc.forecast.inferred_shelf import check_own_prices, given_away
from cpc.forecast.predict import predicted_rows, totals
from cpc.forecast.result import Result
from cpc.forecast.validation.incidence import INCIDENCE, incidence_figures, purchases_by_week
from cpc.forecast.validation.null_model import null_benchmark
from cpc.forecast.validation.price_response import PRICE_RESPONSE, PriceResponse
from cpc.forecast.validation.stages import STAGED, staged_figures
from cpc.io.atomic_write import Content
from cpc.model.integral import Integral, integrate
from cpc.model.protocols import Draws, People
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
_DRAWS = Draws(256, stream=30)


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
        rows, weeks = [], []
        datasets = [forecaster.target] if only_target else list(forecaster.sample.datasets.values())
        responses = {dataset.name: PriceResponse(forecaster, dataset) for dataset in datasets}
        for cell in select_cells(forecaster, datasets, holdout=holdout):
            progress.status(f"Scoring {cell}")
            row: dict[str, Any] = cell.labels | cell.dataset.counts(cell.occasions)
            try:
                row |= _figures(forecaster, cell, conditioning := conditioning_for(forecaster, cell, tastes))
                weeks += [purchases_by_week(forecaster, cell, conditioning)] if cell.dataset.on_trips else []
                if "withheld" not in row:
                    row |= responses[cell.dataset.name].figures(cell, conditioning)
            except UnseenLevelError as error:
                forecaster.warn(f"Not predictable ({cell}): {error}.")
                row["not_predictable"] = str(error)
            if reason := row.get("withheld") or row.get("not_predictable"):
                row["price_response_reason"] = reason
            rows.append(row)
        cells = pl.DataFrame(rows, schema=_CELLS)
        trustworthy = forecaster.trustworthy and cells["not_predictable"].has_nulls()
        by_week = pl.concat(weeks, how="vertical_relaxed") if weeks else None
        return Validation(
            cells=cells, weeks=by_week, warnings=forecaster.warnings, notes=forecaster.notes, trustworthy=trustworthy
        )


def _figures(forecaster: Forecaster, cell: Cell, conditioning: Conditioning) -> dict[str, Any]:
    dataset = cell.dataset
    if not dataset.observed:
        return {}
    if not dataset.occasions[WEIGHT][cell.occasions].sum():
        forecaster.warn(f"There are no figures for {cell}: every weight there is 0.")
        return {}
    if reason := given_away(forecaster, cell):
        forecaster.warn(f"There are no figures for {cell}: {reason}.")
        return {"withheld": reason}
    check_own_prices(forecaster, cell, conditioning)
    of_products = _log_likelihood(forecaster, replace(dataset, on_trips=False), cell.occasions)
    if not dataset.on_trips:
        return _product_figures(forecaster, cell, conditioning, of_products)
    both = _log_likelihood(forecaster, dataset, cell.occasions).value
    figures = {
        "log_likelihood": both,
        "incidence": incidence_figures(forecaster, cell, conditioning, both - of_products.value),
    }
    if not dataset.occasions[UNITS][cell.occasions].sum():
        forecaster.note(f"There are no figures for the products in {cell}: nothing is bought there.")
        return figures
    return _product_figures(forecaster, cell, conditioning, of_products) | figures


def _product_figures(
    forecaster: Forecaster, cell: Cell, conditioning: Conditioning, integral: Integral
) -> dict[str, Any]:
    dataset = cell.dataset
    sums, by_person, by_store = [], [], []
    for [rows] in predicted_rows(forecaster, cell, [dataset], conditioning, given_units=True):
        sums.append(_sums(rows))
        by_person.append(_squared_gaps(totals([rows], PERSON), PERSON))
        store = dataset.occasions["store"][rows[OCCASION]] if dataset.has_stores else pl.lit(0)
        by_store.append(totals([rows.with_columns(store=store)], "store"))
    total = pl.concat(sums).sum().row(0, named=True)
    people, shares = pl.concat(by_person), totals(by_store)
    weights = dataset.people[WEIGHT].fill_null(1.0)[people[PERSON]]
    overall = _squared_gaps(shares.with_columns(cell=0), "cell")["gap"][0] / shares.height
    if not dataset.has_stores:
        forecaster.note(f"'{dataset.name}' has no stores, so rmse_store is null there.")
    benchmark = null_benchmark(forecaster, cell, shares)
    naive = benchmark.log_likelihood if benchmark else None
    figures = {
        "log_likelihood": integral.value,
        "simulation_error": integral.error,
        "log_likelihood_given_history": total["log_probability"],
        "u2": 1 - integral.value / naive if naive else None,
        "adjusted_rho2": 1 - (integral.value - forecaster.fit.summary.n_parameters) / naive if naive else None,
        "hit_rate": total["hits"] / total["units"],
        "hit_probability": total["probability"] / total["units"],
        "rmse_person": math.sqrt(np.average(people["gap"], weights=weights)),
        "rmse_store": math.sqrt(np.mean(_squared_gaps(totals(by_store, "store"), "store")["gap"].to_numpy()))
        if dataset.has_stores
        else None,
        "rmse_share": math.sqrt(overall),
    }
    if dataset.stages is not None:
        figures |= staged_figures(forecaster, cell, conditioning)
    if infinite := [name for name, value in figures.items() if not math.isfinite(value or 0.0)]:
        forecaster.warn(
            f"The fit gives some choices no chance at all ({cell}), so these are null: {listing(infinite)}."
        )
    return figures | dict.fromkeys(infinite) | {"u2_benchmark": benchmark.name if benchmark else None}


def _sums(rows: pl.DataFrame) -> pl.DataFrame:
    actual, probability = pl.col("actual"), pl.col("probability")
    # Equally likely alternatives share a hit, so that their order does not matter.
    likeliest = probability >= probability.max().over(OCCASION) * (1 - 1e-12)
    rows = rows.with_columns(hit=likeliest).with_columns(hit=pl.col("hit") / pl.col("hit").sum().over(OCCASION))
    return rows.filter(actual > 0).select(
        units=actual.sum(),
        hits=(actual * pl.col("hit")).sum(),
        probability=(actual * probability).sum(),
        log_probability=(actual * probability.log()).sum(),
    )


def _squared_gaps(units: pl.DataFrame, group: str) -> pl.DataFrame:
    """For each group, the sum over alternatives of (actual share - predicted share)^2."""
    sums = sums_within(
        units.with_columns(gap=(pl.col("actual") - pl.col("predicted")) ** 2), [group], ["gap", "actual"]
    )
    return sums.select(group, pl.col("gap") / pl.col("actual") ** 2).drop_nans()


def _log_likelihood(forecaster: Forecaster, dataset: Dataset, occasions: Ints) -> Integral:
    """Under population tastes: the log of each person's mean probability of all their choices here."""
    return sum((_of_batch(forecaster, choice_sets) for choice_sets in dataset.batches(occasions)), Integral())


def _of_batch(forecaster: Forecaster, choice_sets: ChoiceSets) -> Integral:
    model, sample = forecaster.model, forecaster.sample
    choices = model.utility.encode_answers(choice_sets)
    everyone = sample.people(choice_sets.dataset.name, choice_sets.people, choices)
    tastes = model.tastes.restricted_to(
        np.bincount(choices.column[choices.value != 0], minlength=model.n_coefficients) > 0
    )

    nodes, values = (
        Nodes(model.rule, tastes, model.links[everyone.dataset]),
        model.parameters.for_model(forecaster.theta),
    )
    least, variance_each = _DRAWS if model.simulated else None, 4 * model.schedule.variance_each

    def work(people: People) -> Integral:
        block = nodes.block(people, values)
        return integrate(block.posterior, block.inputs(values), people.weights, least, variance_each)

    return sum(
        forecaster.workers.distribute(work, [*map(everyone.of, everyone.blocks(*tastes.block_size))]), Integral()
    )
