"""Choice probabilities and shares, as things were or under a scenario."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_labels, sums_within
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import LABEL, OCCASION, PERSON, UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.volume import unit_volumes
from cpc.errors import InputError, SpecError
from cpc.estimation.results.fit import Fit
from cpc.forecast.batch import Batch
from cpc.forecast.cells import Cell, conditioning_for, select_cells
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.inferred_shelf import check_own_prices, given_away
from cpc.forecast.inquiry import Inquiry
from cpc.forecast.markets.forecaster import MarketForecaster
from cpc.forecast.markets.opening import open_for
from cpc.forecast.markets.predict import predict_market, splits_by_segment
from cpc.forecast.prediction import PREDICTIONS, SHARES, Prediction, explain, share_table
from cpc.forecast.result import made_from
from cpc.forecast.source_of_volume import cannibalisation, lift, sources
from cpc.io.spill import SpillTable, packed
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
        forecasts, rows, inquiry = [], SpillTable(pl.Schema(PREDICTIONS | expected)), Inquiry(forecaster)
        cells = select_cells(forecaster, datasets, holdout=holdout, period=edited.period if edited else None)
        conditionings = [conditioning_for(forecaster, cell, tastes) for cell in cells]
        asked = [
            inquiry.ask(
                cell,
                partial(_of_batch, cell, edited.dataset if edited else None, own, rows.schema),
                partial(_keep, rows, place),
            )
            for place, (cell, own) in enumerate(zip(cells, conditionings, strict=True))
        ]
        for place, (cell, conditioning, parts) in enumerate(zip(cells, conditionings, asked, strict=True)):
            try:
                if not edited:
                    _question_the_shelf(forecaster, cell, conditioning)
                units = [totals(list(own)) for own in zip(*(part.units for part in parts), strict=True)]
                forecasts.append(_Forecast(share_table(cell, units[0], units[1] if edited else None), units))
            except UnseenLevelError as error:
                rows.drop(place)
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
    batch: Batch, cell: Cell, views: list[Dataset], conditioning: Conditioning, *, given_units: bool = False
) -> list[pl.DataFrame]:
    """Return a frame for each view of the shelves, with a row for each of these people's occasions and alternatives.

    `actual` and `predicted` are weighted units. On trips the model predicts their number too, unless `given_units`.
    """
    rule, counted = batch.forecaster.model.rule, cell.dataset.on_trips and not given_units

    def ask(choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        return np.array([rule.probabilities(choices, tastes), *([rule.purchases(choices, tastes)] if counted else [])])

    offered = [batch.choice_sets(view, cell.occasions) for view in views]
    answers = batch.each([*map(batch.encoded, offered)], conditioning, ask)
    return [_rows(choice_sets, *answer) for choice_sets, answer in zip(offered, answers, strict=True)]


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


@dataclass(frozen=True)
class _Part:
    """Some people's part of a cell's forecast."""

    rows: bytes
    units: list[pl.DataFrame]


def _of_batch(cell: Cell, edited: Dataset | None, conditioning: Conditioning, schema: pl.Schema, batch: Batch) -> _Part:
    frames = predicted_rows(batch, cell, [edited, cell.dataset] if edited else [cell.dataset], conditioning)
    return _Part(packed(_labelled(frames[0], cell), schema), [totals([frame]) for frame in frames])


def _keep(rows: SpillTable, place: int, kept: list[_Part], part: _Part) -> None:
    rows.add(part.rows, place)
    kept.append(replace(part, rows=b""))


def _question_the_shelf(forecaster: Forecaster, cell: Cell, conditioning: Conditioning) -> None:
    if reason := given_away(forecaster, cell):
        forecaster.warn(f"The actual purchases are no test of the predictions for {cell}: {reason}.")
    else:
        check_own_prices(forecaster, cell, conditioning)


def _labelled(rows: pl.DataFrame, cell: Cell) -> pl.DataFrame:
    occasion = rows[OCCASION].to_numpy()
    begins = np.diff(occasion, prepend=-1) != 0  # Each id is turned into text once, not on each of its rows.
    ids = cell.dataset.occasions["person", "occasion"][occasion[begins]]
    labels = [pl.lit(value).alias(name) for name, value in cell.labels.items()]
    frame = rows.with_columns(*labels, *pl.DataFrame([*map(as_labels, ids)])[np.cumsum(begins) - 1])
    return frame if cell.dataset.observed else frame.with_columns(units=None)
