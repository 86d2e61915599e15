"""A household's inventory: as it was, and how many units a trip would add to it."""

import math

import numpy as np

from cpc.arrays import Bools, Floats, Ints
from cpc.kernels.compiling import helper, kernel

_MOST_STATES = 512
_NEGLIGIBLE = 1e-16


@kernel
def inventory_levels(
    person_start: Ints, opportunity_start: Ints, early: Bools, used: Floats, added: Floats, low: float, high: float
) -> Floats:
    """The inventory at each opportunity, from what is `used` before each trip and `added` by each opportunity.

    It starts at the least that keeps the unclipped inventory from falling below zero on the `early` trips.
    """
    inventory = np.empty(len(added))
    for i in range(len(person_start) - 1):
        level = stock = 0.0
        for t in range(person_start[i], person_start[i + 1]):
            level -= used[t]
            if early[t]:
                stock = max(stock, -level)
            for k in range(opportunity_start[t], opportunity_start[t + 1]):
                level += added[k]
        for t in range(person_start[i], person_start[i + 1]):
            stock = min(max(stock - used[t], low), high)
            for k in range(opportunity_start[t], opportunity_start[t + 1]):
                inventory[k] = stock
                stock = min(stock + added[k], high)
    return inventory


@kernel
def unit_moments(
    trip_start: Ints,
    shares: Floats,
    quantity: Floats,
    first: Floats,
    later: Floats,
    per_quantity: Floats,
    room: Floats,
    moments: Floats,
) -> None:
    """Fill `moments` (2, draws, trips) with the mean and the mean square of the units that a trip buys.

    The log-odds of buying are `first`, and after that `later` plus `per_quantity` times the quantity bought so far,
    of which at most `room` counts. Probability flows up a ladder of such quantities. That is exact where the rungs
    can be a common divisor of the packs; otherwise a pack lands on the two nearest rungs.
    """
    chance, mass, count = np.empty(_MOST_STATES + 2), np.empty(_MOST_STATES + 2), np.empty(_MOST_STATES + 2)
    jumps = np.empty(_MOST_STATES + 2, np.int64)
    for t in range(len(trip_start) - 1):
        rung = max(_common_divisor(quantity, trip_start[t], trip_start[t + 1]), room[t] / _MOST_STATES, 1e-300)
        top = math.ceil(room[t] / rung)
        for r in range(len(shares)):
            for k in range(top + 2):
                chance[k] = 0.0
            for row in range(trip_start[t], trip_start[t + 1]):
                length = min(quantity[row] / rung, float(top))
                chance[int(length)] += shares[r, row] * (1 - length % 1)
                chance[int(length) + 1] += shares[r, row] * (length % 1)
            mean = triangle = 1 / (1 + math.exp(-first[r, t]))  # E[n] and E[n (n + 1) / 2]
            n_jumps = 0
            for k in range(top + 1):
                mass[k] = count[k] = mean * chance[k]
                jumps[n_jumps] = k
                n_jumps += k > 0 and chance[k] > 0
            for k in range(top + 1):
                if mass[k] < _NEGLIGIBLE * mean:
                    continue
                odds = math.exp(later[r, t] + per_quantity[r, t] * min(k * rung, room[t]))
                stays = 1.0 if k == top else chance[0]
                buys_here = odds / (1 + odds * (1 - stays))
                bought = buys_here * mass[k]
                numbered = buys_here * (count[k] + mass[k] + stays * bought)
                mean, triangle = mean + bought, triangle + numbered
                for j in range(n_jumps):
                    mass[min(k + jumps[j], top)] += bought * chance[jumps[j]]
                    count[min(k + jumps[j], top)] += numbered * chance[jumps[j]]
            moments[0, r, t], moments[1, r, t] = mean, 2 * triangle - mean


@helper
def _common_divisor(quantity: Floats, first: int, end: int) -> float:
    divisor = 0
    for row in range(first, end):
        thousandths = quantity[row] * 1_000
        if abs(thousandths - round(thousandths)) > 1e-6:
            return 0.0
        divisor = math.gcd(divisor, round(thousandths))
    return divisor / 1_000
