"""The logit for fixed tastes and segments, one person at a time, with a segment in each lane.

A row's utility is a sum of parts that many rows share, so its odds are a product of few exponentials. The first part
is the row's line, which has all its plain terms. Each term with a smoothing constant adds another, such as a person's
loyalty to one brand on one occasion. `beta` and `gradient` are (people, coefficients, FEW).
"""

from typing import NamedTuple

import numpy as np

from cpc.arrays import Floats, Indices, Ints
from cpc.kernels.compiling import helper, lean_kernel
from cpc.kernels.logit.lines import LOWEST, smaller
from cpc.kernels.simd.lanes import Lanes, for_few, larger, load_few, store_few
from cpc.kernels.simd.vector_math import exp_nonpositive, log_positive


class Design(NamedTuple):
    """People have occasions, whose rows are made of parts."""

    person_start: Ints
    occasion_start: Indices
    units: Floats
    parts: Indices
    """(rows, 1 + smoothed terms): each row's line, and its part of each such term, as rows of `Scratch.odds`."""
    n_lines: int
    line_entry: Indices
    column: Indices
    value: Floats
    """A line's utility is the sum of its entries' `value * coefficients[column]`."""
    person_line: Indices
    met: Indices
    """The lines that each person meets."""
    person_part: Indices
    """(smoothed terms, people + 1): where each person's parts start among that term's."""


class Smoothed(NamedTuple):
    """The terms that depend on a smoothing constant, at its present value."""

    amounts: Floats
    """(terms + slopes, parts): the value of each term's parts, and then each derivative of one in a constant."""
    terms: Indices
    """For each of those, its term."""
    columns: Indices
    """For each term, the place of its coefficient."""
    constants: Indices
    """For each slope, the place of its smoothing constant."""
    most: int
    """The most parts of one term that a person has."""


class Scratch(NamedTuple):
    """Arrays of (rows, FEW). The first two have a row for each line, and then `most` for each smoothed term."""

    odds: Floats
    residual: Floats
    """It starts and ends as zeros."""
    rows: Floats
    """For the largest choice set."""
    least: Floats
    """One row: the least odds of anything chosen. Near the smallest float, digits are lost."""
    alike: bool
    """Whether all people have the same coefficients, and so the same odds for a line."""


@lean_kernel
def few_logit(
    design: Design, smoothed: Smoothed, beta: Floats, work: Scratch, log_likelihood: Floats, gradient: Floats
) -> None:
    """Fill in sum_t sum_j units_j log P_j and, unless it is empty, add to its gradient."""
    for i in range(len(beta)):
        person = for_few(0.0)
        fill_parts(design, smoothed, beta, i, work)
        for t in range(design.person_start[i], design.person_start[i + 1]):
            first, end = design.occasion_start[t], design.occasion_start[t + 1]
            total, bought, value = to_odds(design, first, end, work)
            person, per_odds = person + value, bought / total
            if len(gradient):
                for row in range(first, end):
                    to_parts(design, row, design.units[row] - per_odds * load_few(work.rows, row - first), work)
        store_few(log_likelihood, i, person)
        if len(gradient):
            pull_back(design, smoothed, beta, i, work, gradient)


@helper
def fill_parts(design: Design, smoothed: Smoothed, beta: Floats, i: int, work: Scratch) -> None:
    """Set the odds of person i's parts, each against the highest of its kind."""
    if not (work.alike and i):
        first, end = (0, design.n_lines) if work.alike else (design.person_line[i], design.person_line[i + 1])
        top = for_few(LOWEST)
        for at in range(first, end):
            line, utility = np.uint64(at if work.alike else design.met[at]), for_few(0.0)
            for entry in range(design.line_entry[line], design.line_entry[line + np.uint64(1)]):
                utility += design.value[entry] * load_few(beta, (i, design.column[entry]))
            store_few(work.odds, line, utility)
            top = larger(utility, top)
        for at in range(first, end):
            line = np.uint64(at if work.alike else design.met[at])
            store_few(work.odds, line, exp_nonpositive(load_few(work.odds, line) - top))
    for term in range(len(smoothed.columns)):
        amounts = smoothed.amounts[term, design.person_part[term, i] : design.person_part[term, i + 1]]
        coefficient, top = load_few(beta, (i, smoothed.columns[term])), for_few(LOWEST)
        for part in range(len(amounts)):
            top = larger(amounts[part] * coefficient, top)
        origin = design.n_lines + term * smoothed.most
        for part in range(len(amounts)):
            store_few(work.odds, origin + part, exp_nonpositive(amounts[part] * coefficient - top))


@helper
def to_odds(design: Design, first: int, end: int, work: Scratch) -> tuple[Lanes, float, Lanes]:
    """Fill `work.rows` with one occasion's odds. Return their sum, the units bought and the logit's log-likelihood."""
    total, chosen, bought = for_few(0.0), for_few(0.0), 0.0
    for row in range(first, end):
        odds = load_few(work.odds, design.parts[row, 0])
        for k in range(1, design.parts.shape[1]):
            odds *= load_few(work.odds, design.parts[row, k])
        store_few(work.rows, row - first, odds)
        total += odds
        if design.units[row]:
            chosen, bought = chosen + design.units[row] * log_positive(odds), bought + design.units[row]
            store_few(work.least, 0, smaller(odds, load_few(work.least, 0)))
    store_few(work.least, 0, smaller(total, load_few(work.least, 0)))
    return total, bought, chosen - bought * log_positive(total)


@helper
def to_parts(design: Design, row: int, residual: Lanes, work: Scratch) -> None:
    """Add the derivative in a row's utility to those in its parts."""
    for k in range(design.parts.shape[1]):
        store_few(work.residual, design.parts[row, k], load_few(work.residual, design.parts[row, k]) + residual)


@helper
def pull_back(design: Design, smoothed: Smoothed, beta: Floats, i: int, work: Scratch, gradient: Floats) -> None:
    """Add to the gradient what follows from the derivatives in person i's parts, and clear those."""
    for at in range(design.person_line[i], design.person_line[i + 1]):
        line = design.met[at]
        residual = load_few(work.residual, line)
        store_few(work.residual, line, for_few(0.0))
        for entry in range(design.line_entry[line], design.line_entry[line + np.uint64(1)]):
            add(gradient, i, design.column[entry], design.value[entry] * residual)
    n_terms = len(smoothed.columns)
    for k in range(len(smoothed.terms) - 1, -1, -1):  # A term's slopes come before the term, which clears its parts.
        term, total = smoothed.terms[k], for_few(0.0)
        amounts = smoothed.amounts[k, design.person_part[term, i] : design.person_part[term, i + 1]]
        origin = design.n_lines + term * smoothed.most
        for part in range(len(amounts)):
            total += amounts[part] * load_few(work.residual, origin + part)
        if k >= n_terms:
            add(gradient, i, smoothed.constants[k - n_terms], total * load_few(beta, (i, smoothed.columns[term])))
            continue
        add(gradient, i, smoothed.columns[term], total)
        for part in range(len(amounts)):
            store_few(work.residual, origin + part, for_few(0.0))


@helper
def add(array: Floats, first: int, second: int, amount: Lanes) -> None:
    store_few(array, (first, second), load_few(array, (first, second)) + amount)
