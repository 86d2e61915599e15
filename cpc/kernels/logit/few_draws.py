"""The logit for fixed tastes and segments, one person at a time, with a segment in each lane.

A row that a person meets again is one line, whose terms are summed once. `beta` and `gradient` are
(people, coefficients, FEW).
"""

from typing import NamedTuple

import numpy as np

from cpc.arrays import Floats, Indices, Ints
from cpc.kernels.compiling import helper, lean_kernel
from cpc.kernels.logit.lines import LOWEST
from cpc.kernels.simd.lanes import Lanes, for_few, larger, load_few, store_few
from cpc.kernels.simd.vector_math import exp_nonpositive, log_positive


class Design(NamedTuple):
    """People have lines, and occasions whose rows each stand on one of them."""

    person_start: Ints
    occasion_start: Indices
    person_line: Indices
    line_kind: Indices
    """Lines that are alike, also those of different people, share their entries."""
    kind_entry: Indices
    column: Indices
    value: Floats
    """A line's utility is the sum of its entries' `value * coefficients[column]`."""
    row_line: Indices
    """Counted within the person."""
    units: Floats


class Smoothed(NamedTuple):
    """The terms that depend on a smoothing constant, and so differ from row to row."""

    amounts: Floats
    """(terms + slopes, rows): each term's value, and then each derivative of one in a smoothing constant."""
    columns: Indices
    """For each of those, the place of its term's coefficient."""
    constants: Indices
    """For each slope, the place of its smoothing constant."""


class Scratch(NamedTuple):
    """For the largest person: (lines, FEW) twice, and (rows, FEW)."""

    utility: Floats
    by_line: Floats
    rows: Floats


@lean_kernel
def few_logit(
    design: Design, smoothed: Smoothed, beta: Floats, work: Scratch, log_likelihood: Floats, gradient: Floats
) -> None:
    """Fill in sum_t sum_j units_j log P_j and, unless it is empty, add to its gradient."""
    for i in range(len(beta)):
        person, origin = for_few(0.0), utilities(design, smoothed, beta, i, work)
        for t in range(design.person_start[i], design.person_start[i + 1]):
            first, end = design.occasion_start[t], design.occasion_start[t + 1]
            total, bought, value = to_odds(design, origin, first, end, work)
            person, per_odds = person + value, bought / total
            for row in range(first, end):
                store_few(work.rows, row - origin, design.units[row] - per_odds * load_few(work.rows, row - origin))
        store_few(log_likelihood, i, person)
        if len(gradient):
            pull_back(design, smoothed, beta, i, work, gradient)


@helper
def utilities(design: Design, smoothed: Smoothed, beta: Floats, i: int, work: Scratch) -> int:
    """Fill `work.rows` with person i's utilities, and return the number of their first row."""
    for line in range(design.person_line[i], design.person_line[i + 1]):
        total, kind = for_few(0.0), design.line_kind[line]
        for entry in range(design.kind_entry[kind], design.kind_entry[kind + np.uint64(1)]):
            total += design.value[entry] * load_few(beta, (i, design.column[entry]))
        store_few(work.utility, line - design.person_line[i], total)
    origin, end = _rows_of(design, i)
    for row in range(origin, end):
        store_few(work.rows, row - origin, load_few(work.utility, design.row_line[row]))
    for term in range(len(smoothed.columns) - len(smoothed.constants)):
        coefficient, amounts = load_few(beta, (i, smoothed.columns[term])), smoothed.amounts[term]
        for row in range(origin, end):
            store_few(work.rows, row - origin, load_few(work.rows, row - origin) + amounts[row] * coefficient)
    return origin


@helper
def to_odds(design: Design, origin: int, first: int, end: int, work: Scratch) -> tuple[Lanes, float, Lanes]:
    """Turn one occasion's utilities into odds. Return their sum, the units bought and the logit's log-likelihood."""
    top, chosen, total, bought = for_few(LOWEST), for_few(0.0), for_few(0.0), 0.0
    for row in range(first, end):
        utility = load_few(work.rows, row - origin)
        top, chosen, bought = larger(utility, top), chosen + design.units[row] * utility, bought + design.units[row]
    for row in range(first, end):
        odds = exp_nonpositive(load_few(work.rows, row - origin) - top)
        store_few(work.rows, row - origin, odds)
        total += odds
    return total, bought, chosen - bought * (top + log_positive(total))


@helper
def pull_back(design: Design, smoothed: Smoothed, beta: Floats, i: int, work: Scratch, gradient: Floats) -> None:
    """Add to the gradient what follows from the derivatives in person i's utilities, which `work.rows` holds."""
    (origin, end), first_line = _rows_of(design, i), design.person_line[i]
    for line in range(design.person_line[i + 1] - first_line):
        store_few(work.by_line, line, for_few(0.0))
    for row in range(origin, end):
        line = design.row_line[row]
        store_few(work.by_line, line, load_few(work.by_line, line) + load_few(work.rows, row - origin))
    for line in range(first_line, design.person_line[i + 1]):
        residual, kind = load_few(work.by_line, line - first_line), design.line_kind[line]
        for entry in range(design.kind_entry[kind], design.kind_entry[kind + np.uint64(1)]):
            add(gradient, i, design.column[entry], design.value[entry] * residual)
    n_terms = len(smoothed.columns) - len(smoothed.constants)
    for k, column in enumerate(smoothed.columns):
        total = _dot(smoothed.amounts[k, origin:end], work.rows)
        if k < n_terms:
            add(gradient, i, column, total)
        else:
            add(gradient, i, smoothed.constants[k - n_terms], total * load_few(beta, (i, column)))


@helper
def add(array: Floats, first: int, second: int, amount: Lanes) -> None:
    store_few(array, (first, second), load_few(array, (first, second)) + amount)


@helper
def _rows_of(design: Design, i: int) -> tuple[int, int]:
    return design.occasion_start[design.person_start[i]], design.occasion_start[design.person_start[i + 1]]


@helper
def _dot(amounts: Floats, rows: Floats) -> Lanes:
    """In four sums, of which none waits for another."""
    a = b = c = d = for_few(0.0)
    whole = len(amounts) // 4
    for step in range(whole):
        j = 4 * step
        a, b = a + amounts[j] * load_few(rows, j), b + amounts[j + 1] * load_few(rows, j + 1)
        c, d = c + amounts[j + 2] * load_few(rows, j + 2), d + amounts[j + 3] * load_few(rows, j + 3)
    for j in range(4 * whole, len(amounts)):
        a += amounts[j] * load_few(rows, j)
    return (a + b) + (c + d)
