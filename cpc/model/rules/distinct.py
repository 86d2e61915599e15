"""Choices with each person's repeated rows stored once, and without zeros.

A shopper meets the same product at the same price on trip after trip, and one exponential serves them all.
"""

from typing import NamedTuple, Self

import numpy as np

from cpc.arrays import Floats, Indices, Ints, mix, owners, starts_of, sum_by, sum_runs
from cpc.model.utility.arrays import Choices
from cpc.model.utility.deduplicate import row_hashes


class Distinct(NamedTuple):
    """People have groups of occasions. A group has lines, and a line has entries: `value * coefficients[column]`."""

    person_group: Ints
    group_line: Ints
    group_occasion: Ints
    line_entry: Indices
    column: Indices
    value: Floats
    line_units: Floats
    occasion_start: Indices
    line: Indices
    """Each row's, counted within its group."""
    bought: Floats
    """Each occasion's units."""

    @classmethod
    def of(cls, flat: Choices, *, shared: bool) -> Self:
        """A group is a person's occasions if `shared`, or else a single one."""
        if shared:
            person_group, group_occasion = np.arange(flat.n_people + 1), flat.person_start
            keys = row_hashes(flat) + mix(flat.person_of_rows().astype(np.uint64))
            _, first, which = np.unique(keys, return_index=True, return_inverse=True)
            kept = np.sort(first)
            line = np.searchsorted(kept, first)[which]
        else:
            person_group, group_occasion = flat.person_start, np.arange(len(flat.occasion_start))
            kept = line = np.arange(len(flat.units))
        group_row = flat.occasion_start[group_occasion]
        group_line, value = np.searchsorted(kept, group_row), flat.value[kept]
        return cls(
            person_group=person_group,
            group_line=group_line,
            group_occasion=group_occasion,
            line_entry=starts_of(np.count_nonzero(value, axis=1)).astype(np.uint32),
            column=flat.column[kept][value != 0].astype(np.uint32),
            value=value[value != 0],
            line_units=sum_by(line, flat.units, len(kept)),
            occasion_start=flat.occasion_start.astype(np.uint32),
            line=(line - group_line[owners(group_row)]).astype(np.uint32),
            bought=sum_runs(flat.units, flat.occasion_start),
        )
