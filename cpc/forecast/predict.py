"""Choice probabilities and shares, as things were or under a scenario."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_labels, ranks, sums_within
from cpc.data.columns import LABEL, OCCASION, PERSON, UNITS, WEIGHT
from cpc.data.dataset import ChoiceSets, Dataset
from cpc.data.volume import unit_volumes
from cpc.errors import SpecError
from cpc.estimation.results.fit import Fit
from cpc.forecast.cells import Cell, conditioning_for, select_cells
from cpc.forecast.forecaster import Forecaster, forecasting
from cpc.forecast.inferred_shelf import check_own_prices, given_away
from cpc.forecast.result import Result, made_from
from cpc.forecast.scenarios import Counterfactual
from cpc.forecast.source_of_volume import cannibalisation, lift, sources
from cpc.io.atomic_write import Content
from cpc.io.spill import SpillTable
from cpc.model.protocols import TasteSample
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.terms import UnseenLevelError
from cpc.progress import SILENT, Progress
from cpc.spec.decisions import Conditioning
from cpc.spec.schema import SpecLike

_CELL = {"dataset": pl.String, "people": pl.String, "period": pl.String}
_SHARES = pl.Schema(_CELL | {"product": pl.String, "predicted": pl.Float64, "actual": pl.Float64})
_PREDICTIONS = pl.Schema(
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

    @cached_property
    def predictions(self) -> pl.DataFrame:
        """A row per occasion and alternative. `save` writes them without holding them all in memory."""
        return pl.concat(piece.cast({pl.String: pl.Categorical}) for piece in self._rows)

    def _fields(self) -> dict[str, Any]:
        tables = {name: None if table is None else table.to_dicts() for name, table in self._tables().items()}
        return {"scenario": self.scenario, "lift": self.lift} | tables

    def _files(self) -> dict[str, Content]:
        return {"predictions.csv": self._rows, **{f"{name}.csv": table for name, table in self._tables().items()}}

    def _tables(self) -> dict[str, pl.DataFrame | None]:
        return {"shares": self.shares, "sources": self.sources, "cannibalisation": self.cannibalisation}


def predict(
    fit: Fit,
    spec: SpecLike | None = None,
    *,
    holdout: bool = False,
    scenario: str | None = None,
    tastes: Conditioning | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress = SILENT,
) -> Prediction:
    """Predict every cell, or with `holdout` those that were not fitted, or the target under a `scenario`.

    `spec` may differ from the fit's own in its scenarios, later periods and later data.
    """
    with forecasting(fit, spec, threads, progress, scheduler) as forecaster:
        edited = None if scenario is None else forecaster.counterfactual(scenario)
        datasets = [forecaster.target] if edited else list(forecaster.sample.datasets.values())
        expected = {"expected_units": pl.Float64()} if forecaster.model.rule.incidence else {}
        forecasts, rows = [], SpillTable(pl.Schema(_PREDICTIONS | expected))
        for cell in select_cells(forecaster, datasets, holdout=holdout, period=edited.period if edited else None):
            progress.status(f"Predicting {cell}")
            before = len(rows)
            try:
                forecasts.append(_forecast(forecaster, cell, edited, conditioning_for(forecaster, cell, tastes), rows))
            except UnseenLevelError as error:
                rows.keep(before)
                if edited:
                    raise SpecError(
                        ("scenarios", edited.scenario or ""), f"is not predictable: {error}. Use levels that it saw."
                    ) from None
                forecaster.warn(f"Not predictable ({cell}): {error}.")
        shares = pl.concat([_SHARES.to_frame(), *(forecast.shares for forecast in forecasts)], how="diagonal")
        if edited:
            _explain(forecaster, edited)
        lost = cannibalised = None
        if edited and edited.added:
            after, baseline = (totals([forecast.units[view] for forecast in forecasts]) for view in (0, 1))
            lost = sources(baseline, after, expands=edited.dataset.on_trips)
            cannibalised = cannibalisation(lost, after, edited, forecaster.target, forecaster.model)
        return Prediction(
            shares=shares,
            lift=lift(shares, edited) if edited and edited.products else None,
            _rows=rows,
            scenario=scenario,
            sources=lost,
            cannibalisation=cannibalised,
            made_from=made_from(fit, forecaster.spec, "predict --scenario", scenario=scenario, tastes=tastes)
            if edited and not holdout
            else None,
            warnings=forecaster.warnings,
            notes=forecaster.notes,
            trustworthy=forecaster.trustworthy and bool(forecasts),
        )


def _explain(forecaster: Forecaster, edited: Counterfactual) -> None:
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


def predicted_rows(
    forecaster: Forecaster, cell: Cell, views: list[Dataset], conditioning: Conditioning, *, given_units: bool = False
) -> Iterator[list[pl.DataFrame]]:
    """For each batch of people, a frame for each view of the shelves, with a row per occasion and alternative.

    `actual` and `predicted` are weighted units. On trips the model predicts their number too, unless `given_units`.
    """
    rule, counted = forecaster.model.rule, cell.dataset.on_trips and not given_units

    def ask(choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        return np.array([rule.probabilities(choices, tastes), *([rule.purchases(choices, tastes)] if counted else [])])

    for batch in views[0].batches(cell.occasions):
        offered = [batch, *(view.choice_sets(batch.occasions) for view in views[1:])]
        answers = forecaster.each(cell.dataset.name, offered, conditioning, ask)
        yield [_rows(choice_sets, *answer) for choice_sets, answer in zip(offered, answers, strict=True)]


def totals(frames: list[pl.DataFrame], *by: str) -> pl.DataFrame:
    """Actual and predicted units, and any volume, by product within any other groups."""
    groups, amounts = [*by, "product"], [name for name in frames[0].columns if name.startswith(("actual", "predicted"))]
    return sums_within(pl.concat(frames).select(*groups, *amounts), groups, amounts)


def _rows(choice_sets: ChoiceSets, probability: Floats, expected: Floats | None = None) -> pl.DataFrame:
    weight, expected = (
        choice_sets.per_row(WEIGHT),
        probability * choice_sets.per_row(UNITS) if expected is None else expected,
    )
    amounts = {"actual": choice_sets.units * weight, "predicted": expected * weight}
    if choice_sets.dataset.volume:
        volume = unit_volumes(choice_sets)
        amounts |= {f"{name}_volume": units * volume for name, units in amounts.items()}
    ids = {PERSON: choice_sets.dataset.person_of[choice_sets.occasion_of], OCCASION: choice_sets.occasion_of}
    own = {"probability": probability, "units": choice_sets.units, "expected_units": expected}
    return pl.DataFrame(ids | {"product": choice_sets.as_filed(LABEL)} | own | amounts)


@dataclass(frozen=True)
class _Forecast:
    shares: pl.DataFrame
    units: list[pl.DataFrame]
    """Totals as predicted and, under a scenario, at the baseline."""


def _forecast(
    forecaster: Forecaster, cell: Cell, edited: Counterfactual | None, conditioning: Conditioning, rows: SpillTable
) -> _Forecast:
    if not edited and (reason := given_away(forecaster, cell)):
        forecaster.warn(f"The actual purchases are no test of the predictions for {cell}: {reason}.")
    elif not edited:
        check_own_prices(forecaster, cell, conditioning)
    views, sums = [edited.dataset, cell.dataset] if edited else [cell.dataset], []
    for frames in predicted_rows(forecaster, cell, views, conditioning):
        rows.append(_labelled(frames[0], cell))
        sums.append([totals([frame]) for frame in frames])
    units = [totals(list(parts)) for parts in zip(*sums, strict=True)]
    return _Forecast(_shares(cell, units[0], units[1] if edited else None), units)


def _shares(cell: Cell, amounts: pl.DataFrame, baseline: pl.DataFrame | None) -> pl.DataFrame:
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


def _labelled(rows: pl.DataFrame, cell: Cell) -> pl.DataFrame:
    occasions = cell.dataset.occasions.select("person", "occasion")[rows[OCCASION]]
    labels = [pl.lit(value).alias(name) for name, value in cell.labels.items()]
    frame = rows.with_columns(*labels, as_labels(occasions["person"]), as_labels(occasions["occasion"]))
    return frame if cell.dataset.observed else frame.with_columns(units=None)
