"""The mixed-integer programme against brute force, with the limits checked by a plain count."""

from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpc.decide.pricing.solver import best_prices
from tests.support.store_prices import case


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
