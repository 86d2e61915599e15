"""Choices with each person's repeated rows stored once, and without zeros.

A shopper meets the same product at the same price on trip after trip, and one exponential serves them all.
"""

import numpy as np

from cpc.arrays import owners, starts_of, sum_by, sum_runs
from cpc.data.columns import RULE_DATA
from cpc.kernels.logit.lines import Lines
from cpc.kernels.rows.hashing import numbered, row_hashes
from cpc.model.utility.arrays import ChoiceArrays


def lines_of(flat: ChoiceArrays, *, shared: bool) -> Lines:
    """Return the rows as lines, without attractions. A group is a person's occasions if `shared`, or else one."""
    kind = flat.extras[RULE_DATA] if RULE_DATA in flat.extras else np.zeros(len(flat.units), np.int16)
    kept: np.ndarray | slice = slice(None)
    if shared:
        person_group, group_occasion = np.arange(flat.n_people + 1), flat.person_start
        numbers, kept = numbered(row_hashes(flat.column, flat.value, flat.person_of_rows() << 16 | kind))
        row_line, group_line = numbers.astype(np.int64), np.searchsorted(kept, flat.person_row_start)
    else:
        person_group, group_occasion = flat.person_start, np.arange(len(flat.occasion_start))
        row_line, group_line = np.arange(len(flat.units)), flat.occasion_start
    value = flat.value[kept]
    entries = np.flatnonzero(value != 0)
    return Lines(
        person_group=person_group,
        group_line=group_line,
        group_occasion=group_occasion,
        line_entry=starts_of(np.bincount(entries // value.shape[1], minlength=len(value))).astype(np.uint32),
        column=flat.column[kept].take(entries).astype(np.uint32),
        value=value.take(entries),
        line_units=sum_by(row_line, flat.units, len(value)),
        line_kind=kind[kept].astype(np.uint32),
        occasion_start=flat.occasion_start.astype(np.uint32),
        row_line=(row_line - group_line[owners(flat.occasion_start[group_occasion])]).astype(np.uint32),
        row_units=np.require(flat.units, requirements=("C", "W")),
        bought=sum_runs(flat.units, flat.occasion_start),
        attractions=np.zeros((0, 0)),
        places=np.zeros(0, np.int64),
    )
