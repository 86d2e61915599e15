"""How well the buy-now level is predicted: over opportunities, and as purchases by week."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.special import expit, xlogy

from cpc.arrays import Floats, Ints, members, owners
from cpc.data.casts import sums_within, week_starts
from cpc.data.columns import UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.estimation.weights import copies_of
from cpc.forecast.cells import HOLDOUT, Cell
from cpc.forecast.forecaster import Forecaster
from cpc.model.protocols import TasteSample
from cpc.model.rules.incidence.rule import IncidenceRule
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.linear_index import LinearIndex
from cpc.spec.datasets import ESTIMATION
from cpc.spec.decisions import Conditioning

INCIDENCE = pl.Struct(
    dict.fromkeys(("log_likelihood", "hit_probability", "u2"), pl.Float64) | {"n_opportunities": pl.Int64}
)
_Z_90 = 1.6448536269514722


def incidence_figures(
    forecaster: Forecaster, cell: Cell, conditioning: Conditioning, log_likelihood: float
) -> dict[str, float | None]:
    rule, dataset = forecaster.graph.rule, cell.dataset
    assert isinstance(rule, IncidenceRule)
    assert dataset.trips is not None

    def chances(choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        """Of what happened at each opportunity."""
        trip_arrays = choices.trip_arrays
        assert trip_arrays is not None
        log_odds = rule.observed_odds(trip_arrays, tastes.coefficients).at_opportunities(trip_arrays) * (
            2 * trip_arrays.bought - 1
        )
        people = owners(trip_arrays.person_start)[owners(trip_arrays.opportunity_start)]
        return (expit(log_odds) * tastes.weights[people].T).sum(axis=0)

    if dataset.trips.rate_is_computed and (cell.people, cell.period) == (HOLDOUT, ESTIMATION):
        forecaster.warn(f"The computed consumption rates have seen the purchases that they help to predict ({cell}).")
    right = np.concatenate(
        [forecaster.each(dataset.name, [o], conditioning, chances)[0] for o in dataset.batches(cell.occasions)]
    )
    trip = owners(members(dataset.trips.opportunity_start, cell.occasions)[1])
    weights = dataset.occasions[WEIGHT].to_numpy()[cell.occasions[trip]]
    fitted, here = _outcomes(dataset, dataset.estimation_sample), _outcomes(dataset, cell.occasions)
    with np.errstate(all="ignore"):
        naive = xlogy(here, fitted / fitted.sum(axis=1, keepdims=True)).sum()
    if not -np.inf < naive < 0:
        forecaster.note(f"The u2 of incidence is null ({cell}): the estimation sample lacks some kind of opportunity.")
    return {
        "log_likelihood": log_likelihood,
        "hit_probability": float(np.average(right, weights=weights)),
        "u2": 1 - log_likelihood / naive if -np.inf < naive < 0 else None,
        "n_opportunities": len(trip),
    }


def purchases_by_week(forecaster: Forecaster, cell: Cell, conditioning: Conditioning) -> pl.DataFrame:
    """Each trip is predicted from the state in which it arrives, so the errors of a week's trips are uncorrelated."""
    dataset = cell.dataset
    mean, square = np.hstack(list(_unit_moments(forecaster, cell, conditioning)))
    occasions = dataset.occasions[cell.occasions]
    trips = pl.DataFrame(
        {
            "time": weeks_of(dataset, cell.occasions),
            "n_trips": np.ones(occasions.height),
            "actual": occasions[UNITS] * occasions[WEIGHT],
            "predicted": occasions[WEIGHT] * mean,
            "variance": occasions[WEIGHT] ** 2
            / copies_of(occasions[WEIGHT].to_numpy(), forecaster.spec.estimation)
            * (square - mean**2),
        }
    )
    margin, labels = _Z_90 * pl.col("variance").sqrt(), [pl.lit(v).alias(name) for name, v in cell.labels.items()]
    return (
        sums_within(trips, ["time"], trips.columns[1:])
        .sort("time")
        .select(
            *labels,
            "time",
            pl.col("n_trips").cast(pl.Int64),
            "actual",
            "predicted",
            lower_90=(pl.col("predicted") - margin).clip(0),
            upper_90=pl.col("predicted") + margin,
        )
    )


def weeks_of(dataset: Dataset, occasions: Ints) -> pl.Series:
    """Their `time`. A date stands for the first day of its week, as text; with neither, null."""
    if dataset.times is None:
        return pl.repeat(None, len(occasions), dtype=pl.Int64, eager=True)
    times = dataset.times[occasions]
    return week_starts(times, dataset.first_weekday).cast(pl.String) if times.dtype.is_temporal() else times


def _unit_moments(forecaster: Forecaster, cell: Cell, conditioning: Conditioning) -> Iterator[Floats]:
    rule = forecaster.graph.rule
    assert isinstance(rule, IncidenceRule)

    def moments(choices: ChoiceArrays, tastes: TasteSample) -> Floats:
        by_draw = rule.unit_moments(choices, LinearIndex(choices, tastes.coefficients).utility(), tastes.coefficients)[
            1
        ]
        return (by_draw * tastes.weights[owners(choices.person_start)].T).sum(axis=1)

    for choice_sets in cell.dataset.batches(cell.occasions):
        yield forecaster.each(cell.dataset.name, [choice_sets], conditioning, moments)[0]


def _outcomes(dataset: Dataset, trips: Ints) -> Floats:
    """Weighted counts of buying and stopping, on first opportunities and on later ones."""
    units, weights = (dataset.occasions[name].to_numpy()[trips] for name in (UNITS, WEIGHT))
    return np.array([[units > 0, units == 0], [np.maximum(units - 1, 0), units > 0]]) @ weights
