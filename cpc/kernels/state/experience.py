"""Attractions of attribute levels and products, replayed through each person's history.

The recursion is equations 21 and 22 of docs/methods/history.md.
"""

import math
from typing import NamedTuple

import numpy as np

from cpc.arrays import Floats, Indices, Ints
from cpc.kernels.compiling import helper, kernel

DECAY, SHOPPING, TRIAL, REPEAT, FAMILIARITY = range(5)
_VALUE = 5


class History(NamedTuple):
    """Level 0 stands for none, as on the outside good."""

    component: Ints
    """For each level: its attribute, or last of all the product itself."""
    kind_levels: Indices
    """(kinds, components): the levels of each kind of row."""
    first_occasion: Ints
    """For each occasion, its person's first."""
    window_start: Ints
    """For each occasion, the first whose purchases are still familiar."""
    shelf_of: Ints
    shelf_start: Ints
    shelf_level: Indices
    bought_start: Ints
    bought_level: Indices


def replay(
    history: History,
    person_start: Ints,
    occasion_start: Ints,
    occasion: Indices,
    kind: Indices,
    parameters: Floats,
    by_row: Floats,
    gradient: Floats,
) -> None:
    """With an empty `gradient`, fill `by_row` (draws, rows) with the attractions. Otherwise add to it, from the
    derivatives in `by_row`. `parameters` and `gradient` are (people, draws, components, 5).
    """
    _replay(history, person_start, occasion_start, occasion, kind, parameters, by_row, gradient, np.zeros((0, 0)))


def attractions_with_slopes(
    history: History,
    person_start: Ints,
    occasion_start: Ints,
    occasion: Indices,
    kind: Indices,
    parameters: Floats,
    *,
    sloped: bool,
) -> Floats:
    """Return each row's attraction and, if `sloped`, its derivatives in `parameters` (people, components, 5), as
    (rows, 1 + 5 x components).
    """
    values, slopes = np.empty((1, len(kind))), np.empty((len(kind) * sloped, 1 + 5 * parameters.shape[1]))
    own, none = np.ascontiguousarray(parameters[:, None]), np.zeros((0, 0, 0, 0))
    _replay(history, person_start, occasion_start, occasion, kind, own, values, none, slopes)
    return slopes if sloped else values.reshape(-1, 1)


@kernel
def _replay(
    history: History,
    person_start: Ints,
    occasion_start: Ints,
    occasion: Indices,
    kind: Indices,
    parameters: Floats,
    by_row: Floats,
    gradient: Floats,
    slopes: Floats,
) -> None:
    component, kind_levels, first_occasion, window_start, shelf_of, shelf_start, shelf_level = history[:7]
    bought_start, bought_level = history.bought_start, history.bought_level
    size, sloped = len(component), len(gradient) > 0
    # Each level's derivatives in the five parameters, and then its attraction.
    state, pull, decay = np.empty((6, size)), np.zeros(size), np.empty(size)
    times, familiar, familiar_slope = np.empty(size), np.empty(size), np.empty(size)
    value = state[_VALUE]
    for i in range(len(person_start) - 1):
        rows = occasion_start[person_start[i] : person_start[i + 1] + 1]
        for r in range(len(by_row) if rows[-1] > rows[0] else 0):
            own, origin, at = parameters[i, r], first_occasion[occasion[rows[0]]], 0
            if r and not sloped and _are_equal(own, parameters[i, r - 1]):  # as under random tastes
                for same in range(rows[0], rows[-1]):
                    by_row[r, same] = by_row[r - 1, same]
                continue
            state[:], times[:], familiar[:], familiar_slope[:] = 0.0, 0.0, 0.0, 0.0
            for level in range(size):
                decay[level] = own[component[level], DECAY]
            for t in range(origin, np.int64(occasion[rows[-1] - 1]) + 1):
                for k in range(0 if sloped or len(slopes) else _VALUE, _VALUE + 1):
                    slope, carries = state[k], 1.0 * (k == DECAY)
                    for level in range(size):
                        slope[level] = decay[level] * slope[level] + carries * value[level]
                if t > origin:
                    for level in bought_level[bought_start[t - 1] : bought_start[t]]:
                        mine = own[component[level]]
                        value[level] += mine[TRIAL] + mine[REPEAT] * familiar[level]
                        state[TRIAL, level] += 1.0
                        state[REPEAT, level] += familiar[level]
                        state[FAMILIARITY, level] += mine[REPEAT] * familiar_slope[level]
                    for first, end, change in ((t - 1, t, 1.0), (window_start[t - 1], window_start[t], -1.0)):
                        for level in bought_level[bought_start[first] : bought_start[end]]:
                            times[level] += change
                            grown = 1 + own[component[level], FAMILIARITY] * times[level]
                            familiar[level], familiar_slope[level] = math.log(grown), times[level] / grown
                for level in shelf_level[shelf_start[shelf_of[t]] : shelf_start[shelf_of[t] + 1]]:
                    value[level] += 1.0
                    if times[level]:
                        shopping = own[component[level], SHOPPING]
                        value[level] += shopping * familiar[level]
                        state[SHOPPING, level] += familiar[level]
                        state[FAMILIARITY, level] += shopping * familiar_slope[level]

                while rows[at + 1] == rows[at]:
                    at += 1
                if occasion[rows[at]] != t:
                    continue
                for row in range(np.uint64(rows[at]), np.uint64(rows[at + 1])):
                    total = 0.0
                    for k in range(np.uint64(kind_levels.shape[1])):
                        total += value[kind_levels[kind[row], k]]
                        if sloped:
                            pull[kind_levels[kind[row], k]] += by_row[r, row]
                    if not sloped:
                        by_row[r, row] = total
                    if len(slopes):
                        slopes[row, 0] = total
                        for c in range(kind_levels.shape[1]):
                            for d in range(_VALUE):
                                slopes[row, 1 + _VALUE * c + d] = state[d, kind_levels[kind[row], c]]
                for level in range(size if sloped else 0):
                    for k in range(_VALUE):
                        gradient[i, r, component[level], k] += pull[level] * state[k, level]
                    pull[level] = 0.0
                at += 1


@helper
def _are_equal(first: Floats, second: Floats) -> bool:
    for c in range(len(first)):
        for d in range(_VALUE):
            if first[c, d] != second[c, d]:
                return False
    return True
