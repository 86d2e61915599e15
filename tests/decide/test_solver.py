"""The mixed-integer programme against brute force, with the limits checked by a plain count."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpc.decide.pricing.cross_shopping import find_cross_shoppers
from cpc.decide.pricing.solver import best_prices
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


@settings(max_examples=120)
@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(0, 2), st.integers(1, 5), st.integers(1, 25))
def test_it_agrees_with_brute_force(seed, groups, extra_stores, prices, people):
    profit, grid, cross_shoppers, feasible = case(seed, groups + extra_stores, groups, prices, people)
    solution = best_prices(profit, grid, cross_shoppers, seconds=60)
    best = max(
        profit[range(groups), choice].sum() for choice in product(range(prices), repeat=groups) if feasible(choice)
    )
    assert feasible(solution.choice)
    assert (profit[range(groups), solution.choice].sum(), solution.absolute_gap) == (pytest.approx(best), 0)


def test_without_time_it_still_obeys_the_limits_and_bounds_its_loss():
    profit, grid, cross_shoppers, feasible = case(0, stores=25, groups=25, prices=8, people=60)
    hurried, proven = (best_prices(profit, grid, cross_shoppers, seconds) for seconds in (0, 600))
    found, best = (profit[range(25), solution.choice].sum() for solution in (hurried, proven))
    assert feasible(hurried.choice)
    assert found - 1e-9 <= best <= found + hurried.absolute_gap + 1e-9
