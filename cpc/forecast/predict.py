"""Choice probabilities and shares, as things were or under a scenario."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_labels, sums_within
from cpc.data.columns import LABEL, OCCASION, PERSON, UNITS, WEIGHT
from cpc.data.dataset import ChoiceSets, Dataset
from cpc.data.volume import unit_volumes
from cpc.errors import InputError, SpecError
from cpc.estimation.results.fit import Fit
from cpc.forecast.cells import Cell, conditioning_for, select_cells
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.inferred_shelf import check_own_prices, given_away
from cpc.forecast.markets.forecaster import MarketForecaster
from cpc.forecast.markets.opening import open_for
from cpc.forecast.markets.predict import predict_market, splits_by_segment
from cpc.forecast.prediction import PREDICTIONS, SHARES, Prediction, explain, share_table
from cpc.forecast.result import made_from
from cpc.forecast.scenarios import Counterfactual
from cpc.forecast.source_of_volume import cannibalisation, lift, sources
from cpc.io.spill import SpillTable
from cpc.model.protocols import TasteSample
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.terms import UnseenLevelError
from cpc.progress import SILENT, Progress
from cpc.spec.decisions import Conditioning
from cpc.spec.schema import SpecLike


def predict(
    fit: Fit,
    spec: SpecLike | None = None,
    *,
    holdout: bool = False,
    market: str | None = None,
    scenario: str | None = None,
    by: str | None = None,
    tastes: Conditioning | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress = SILENT,
) -> Prediction:
    """Predict every cell, or with `holdout` those that were not fitted, or the target under a `scenario`.

    A `market`'s shares can be split `by` a column of the people, or by `segment`. `spec` may differ from the fit's
    own in its markets, scenarios, later periods and later data.
    """
    columns = [] if by is None or splits_by_segment(by, fit.model) else [by]
    opened = open_for(
        fit, spec, threads, progress, scheduler, market=market, scenario=scenario, tastes=tastes, by=columns
    )
    with opened as forecaster:
        if isinstance(forecaster, MarketForecaster):
            if holdout:
                raise InputError("A market has no choices to hold out. Leave out --holdout.")
            return predict_market(forecaster, scenario, by, tastes)
        if by is not None:
            raise InputError("Only a market's shares can be split. Name one with --market, or leave out --by.")
        edited = None if scenario is None else forecaster.counterfactual(scenario)
        datasets = [forecaster.target] if edited else list(forecaster.sample.datasets.values())
        expected = {"expected_units": pl.Float64()} if forecaster.model.rule.incidence else {}
        forecasts, rows = [], SpillTable(pl.Schema(PREDICTIONS | expected))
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
        shares = pl.concat([SHARES.to_frame(), *(forecast.shares for forecast in forecasts)], how="diagonal")
        if edited:
            explain(forecaster, edited)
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
    return _Forecast(share_table(cell, units[0], units[1] if edited else None), units)


def _labelled(rows: pl.DataFrame, cell: Cell) -> pl.DataFrame:
    occasions = cell.dataset.occasions.select("person", "occasion")[rows[OCCASION]]
    labels = [pl.lit(value).alias(name) for name, value in cell.labels.items()]
    frame = rows.with_columns(*labels, as_labels(occasions["person"]), as_labels(occasions["occasion"]))
    return frame if cell.dataset.observed else frame.with_columns(units=None)
