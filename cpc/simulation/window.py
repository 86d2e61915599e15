"""What is simulated of one dataset: which occasions, on which shelves."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cpc.arrays import Ints
from cpc.data.columns import SET_ASIDE, SHELF, UNITS
from cpc.data.dataset import Dataset, arrange_shelves
from cpc.errors import InputError
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.scenarios import Counterfactual
from cpc.model.state.protocol import at_estimates
from cpc.model.utility.terms import UnseenLevelError


@dataclass(frozen=True)
class Window:
    """Consecutive periods of one dataset that are simulated together."""

    baseline: Dataset
    edited: Counterfactual | None
    """With the shelves of all periods."""
    periods: list[str]
    occasions: Ints
    """From the start of the first period to the end of the last."""

    @property
    def dataset(self) -> Dataset:
        return self.edited.dataset if self.edited else self.baseline


def resolve_window(
    forecaster: Forecaster, dataset: Dataset, first: str, edited: Counterfactual | None
) -> Window | None:
    """From one period to the last that can be predicted; None if there is none."""
    dataset = at_estimates(dataset, forecaster.fit.estimates)
    if edited:
        others = dataset.shelves.filter(~pl.col(SHELF).is_in(edited.dataset.shelves[SHELF].implode()))
        shelves = arrange_shelves(pl.concat([edited.dataset.shelves, others], how="vertical_relaxed"))
        edited = replace(edited, dataset=replace(dataset, shelves=shelves))
    periods, names = [], list(dataset.periods)
    for period in [name for name in names[names.index(first) :] if len(dataset.in_period(name))]:
        try:
            for view in [dataset, *([edited.dataset] if edited else [])]:
                for choice_sets in replace(view, on_trips=False).batches(dataset.in_period(period)):
                    forecaster.model.utility.encode(choice_sets, with_units=False)
        except UnseenLevelError as error:
            forecaster.warn(f"'{dataset.name}' is not simulated from the period '{period}' on: {error}.")
            break
        periods.append(period)
    if not periods:
        return None
    occasions = np.unique(np.concatenate([dataset.in_period(period) for period in periods]))
    if len(periods) > 1 and "time" in dataset.occasions.columns:
        times = dataset.occasions["time"]
        occasions = np.flatnonzero((times >= times[occasions].min()) & (times <= times[occasions].max()))
    if SET_ASIDE in dataset.occasions.columns:  # The first purchases that gave the initial shares stay as they were.
        occasions = occasions[~dataset.occasions[SET_ASIDE].to_numpy()[occasions]]
    _refuse_what_cannot_be_drawn(dataset, dataset.occasions[occasions])
    return Window(dataset, edited, periods, occasions)


def _refuse_what_cannot_be_drawn(dataset: Dataset, occasions: pl.DataFrame) -> None:
    for row in occasions.filter(pl.col(UNITS) % 1 != 0).head(1).to_dicts():
        raise InputError(
            f"{dataset.choices_origin.place(row)}: the occasion has {row[UNITS]:g} units, but a simulation draws whole "
            "units. Round them."
        )
    for row in occasions.filter(pl.col(SHELF).is_null()).head(1).to_dicts():
        raise InputError(
            f"'{dataset.name}' has no shelf at time {row['time']}, between two periods, so a simulation cannot pass "
            "through it. Add the shelf, or start later with --period."
        )
