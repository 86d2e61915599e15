"""The arrays of the probit's simulator, which takes one person's history at a time.

A chain is the error of one product or one attribute level; the products' come first. Particles are in single
precision, SINGLES to a tile, as their simulation error is far above its rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from cpc.arrays import Bools, Floats, Ints
from cpc.kernels.compiling import helper, kernel
from cpc.kernels.simd.lanes import Lanes, load_singles, store_singles


class Sequence(NamedTuple):
    """A history of occasions, with the chains of errors that each row draws on."""

    occasion_start: Ints
    chains: Ints
    """(rows, 1 + attributes): the product's chain, then its levels'. One after the last is always zero."""
    bought: Bools
    component: Ints
    """For each chain: 0 for a product's, or its attribute counted from 1."""


class Plan(NamedTuple):
    """Where the simulator places its draws on each occasion of a history.

    For several groups of particles, all but the first two arrays have a further axis in front.
    """

    shift: Floats
    """(occasions, chains): the mean of each innovation."""
    twist: Floats
    """(occasions, chains): the slope of the later choices' log-likelihood in each error."""
    sharpness: Floats
    """For each occasion: 1 / sqrt(1 + the variance of the best rival's utility)."""
    broadcast: Floats
    """For each row bought: the deviation of its draw."""
    resampled: Bools
    ancestors: np.ndarray
    """(occasions, particles)"""
    corrections: Floats
    """(occasions, particles): what resampling adds to the log weight."""


class Tape(NamedTuple):
    """What the way back needs: (occasions, chains + 1, tiles, SINGLES) each. A value alone needs two occasions."""

    error: Floats
    first: Floats
    """A rival's hazard; any other chain's innovation."""
    second: Floats
    """A rival's slope of its innovation in its bound; a bought product's slope of its centre in the rivals' lead."""
    third: Floats
    """A rival's weight in the soft maximum; for a bought product, 1 if it is the lowest."""


class Scratch(NamedTuple):
    """Space for one group of particles."""

    by_chain: Floats
    """(2, chains + 1, tiles, SINGLES)"""
    by_particle: Floats
    """(5, tiles, SINGLES)"""
    doubles: Floats
    """(2, particles): the log weights, and room to work."""
    on_shelf: Bools
    orders: Floats
    """(many, tiles, SINGLES): the multiples of 1 / particles, each time in another random order."""


@kernel
def look_ahead(sequence: Sequence, slopes: Floats, rho: Floats, sigma: Floats, shift: Floats, twist: Floats) -> None:
    """A normal innovation's mean, given the choices, is its deviation times the log-likelihood's slope in it.

    `slopes` are those in each row's utility. A product's own occasion is left to the bound and the centre.
    """
    starts, chains, _, component = sequence
    ahead = np.zeros(len(component) + 1)
    for t in range(len(starts) - 2, -1, -1):
        for chain in range(len(component)):
            ahead[chain] *= rho[component[chain]]
            twist[t, chain] = ahead[chain]
        for row in range(starts[t], starts[t + 1]):
            for chain in chains[row]:
                ahead[chain] += slopes[row]
        for chain in range(len(component)):
            k = component[chain]
            shift[t, chain] = deviation(rho[k], sigma[k], t) * (ahead[chain] if k else twist[t, chain])


@helper
def deviation(rho: float, sigma: float, t: int) -> float:
    """Of an innovation. The first is the stationary error itself."""
    return sigma if t else sigma / math.sqrt(1 - rho * rho)


@helper
def mark_shelf(sequence: Sequence, t: int, on_shelf: Bools) -> int:
    """Mark the chains of the products on offer, and return how many of those were not bought."""
    on_shelf[:], n_rivals = False, 0
    for row in range(sequence.occasion_start[t], sequence.occasion_start[t + 1]):
        on_shelf[sequence.chains[row, 0]] = True
        n_rivals += not sequence.bought[row]
    return n_rivals


@helper
def add(array: Floats, k: int, tile: int, amount: Lanes) -> None:
    store_singles(array, (k, tile), load_singles(array, (k, tile)) + amount)
