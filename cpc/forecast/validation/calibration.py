"""How the target's predictions track what was bought: week by week, and by the probability given."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from cpc.arrays import Floats, sum_by
from cpc.data.casts import sums_within
from cpc.data.columns import OCCASION
from cpc.forecast.batch import Batch
from cpc.forecast.cells import Cell, cells_of, conditioning_for
from cpc.forecast.inferred_shelf import given_away
from cpc.forecast.inquiry import Answers, Inquiry
from cpc.forecast.predict import predicted_rows, totals
from cpc.forecast.validation.incidence import weeks_of
from cpc.model.utility.terms import UnseenLevelError
from cpc.spec.decisions import Conditioning

_EDGES = np.array([0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8])


@dataclass(frozen=True)
class Calibration:
    weeks: pl.DataFrame
    """`period`, `time`, `product`, and the `predicted` and `actual` units of all people."""
    calibration: pl.DataFrame
    """For each band of probabilities: the `chances` to buy, and the `predicted` and `actual` units."""
    held_out: bool
    """Whether the calibration is of cells that were not fitted."""


def calibrate(inquiry: Inquiry) -> Callable[[], Calibration | None]:
    """Put the target's questions. Return a function that then gives the result."""
    forecaster, dataset = inquiry.forecaster, inquiry.forecaster.target
    # Validation says why a cell is left out.
    cells = [cell for cell in cells_of(dataset) if dataset.observed and not given_away(forecaster, cell)]
    asked = [inquiry.ask(cell, partial(_tracked, cell, conditioning_for(forecaster, cell, None))) for cell in cells]
    return partial(_combined, cells, asked)


def _combined(cells: list[Cell], asked: list[Answers[tuple[pl.DataFrame, list[Floats]]]]) -> Calibration | None:
    weeks = []
    bands: dict[bool, list] = {True: [], False: []}
    for cell, answers in zip(cells, asked, strict=True):
        with suppress(UnseenLevelError):
            for by_week, by_band in answers:
                weeks.append(by_week)
                bands[not cell.was_fitted].append(by_band)
    if not weeks:
        return None
    held_out = bool(bands[True])
    calibration = pl.DataFrame(np.sum(bands[held_out], axis=0).T, ["predicted", "actual", "chances"], orient="row")
    return Calibration(
        sums_within(pl.concat(weeks), ["period", "time", "product"], ["predicted", "actual"]), calibration, held_out
    )


def _tracked(cell: Cell, conditioning: Conditioning, batch: Batch) -> tuple[pl.DataFrame, list[Floats]]:
    """Return some people's units by week, and their units and chances in each band."""
    [rows] = predicted_rows(batch, cell, [cell.dataset], conditioning, given_units=True)
    time = weeks_of(cell.dataset, rows[OCCASION].to_numpy())
    by_week = totals([rows.with_columns(time=time, period=pl.lit(cell.period))], "period", "time")
    rows = rows.filter(pl.col("probability") > 0)
    amounts = rows.select("predicted", "actual", chances=pl.col("predicted") / pl.col("probability"))
    band = np.searchsorted(_EDGES, rows["probability"])
    return by_week, [sum_by(band, own.to_numpy(), len(_EDGES) + 1) for own in amounts]
