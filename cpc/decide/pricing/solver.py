"""One price for each group, from a table of profits, under cross-shopping limits: a mixed-integer programme.

y[g, k] is 1 when group g's price is at least the k-th, v[pair, limit] when the pair's gap is wider than the limit,
and w[crossing, limit] when the crossing sees such a gap. Given v, the constraints on y are differences of two
variables, so the relaxation is tight and HiGHS branches mostly on who sees a gap.
"""

import time
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components

from cpc.arrays import Bools, Floats, Ints
from cpc.decide.lines import SLACK
from cpc.decide.pricing.cross_shopping import CrossShoppers
from cpc.interrupts import interruptibly


@dataclass(frozen=True)
class Solution:
    choice: Ints
    """Each group's place on the grid."""
    absolute_gap: float
    """The most profit that any other prices could add; 0 when these are proven best."""


def best_prices(profit: Floats, grid: Floats, cross_shoppers: CrossShoppers, seconds: float) -> Solution:
    """`profit` is (groups, prices), minus infinity above a group's ceiling. The lowest price must be open to all."""
    deadline = time.monotonic() + seconds
    choice, absolute_gap = profit.argmax(axis=1), 0.0
    parts = _separate_parts(len(profit), cross_shoppers)
    for index, groups in enumerate(parts):
        local = cross_shoppers.touching(groups)
        if not local.broken(grid[choice][:, None]).any():
            continue
        local = CrossShoppers(
            np.searchsorted(groups, local.pairs), local.sees, local.counts, local.gaps, local.allowances
        )
        share = min(1.0, 3 * len(groups) / sum(map(len, parts[index:])))
        solution = _solve_part(profit[groups], grid, local, share * (deadline - time.monotonic()))
        choice[groups], absolute_gap = solution.choice, absolute_gap + solution.absolute_gap
    return Solution(choice, absolute_gap)


def blocked_prices(group: int, choice: Ints, grid: Floats, cross_shoppers: CrossShoppers) -> Bools:
    """Which limits would break if this group alone moved to each price: (limits, prices)."""
    trials = np.repeat(grid[choice][:, None], len(grid), axis=1)
    trials[group] = grid
    return cross_shoppers.broken(trials)


def _separate_parts(n_groups: int, cross_shoppers: CrossShoppers) -> list[Ints]:
    """Sets of groups that share no shopper with each other, smallest first."""
    links = sparse.coo_array((np.ones(len(cross_shoppers.pairs)), cross_shoppers.pairs.T), shape=(n_groups, n_groups))
    count, labels = connected_components(links, directed=False)
    parts = (np.flatnonzero(labels == label) for label in range(count))
    return sorted((part for part in parts if len(part) > 1), key=len)


def _solve_part(profit: Floats, grid: Floats, cross_shoppers: CrossShoppers, seconds: float) -> Solution:
    started, useful = time.monotonic(), _useful_range(profit)
    profit, grid = profit[:, useful], grid[useful]
    if len(grid) == 1:
        return Solution(np.full(len(profit), useful.start), 0.0)
    rows = np.arange(len(profit))
    choice, bound, proven = _programme(profit, grid, cross_shoppers, 0.75 * seconds)
    if not proven:
        # With no gap allowed anywhere it is a linear programme, whose answer is safe to improve on.
        strict = CrossShoppers(
            cross_shoppers.pairs,
            cross_shoppers.sees,
            cross_shoppers.counts,
            cross_shoppers.gaps,
            0 * cross_shoppers.allowances,
        )
        starts = [
            choice,
            _programme(profit, grid, strict, 0.15 * seconds)[0],
            np.full(len(profit), profit.sum(axis=0).argmax()),
        ]
        start = max((c for c in starts if c is not None), key=lambda c: profit[rows, c].sum())
        choice = _improved(start, profit, grid, cross_shoppers, started + seconds)
    assert choice is not None
    absolute_gap = 0.0 if proven else min(bound, profit.max(axis=1).sum()) - profit[rows, choice].sum()
    return Solution(choice + useful.start, max(0.0, float(absolute_gap)))


def _useful_range(profit: Floats) -> slice:
    """Clipping all prices to a range widens no gap, so a range is enough if clipping to it costs nobody."""
    best_so_far = np.maximum.accumulate(profit, axis=1)
    low = np.flatnonzero((profit >= best_so_far).all(axis=0)).max()
    best_from_here = np.maximum.accumulate(profit[:, ::-1], axis=1)[:, ::-1]
    return slice(low, low + np.flatnonzero((profit >= best_from_here)[:, low:].all(axis=0)).min() + 1)


def _programme(
    profit: Floats, grid: Floats, cross_shoppers: CrossShoppers, seconds: float
) -> tuple[Ints | None, float, bool]:
    """The best prices found, a bound on the profit, and whether they are proven best."""
    (n_groups, n_prices), n_limits = profit.shape, len(cross_shoppers.gaps)
    n_crossings, n_pairs = cross_shoppers.sees.shape
    allowed = np.isfinite(profit)
    y = np.arange(profit.size).reshape(profit.shape)
    v = profit.size + np.arange(n_limits * n_pairs).reshape(n_limits, n_pairs)
    w = profit.size + v.size + np.arange(n_limits * n_crossings).reshape(n_limits, n_crossings)
    size = profit.size + v.size + w.size

    def at_most(left: Ints, *right: Ints) -> sparse.coo_array:
        """Rows that say left <= the sum of right."""
        signs = np.repeat([1.0] + [-1.0] * len(right), len(left))
        rows = np.tile(np.arange(len(left)), 1 + len(right))
        return sparse.coo_array((signs, (rows, np.concatenate([left, *right]))), shape=(len(left), size))

    implications = [at_most(y[:, 1:][allowed[:, 1:]], y[:, :-1][allowed[:, 1:]])]
    crossing, seen = cross_shoppers.sees.nonzero()
    lower, upper = np.zeros(size), np.ones(size)
    lower[y[:, 0]], upper[y[~allowed]] = 1.0, 0.0
    for limit, gap in enumerate(cross_shoppers.gaps):
        least = np.searchsorted(grid, grid - gap - SLACK)  # the lowest price within the gap of each
        for dearer, cheaper in (cross_shoppers.pairs.T, cross_shoppers.pairs.T[::-1]):
            pair, k = np.nonzero(allowed[dearer] & (np.diff(least, prepend=0) > 0))
            implications.append(at_most(y[dearer[pair], k], y[cheaper[pair], least[k]], v[limit, pair]))
        implications.append(at_most(v[limit, seen], w[limit, crossing]))
    exposure = sparse.hstack(
        [
            sparse.coo_array((cross_shoppers.allowances.size, size - w.size)),
            sparse.block_diag([cross_shoppers.counts] * n_limits),
        ]
    )

    steps = np.diff(np.where(allowed, profit, 0.0), axis=1, prepend=profit[:, :1]) * allowed
    unit = np.abs(steps).max() / 1_000 or 1.0
    solve = partial(
        milp,
        np.concatenate([-steps.ravel() / unit, np.zeros(size - profit.size)]),
        integrality=np.arange(size) < size - w.size,
        bounds=Bounds(lower, upper),
        constraints=[
            LinearConstraint(sparse.vstack(implications), ub=0.0),
            LinearConstraint(exposure, ub=cross_shoppers.allowances.T.ravel()),
        ],
        options={"time_limit": max(seconds, 0.01), "mip_rel_gap": 0.0},
    )
    result = interruptibly(solve)
    if result.x is None:
        return None, np.inf, False
    choice = np.round(result.x[: profit.size]).reshape(n_groups, n_prices).sum(axis=1).astype(np.int64) - 1
    return choice, profit[:, 0].sum() - result.mip_dual_bound * unit, result.status == 0


def _improved(choice: Ints, profit: Floats, grid: Floats, cross_shoppers: CrossShoppers, deadline: float) -> Ints:
    """Move one group at a time while that pays and breaks no limit."""
    choice, moved = choice.copy(), True
    while moved:
        moved = False
        for group in np.flatnonzero(profit.argmax(axis=1) != choice).tolist():
            if time.monotonic() > deadline:
                return choice
            open_profit = np.where(
                blocked_prices(group, choice, grid, cross_shoppers).any(axis=0), -np.inf, profit[group]
            )
            if open_profit.max() > profit[group, choice[group]]:
                choice[group], moved = open_profit.argmax(), True
    return choice
