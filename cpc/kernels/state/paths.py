"""Paths of logit choices along which people remember the levels that they buy.

The random numbers are those of `cpc.random_numbers`, so the paths are those that `Forward` draws.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpc.arrays import Bools, Floats, Ints, Keys
from cpc.kernels.compiling import helper, lean_kernel
from cpc.kernels.logit.lines import LOWEST, take_draws
from cpc.kernels.rows.hashing import scrambled
from cpc.kernels.simd.lanes import WIDTH, Lanes, across, broadcast, larger, load, read, store
from cpc.kernels.simd.vector_math import exp_nonpositive, log_positive

_INSIDE, _NEW, _FASTEST = range(3)


class Offers(NamedTuple):
    """People's consecutive occasions. A term that remembers has the value that it would have at a memory of 1."""

    person_start: Ints
    occasion_start: Ints
    column: NDArray[np.int32]
    value: Floats
    memory_of: Ints
    """For each term, the memory that multiplies it, or -1."""
    level: Ints
    """(rows, memories): each row's place in a person's state, or -1 on the outside good."""
    product_key: Keys
    occasion: Ints
    """Each occasion's number in its dataset."""
    units: Floats
    """How many each occasion buys."""


class Memories(NamedTuple):
    """A person's state holds the levels of one memory after another."""

    level_start: Ints
    smoothing: Floats
    marks: Bools
    """Whether a memory only marks the levels of the latest purchase."""
    others: Floats
    """How many other levels share what a first purchase leaves, or 0 if that is a purchase like any other."""
    state: Floats
    """(people, levels), as they come to their first occasion."""
    is_new: Bools
    """Who has bought nothing before."""


class Scratch(NamedTuple):
    """Arrays of (rows, WIDTH), with a path in each lane."""

    beta: Floats
    state: Floats
    bought: Floats
    """The units of each level on one occasion. It starts and ends as zeros."""
    odds: Floats
    speeds: Floats
    """These two have a row for each product of the largest choice set."""
    paths: Floats
    """The units bought of the inside products, 1 if nothing was before, and the highest speed."""
    keys: Keys


@lean_kernel
def expected_units(
    offers: Offers,
    memories: Memories,
    beta: Floats,
    weights: Floats,
    replications: Keys,
    work: Scratch,
    expected: Floats,
) -> None:
    """Add to each row its expected units given the path so far, for a path at each draw of the tastes."""
    for i in range(len(beta)):
        for r in range(0, len(replications), WIDTH):
            take_draws(beta, i, r, work.beta)
            for k in range(len(work.state)):
                store(work.state, k, broadcast(memories.state[i, k]))
            store(work.paths, _NEW, broadcast(1.0 * memories.is_new[i]))
            for t in range(offers.person_start[i], offers.person_start[i + 1]):
                first, size = offers.occasion_start[t], offers.occasion_start[t + 1] - offers.occasion_start[t]
                weight = offers.units[t] * read(weights, (i, r)) / _fill_odds(offers, first, size, work)
                for j in range(size):
                    expected[first + j] += across(weight * load(work.odds, j))
                if t + 1 < offers.person_start[i + 1]:
                    _buy(offers, t, replications[r : r + WIDTH], work)
                    _remember(memories, min(WIDTH, len(replications) - r), work)


@helper
def _fill_odds(offers: Offers, first: int, size: int, work: Scratch) -> Lanes:
    """Fill in one occasion's odds on each path, and return their sums."""
    top, total = broadcast(LOWEST), broadcast(0.0)
    for j in range(size):
        utility = broadcast(0.0)
        for term, memory in enumerate(offers.memory_of):
            if offers.value[first + j, term] != 0.0:
                part = offers.value[first + j, term] * load(work.beta, offers.column[first + j, term])
                utility += part if memory < 0 else part * load(work.state, offers.level[first + j, memory])
        store(work.odds, j, utility)
        top = larger(utility, top)
    for j in range(size):
        store(work.odds, j, exp_nonpositive(load(work.odds, j) - top))
        total += load(work.odds, j)
    return total


@helper
def _buy(offers: Offers, t: int, replications: Keys, work: Scratch) -> None:
    """Draw each unit of one occasion. Products race, at their odds over an exponential number, and the fastest wins."""
    first, size = offers.occasion_start[t], offers.occasion_start[t + 1] - offers.occasion_start[t]
    store(work.paths, _INSIDE, broadcast(0.0))
    for unit in range(math.ceil(offers.units[t])):
        for r in range(len(replications)):
            work.keys[r] = _branch(_branch(replications[r], offers.occasion[t]), unit)
        fastest = broadcast(0.0)
        for j in range(size):
            product, speeds = offers.product_key[first + j], work.speeds[j]
            for r in range(WIDTH):
                speeds[r] = _uniform(work.keys[r] ^ product)
            store(work.speeds, j, load(work.odds, j) / (0.0 - log_positive(load(work.speeds, j))))
            fastest = larger(load(work.speeds, j), fastest)
        store(work.paths, _FASTEST, fastest)
        for r in range(len(replications)):
            j = 0
            while j < size - 1 and work.speeds[j, r] < work.paths[_FASTEST, r]:
                j += 1
            if offers.level[first + j, 0] >= 0 and _uniform(work.keys[r]) < offers.units[t] - unit:
                work.paths[_INSIDE, r] += 1.0
                for k in offers.level[first + j]:
                    work.bought[k, r] += 1.0


@helper
def _remember(memories: Memories, count: int, work: Scratch) -> None:
    """Move each path's state on by what it bought, as `Recurrence.after` does, and clear that."""
    for r in range(count):
        if not work.paths[_INSIDE, r]:
            continue
        for m in range(len(memories.smoothing)):
            a, others = memories.smoothing[m], memories.others[m]
            for k in range(memories.level_start[m], memories.level_start[m + 1]):
                share, work.bought[k, r] = work.bought[k, r] / work.paths[_INSIDE, r], 0.0
                if memories.marks[m]:
                    work.state[k, r] = share > 0
                elif work.paths[_NEW, r] and others:
                    work.state[k, r] = a * share + (1 - a) * (1 - share) / others
                else:
                    work.state[k, r] = a * work.state[k, r] + (1 - a) * share
        work.paths[_NEW, r] = 0.0


@helper
def _branch(key: np.uint64, number: int) -> np.uint64:
    return scrambled(scrambled(key) + np.uint64(number))


@helper
def _uniform(key: np.uint64) -> float:
    return (float(scrambled(key) >> np.uint64(12)) + 0.5) / 2.0**52
