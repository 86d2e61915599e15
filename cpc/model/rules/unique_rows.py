"""Choices with each person's repeated rows stored once, and without zeros.

A shopper meets the same product at the same price on trip after trip, and one exponential serves them all.
"""

from typing import NamedTuple, Self

import numpy as np

from cpc.arrays import Floats, Indices, Ints, mix, owners, starts_of, sum_by, sum_runs
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.deduplicate import row_hashes


class UniqueRows(NamedTuple):
    """People have groups of occasions. A group has lines, and a line has entries: `value * coefficients[column]`."""

    person_group: Ints
    group_unique: Ints
    group_occasion: Ints
    unique_entry: Indices
    column: Indices
    value: Floats
    unique_units: Floats
    occasion_start: Indices
    unique_row: Indices
    """Each row's, counted within its group."""
    bought: Floats
    """Each occasion's units."""

    @classmethod
    def of(cls, flat: ChoiceArrays, *, shared: bool) -> Self:
        """A group is a person's occasions if `shared`, or else a single one."""
        if shared:
            person_group, group_occasion = np.arange(flat.n_people + 1), flat.person_start
            keys = row_hashes(flat) + mix(flat.person_of_rows().astype(np.uint64))
            _, first, which = np.unique(keys, return_index=True, return_inverse=True)
            kept = np.sort(first)
            unique_row = np.searchsorted(kept, first)[which]
        else:
            person_group, group_occasion = flat.person_start, np.arange(len(flat.occasion_start))
            kept = unique_row = np.arange(len(flat.units))
        group_row = flat.occasion_start[group_occasion]
        group_unique, value = np.searchsorted(kept, group_row), flat.value[kept]
        return cls(
            person_group=person_group,
            group_unique=group_unique,
            group_occasion=group_occasion,
            unique_entry=starts_of(np.count_nonzero(value, axis=1)).astype(np.uint32),
            column=flat.column[kept][value != 0].astype(np.uint32),
            value=value[value != 0],
            unique_units=sum_by(unique_row, flat.units, len(kept)),
            occasion_start=flat.occasion_start.astype(np.uint32),
            unique_row=(unique_row - group_unique[owners(group_row)]).astype(np.uint32),
            bought=sum_runs(flat.units, flat.occasion_start),
        )
