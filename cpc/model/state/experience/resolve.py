"""The `experience` section, settled against a dataset."""

import numpy as np
import polars as pl

from cpc.arrays import Ints
from cpc.data.attributes import attribute_dependencies, shelf_levels
from cpc.data.casts import as_labels, as_weeks
from cpc.data.columns import INSIDE, OCCASION, SHELF
from cpc.data.dataset import Dataset
from cpc.data.history import levels_bought
from cpc.errors import counted
from cpc.model.state.experience.history import ExposureHistory, distinct_levels
from cpc.spec.rules import Experience


def resolve_experience(section: Experience, dataset: Dataset) -> ExposureHistory:
    """Record which levels each person saw and bought on each occasion, from which attractions are computed."""
    attribute_sources = []
    for index, name in enumerate(section.attributes):
        key = ("experience", "attributes", index)
        attribute_sources.append((name, attribute_dependencies(name, key, dataset)) if name in dataset.names else None)
        if name in dataset.names:  # These name the row of an empty level.
            shelf_levels(name, dataset)
            levels_bought(name, key, dataset)
        else:
            dataset.notes.append(f"It lacks {name}, which has no attraction there.")
    purchases, rows = (
        dataset.described(dataset.purchases.filter(INSIDE)),
        ExposureHistory.levels_of(attribute_sources, dataset.shelves),
    )
    bought = ExposureHistory.levels_of(attribute_sources, purchases).with_columns(occasion=purchases[OCCASION])
    shelf_of, pooled = _with_stand_ins(dataset)
    on_shelves, count = rows.with_columns(dataset.shelves[SHELF]), len(dataset.shelf_start)
    everywhere = on_shelves.filter(pooled).with_columns(pl.lit(count - 1, pl.Int64).alias(SHELF))
    copies = on_shelves.with_columns(pl.col(SHELF) + count).filter(pl.col(SHELF).is_in(np.unique(shelf_of).tolist()))
    first = np.searchsorted(dataset.person_of, dataset.person_of)
    return ExposureHistory(
        attribute_sources=attribute_sources,
        first_occasion=first,
        window_start=_window_starts(section.window, dataset, first),
        shelf_of=shelf_of,
        bought=distinct_levels(bought, "occasion"),
        offered=distinct_levels(pl.concat([on_shelves, everywhere, copies]), SHELF),
        shelves=dataset.shelves,
        rows=rows,
    )


def _with_stand_ins(dataset: Dataset) -> tuple[Ints, pl.Series]:
    """Each occasion's shelf, and the rows of one more, for the stores that have none.

    A stand-in is a copy, numbered after that one, so that a scenario which edits the original leaves the past alone.
    """
    shelves, missing = dataset.shelves, dataset.shelf_of < 0
    if not missing.any():
        return np.array(dataset.shelf_of), pl.repeat(False, shelves.height, eager=True)
    lacking = counted(missing.sum(), "occasion has", "occasions have")
    dataset.notes.append(f"{lacking} no shelf; for experience, the earliest stands in.")
    time = pl.col("time") if "time" in shelves.columns else pl.col(SHELF) * 0
    earliest = shelves.filter(INSIDE).sort(time, maintain_order=True)
    own = pl.repeat(None, len(missing), dtype=pl.Int64, eager=True)
    if dataset.has_stores:
        earliest = earliest.filter(pl.col("store").is_first_distinct())
        own = as_labels(dataset.occasions["store"]).replace_strict(
            as_labels(earliest["store"]), earliest[SHELF] + len(dataset.shelf_start), default=None
        )
    stand_ins = own.fill_null(len(dataset.shelf_start) - 1).to_numpy()
    return np.where(missing, stand_ins, dataset.shelf_of), shelves.select(
        (time == time.min()).fill_null(False)
    ).to_series()


def _window_starts(window: float, dataset: Dataset, first: Ints) -> Ints:
    times = dataset.times
    if times is None:
        dataset.notes.append("It has no time, so every earlier occasion is within the `experience.window`.")
        return first
    # People's times are laid end to end, so that one search serves them all.
    elapsed = (weeks := as_weeks(times).to_numpy()) - weeks.min()
    window = min(window, elapsed.max() + 1)
    line = elapsed + dataset.person_of * (elapsed.max() + window + 1)
    return np.minimum(np.searchsorted(line, line - window + 1e-6), np.arange(len(line)))
