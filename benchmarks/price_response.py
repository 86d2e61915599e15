"""How often the price response of `validate` covers the truth, and how often it warns.

Usage: python -m benchmarks.price_response [CASE...]
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import cpc
from benchmarks.harness import choose
from cpc.examples.shocked import _APPEAL, BRANDS, PRICE, ShockedMarket, simulate_market

PEOPLE, FITTED_WEEKS, SAMPLES = 300, 26, 100


def _spec(market: ShockedMarket, weeks: int, **keys: Any) -> dict[str, Any]:
    spec = market.spec(**keys)
    periods = {"estimation": [1, FITTED_WEEKS], "later": [FITTED_WEEKS + 1, FITTED_WEEKS + weeks]}
    spec["datasets"]["panel"]["periods"] = periods
    return spec


def given(seed: int, weeks: int, shock: float, spread: float = 0.0, truth: float = 1.0) -> tuple[cpc.Fit, float]:
    """The true model, with its price coefficient divided by `truth`."""
    market = simulate_market(seed, PEOPLE, FITTED_WEEKS + weeks, shock=shock, follows=0.0, spread=spread)
    # The constants keep each brand's utility right at its mean price.
    constants = _APPEAL + (PRICE - PRICE / truth) * market.prices.mean(axis=0)
    values = {"price": PRICE / truth} | {f"product[{name}]": own for name, own in zip(BRANDS, constants, strict=True)}
    values |= {f"sd(product[{name}])": spread for name in BRANDS if spread}
    spec = _spec(market, weeks, **({"random": ["product"]} if spread else {}))
    return cpc.estimate(spec, at=values, threads=1), truth


def fitted(seed: int, **keys: Any) -> tuple[cpc.Fit, float]:
    """A fit to prices that follow the shocks. The truth is the true price coefficient over the fitted one."""
    market = simulate_market(seed, PEOPLE, 2 * FITTED_WEEKS, spread=0.0)
    fit = cpc.estimate(_spec(market, FITTED_WEEKS, **keys), threads=1)
    return fit, PRICE / fit.estimates["price"]


def measure(label: str, make: Callable[[int], tuple[cpc.Fit, float]], samples: int = SAMPLES) -> None:
    found = []
    for seed in range(samples):
        fit, truth = make(seed)
        result = cpc.validate(fit, holdout=True, threads=1)
        figures = result.cells.select("^price_response(_lower|_upper)?$").row(0)
        if figures[0] is not None:
            found.append((*figures, truth, any("response to price" in text for text in result.warnings)))
    multiple, lower, upper, truths, warned = np.transpose(found)
    print(
        f"{label}: {len(found)} of {samples} measured, median truth {np.median(truths):.2f}, median "
        f"{np.median(multiple):.2f}, median margin {np.median(upper - multiple):.2f}, "
        f"{np.mean((lower < truths) & (truths < upper)):.1%} cover the truth, {warned.mean():.1%} warn",
        flush=True,
    )


def coverage() -> None:
    for weeks, shock in ((26, 0.0), (26, 0.4), (6, 0.4)):
        measure(f"right, {weeks} weeks, shocks {shock}", partial(given, weeks=weeks, shock=shock))
    measure("right, random tastes", partial(given, weeks=26, shock=0.4, spread=0.8))


def power() -> None:
    for truth in (2.0, 0.5):
        measure(f"price coefficient over {truth}", partial(given, weeks=26, shock=0.4, truth=truth), SAMPLES // 2)


def instruments() -> None:
    measure("with instruments", partial(fitted, instruments={"price": ["wholesale"]}))
    measure("without", fitted, SAMPLES // 2)


if __name__ == "__main__":
    for case in choose({"coverage": coverage, "power": power, "instruments": instruments}):
        case()
