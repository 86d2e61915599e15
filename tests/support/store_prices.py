"""Random problems of setting prices by store under limits on cross-shopping."""

import numpy as np

from cpc.decide.pricing.cross_shopping import find_cross_shoppers
from cpc.spec.decisions import CrossShopping
from tests.support.plain import obeys


def case(seed, stores, groups, prices, people):
    rng = np.random.default_rng(seed)
    group_of = rng.permutation(np.arange(stores) % groups)
    grid = np.round(1 + 0.05 * np.sort(rng.choice(2 * prices, prices, replace=False)), 2)
    profit = rng.normal(size=(groups, prices)).cumsum(axis=1)
    profit[np.arange(prices) > rng.integers(prices // 3, prices + 2, (groups, 1))] = -np.inf
    visits = [(person, int(store)) for person in range(people) for store in rng.choice(stores, rng.integers(1, 4))]
    limits = [
        CrossShopping(gap=gap, share=rng.choice(shares))
        for gap, shares in ((0.05, [0.2, 0.5, 0.7]), (0.15, [0.0, 0.3]))
    ]
    cross_shoppers = find_cross_shoppers(*np.array(visits).T, group_of, limits)

    def feasible(choice):
        return obeys(
            dict(enumerate(grid[list(choice)][group_of])), visits, [(limit.gap, limit.share) for limit in limits]
        )

    return profit, grid, cross_shoppers, feasible
