"""How the target's predictions track what was bought: week by week, and by the probability given."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from cpc.arrays import sum_by
from cpc.data.casts import sums_within
from cpc.data.columns import OCCASION
from cpc.forecast.cells import cells_of, conditioning_for
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.inferred_shelf import given_away
from cpc.forecast.predict import predicted_rows, totals
from cpc.forecast.validation.incidence import weeks_of
from cpc.model.utility.terms import UnseenLevelError

_EDGES = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8])


@dataclass(frozen=True)
class Calibration:
    weeks: pl.DataFrame
    """`period`, `time`, `product`, and the `predicted` and `actual` units of all people."""
    calibration: pl.DataFrame
    """For each band of probabilities: the `chances` to buy, and the `predicted` and `actual` units."""
    held_out: bool
    """Whether the calibration is of cells that were not fitted."""


def calibrate(forecaster: Forecaster) -> Calibration | None:
    dataset, weeks = forecaster.target, []
    bands: dict[bool, list] = {True: [], False: []}
    for cell in cells_of(dataset) if dataset.observed else ():
        if given_away(forecaster, cell):
            continue  # Validation says so.
        forecaster.workers.progress.status(f"Tracking {cell}")
        try:
            for [rows] in predicted_rows(
                forecaster, cell, [dataset], conditioning_for(forecaster, cell, None), given_units=True
            ):
                time = weeks_of(dataset, rows[OCCASION].to_numpy())
                weeks.append(totals([rows.with_columns(time=time, period=pl.lit(cell.period))], "period", "time"))
                rows = rows.filter(pl.col("probability") > 0)
                amounts = rows.select("predicted", "actual", chances=pl.col("predicted") / pl.col("probability"))
                band = np.searchsorted(_EDGES, rows["probability"])
                bands[not cell.was_fitted].append([sum_by(band, own.to_numpy(), len(_EDGES) + 1) for own in amounts])
        except UnseenLevelError:
            continue  # Validation says so.
    if not weeks:
        return None
    held_out = bool(bands[True])
    calibration = pl.DataFrame(np.sum(bands[held_out], axis=0).T, ["predicted", "actual", "chances"], orient="row")
    return Calibration(
        sums_within(pl.concat(weeks), ["period", "time", "product"], ["predicted", "actual"]), calibration, held_out
    )
