"""How well the buy-now level is predicted: over opportunities, and as purchases by week."""

import numpy as np
import polars as pl
import scipy

from cpc.arrays import Floats, Ints
from cpc.data.casts import sums_within, week_starts
from cpc.data.columns import UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.estimation.weights import copies_of
from cpc.forecast.batch import Ask, Batch
from cpc.forecast.cells import Cell
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.inquiry import answered
from cpc.spec.datasets import ESTIMATION, HOLDOUT
from cpc.spec.decisions import Conditioning

INCIDENCE = pl.Struct(
    dict.fromkeys(("log_likelihood", "hit_probability", "u2"), pl.Float64) | {"n_opportunities": pl.Int64}
)
_Z_90 = 1.6448536269514722


def incidence_figures(
    forecaster: Forecaster, cell: Cell, conditioning: Conditioning, log_likelihood: float
) -> dict[str, float | None]:
    """Score the decisions to buy now in one cell, against constant chances of buying."""
    incidence, dataset = forecaster.model.rule.incidence, cell.dataset
    assert incidence
    hindsight = any(state.hindsight for state in forecaster.model.states(dataset))
    if hindsight and (cell.people, cell.period) == (HOLDOUT, ESTIMATION):
        forecaster.warn(f"The computed consumption rates have seen the purchases that they help to predict ({cell}).")
    right = np.concatenate(_in_batches(forecaster, cell, conditioning, incidence.chances_of_outcomes))
    # Each unit is an opportunity that was taken, and each trip ends with one that was not.
    trip = np.repeat(
        np.arange(len(cell.occasions)), dataset.occasions[UNITS].to_numpy()[cell.occasions].astype(int) + 1
    )
    weights = dataset.occasions[WEIGHT].to_numpy()[cell.occasions[trip]]
    fitted, here = _outcomes(dataset, dataset.estimation_sample), _outcomes(dataset, cell.occasions)
    with np.errstate(all="ignore"):
        naive = scipy.special.xlogy(here, fitted / fitted.sum(axis=1, keepdims=True)).sum()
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
    incidence, dataset = forecaster.model.rule.incidence, cell.dataset
    assert incidence
    mean, square = np.hstack(_in_batches(forecaster, cell, conditioning, incidence.moments_of_units))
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


def _in_batches(forecaster: Forecaster, cell: Cell, conditioning: Conditioning, ask: Ask) -> list[Floats]:
    def of_batch(batch: Batch) -> Floats:
        return batch.each([batch.encoded(batch.choice_sets(cell.dataset, cell.occasions))], conditioning, ask)[0]

    return answered(forecaster, cell, of_batch)


def _outcomes(dataset: Dataset, trips: Ints) -> Floats:
    """Weighted counts of buying and stopping, on first opportunities and on later ones."""
    units, weights = (dataset.occasions[name].to_numpy()[trips] for name in (UNITS, WEIGHT))
    return np.array([[units > 0, units == 0], [np.maximum(units - 1, 0), units > 0]]) @ weights
