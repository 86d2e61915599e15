"""A large sample's arrays with rows that are alike stored once, as those of a shelf mostly are."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import starts_of
from cpc.kernels.rows.hashing import numbered, row_hashes
from cpc.model.rules.incidence.arrays import TripArrays
from cpc.model.utility.arrays import ChoiceArrays


def pack(batches: Iterable[ChoiceArrays]) -> ChoiceArrays:
    """Batches of people, one after another."""
    own, seen, trip_arrays = _Packer(), _Packer(), []
    for batch in batches:
        own.add(replace(batch, trip_arrays=None))
        if batch.trip_arrays:
            trip_arrays.append(replace(batch.trip_arrays, seen=seen.add(batch.trip_arrays.seen)))
    return replace(own.whole(), trip_arrays=TripArrays.joined(trip_arrays, seen.whole()) if trip_arrays else None)


class _Packer:
    def __init__(self) -> None:
        self._known = np.zeros(0, np.uint64)
        self._parts: list[ChoiceArrays] = []

    def add(self, batch: ChoiceArrays) -> ChoiceArrays:
        count, hashes = len(self._known), np.concatenate([self._known, row_hashes(batch.column, batch.value)])
        numbers, firsts = numbered(hashes)  # as they first appear, so the known lines keep their numbers
        new, self._known, unique_row = firsts[count:] - count, hashes[firsts], numbers[count:].copy()
        self._parts.append(replace(batch, column=batch.column[new], value=batch.value[new], unique_row=unique_row))
        return self._parts[-1]

    def whole(self) -> ChoiceArrays:
        parts = self._parts
        return replace(
            parts[0],
            person_start=starts_of(np.concatenate([np.diff(part.person_start) for part in parts])),
            occasion_start=starts_of(np.concatenate([np.diff(part.occasion_start) for part in parts])),
            extras={name: _joined([part.extras[name] for part in parts]) for name in parts[0].extras},
            **{name: _joined([getattr(p, name) for p in parts]) for name in ("column", "value", "units", "unique_row")},
        )


def _joined(parts: list) -> Any:
    return pl.concat(parts, rechunk=True) if isinstance(parts[0], pl.Series) else np.concatenate(parts)
