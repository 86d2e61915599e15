"""What the kernels that are vectorised over draws share: their arrays, each line's utility, and the way back.

A kernel takes one person and WIDTH draws at a time, so that all that it works on stays in cache.
"""

from typing import NamedTuple

from cpc.arrays import Floats, Indices, Ints
from cpc.kernels.compiling import helper
from cpc.kernels.simd.lanes import Lanes, broadcast, larger, load, read, store, write
from cpc.kernels.simd.vector_math import exp_nonpositive

LOWEST = -1e300


class Lines(NamedTuple):
    """People have groups of occasions. A group has lines, and a line has entries: `value * coefficients[column]`."""

    person_group: Ints
    group_line: Ints
    group_occasion: Ints
    line_entry: Indices
    column: Indices
    value: Floats
    line_units: Floats
    line_kind: Indices
    """What the rule knows of each line: its nest, or its promotion flags."""
    occasion_start: Indices
    row_line: Indices
    """Each row's, counted within its group."""
    row_units: Floats
    bought: Floats
    """Each occasion's units."""
    attractions: Floats
    """(lines, places): what experience adds to each line before the scale, and then its derivatives."""
    places: Ints
    """Among the coefficients: of that scale, and of each derivative's parameter. Empty without experience."""


class Work(NamedTuple):
    """Scratch space, (rows, WIDTH): two arrays with a row for each coefficient, and three for each line of a group."""

    own: Floats
    by_own: Floats
    utility: Floats
    odds: Floats
    residual: Floats


class Results(NamedTuple):
    """The arrays that a kernel fills."""

    log_likelihood: Floats
    """(people, draws)"""
    least: Floats
    """(people, draws): the least of the sums of odds that it rests on. Near the smallest float, digits are lost."""
    gradient: Floats
    """(people, coefficients, draws), or empty if it is not wanted."""
    weights: Floats
    """(people, draws), given only if `probability` is wanted."""
    probability: Floats
    """Each row's, summed over the draws with the weights; or empty."""


@helper
def take_draws(source: Floats, i: int, r: int, target: Floats) -> None:
    """Copy WIDTH of person i's draws of the coefficients, from the r-th on, with zeros beyond the last."""
    for k in range(source.shape[1]):
        store(target, k, read(source, (i, k, r)))


@helper
def clear(rows: Floats) -> None:
    """Set every row to zero."""
    for k in range(len(rows)):
        store(rows, k, broadcast(0.0))


@helper
def add(rows: Floats, k: int, amount: Lanes) -> None:
    """Add to row k."""
    store(rows, k, load(rows, k) + amount)


@helper
def smaller(first: Lanes, second: Lanes) -> Lanes:
    return 0.0 - larger(0.0 - first, 0.0 - second)


@helper
def utility_of(lines: Lines, line: int, own: Floats) -> Lanes:
    """Return one line's utility, with any attraction, at the coefficients `own`."""
    utility = broadcast(0.0)
    for entry in range(lines.line_entry[line], lines.line_entry[line + 1]):
        utility += lines.value[entry] * load(own, lines.column[entry])
    if len(lines.places):
        utility += lines.attractions[line, 0] * load(own, lines.places[0])
    return utility


@helper
def fill_odds(lines: Lines, first: int, count: int, work: Work, chosen: Lanes) -> tuple[Lanes, Lanes]:
    """Set these lines' odds to exp(utility - top), and their residuals to zero.

    Returns the highest utility `top`, and `chosen` plus the sum of units x (utility - top).
    """
    top = broadcast(LOWEST)
    for j in range(count):
        utility = utility_of(lines, first + j, work.own)
        store(work.odds, j, utility)
        top = larger(utility, top)
    for j in range(count):
        utility = load(work.odds, j) - top
        chosen += lines.line_units[first + j] * utility
        store(work.odds, j, exp_nonpositive(utility))
        store(work.residual, j, broadcast(0.0))
    return top, chosen


@helper
def pull_line(lines: Lines, line: int, residual: Lanes, by_own: Floats) -> None:
    """Add to the gradient what comes through one line's entries, given the derivative in its utility."""
    for entry in range(lines.line_entry[line], lines.line_entry[line + 1]):
        add(by_own, lines.column[entry], lines.value[entry] * residual)


@helper
def pull_attractions(lines: Lines, first: int, count: int, work: Work) -> None:
    """Add to the gradient what comes through these lines' attractions, given the derivatives in `work.residual`."""
    for k in range(len(lines.places)):
        total = broadcast(0.0)
        for j in range(count):
            total += lines.attractions[first + j, k] * load(work.residual, j)
        if k:
            total *= load(work.own, lines.places[0])
        add(work.by_own, lines.places[k], total)


@helper
def pull_odds(lines: Lines, first: int, count: int, work: Work) -> None:
    """Add these lines to the gradient. The derivative in each one's utility is its units - odds x residual."""
    for j in range(count):
        residual = lines.line_units[first + j] - load(work.odds, j) * load(work.residual, j)
        pull_line(lines, first + j, residual, work.by_own)
        if len(lines.places):
            store(work.residual, j, residual)
    pull_attractions(lines, first, count, work)


@helper
def hand_over(results: Results, i: int, r: int, log_likelihood: Lanes, least: Lanes, by_own: Floats) -> None:
    """Write person i's results for WIDTH draws, from the r-th on."""
    write(results.log_likelihood, (i, r), log_likelihood)
    write(results.least, (i, r), least)
    for k in range(results.gradient.shape[1]):
        write(results.gradient, (i, k, r), load(by_own, k))
