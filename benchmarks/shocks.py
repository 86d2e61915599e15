"""What repeated simulated markets show of `instruments`, `cluster_by` and the test for shared shocks.

Usage: python -m benchmarks.shocks [CASE...]
"""

import numpy as np

import cpc
from benchmarks.harness import choose
from cpc.examples.shocked import PRICE, simulate_market

CURES = {"instruments": {"price": ["wholesale"]}, "estimation": {"cluster_by": ["week"]}}
PEOPLE, WEEKS = 200, 52


def prices() -> None:
    found: dict[str, list] = {"Without the two keys": [], "With both": []}
    for seed in range(1, 41):
        market = simulate_market(seed, PEOPLE, WEEKS)
        best = max(map(market.profit, np.arange(0.8, 2.5, 0.01)))
        for rows, keys in zip(found.values(), ({}, CURES), strict=True):
            fit = cpc.estimate(market.spec(random=["product"], **keys))
            price, advice = fit.summary.parameters["price"], cpc.optimize_price(fit)
            earned, covered = (
                market.profit(advice.prices["price"][0]),
                abs(price.estimate - PRICE) < 1.96 * price.std_error,
            )
            rows.append((price.estimate, covered, 1 - earned / best, advice.profit / earned - 1))
    for name, rows in found.items():
        estimate, covered, lost, overstated = np.mean(rows, axis=0)
        print(
            f"{name}: mean price coefficient {estimate:.2f} for {PRICE}, {covered:.0%} of intervals cover it, "
            f"{lost:.1%} of the profit is lost, and stated profit is off by {overstated:+.1%}"
        )


def size() -> None:
    markets = (simulate_market(seed, 100, 26, shock=0.0, units=1 + seed % 3) for seed in range(200))
    p_values = np.array([cpc.estimate(own.spec(random=["product"])).summary.shocks.p_value for own in markets])
    print(f"Without shocks, p < 0.05 in {np.mean(p_values < 0.05):.1%} and p < 0.01 in {np.mean(p_values < 0.01):.1%}")


if __name__ == "__main__":
    for case in choose({"prices": prices, "size": size}):
        case()
