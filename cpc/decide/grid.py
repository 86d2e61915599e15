"""A line's candidate prices."""

import math
from collections.abc import Callable
from decimal import Decimal

import numpy as np

from cpc.arrays import Floats
from cpc.errors import SpecError, listing
from cpc.spec.decisions import MOST_PRICES, Grid

_CENTS = 2

Warn = Callable[[str], None]


def candidate_prices(grid: Grid | None, endings: tuple[str, ...], seen: Floats, warn: Warn) -> Floats:
    """List the prices on the grid, or else over the range of those `seen`, that have one of the endings."""
    if grid is None and np.ptp(seen) < 1e-9:
        raise SpecError(("pricing",), "only one price was ever seen. Give `prices: {from, to, step}`.")
    if not endings:
        return np.array([float(price) for price in _steps(grid, seen)])
    found = _on_the_grid(endings, _steps(grid, seen), warn) if grid else _over_the_range(endings, seen, warn)
    if not any(found.values()):
        raise SpecError(("pricing", "endings"), "no price on the grid ends like that. Change `prices` or the endings.")
    if idle := [ending for ending, prices in found.items() if not prices]:
        warn(f"No price on the grid ends in {listing(idle)}. Change `pricing.prices` or `pricing.endings`.")
    return np.unique([price for prices in found.values() for price in prices])


def _steps(grid: Grid | None, seen: Floats) -> list[Decimal]:
    if grid:
        first, last, step = (Decimal(str(value)).normalize() for value in (grid.first, grid.to, grid.step))
    else:
        step = Decimal(10) ** -_default_decimals(seen)
        low, last = (Decimal(f"{value:.7g}") for value in (seen.min(), seen.max()))
        first = math.ceil(low / step) * step
    return [first + index * step for index in range(int((last - first) / step) + 1)]


def _default_decimals(seen: Floats) -> int:
    """Of the step that cuts the range into 30 to 300 prices; negative for tens."""
    return -math.floor(math.log10(np.ptp(seen) / 30))


def _on_the_grid(endings: tuple[str, ...], prices: list[Decimal], warn: Warn) -> dict[str, list[float]]:
    """Prices are written with as many decimals as the grid needs, but 4.9 is 4.90 for an ending of two digits."""
    decimals, found = max(0, *(-int(price.as_tuple().exponent) for price in prices)), {}
    for ending in endings:
        written = _CENTS if decimals == 1 < len(ending) else decimals
        found[ending] = [float(p) for p in prices if f"{p:.{written}f}".replace(".", "").endswith(ending)]
        if written == 1 and found[ending] and ending != "0":
            warn(
                f"The grid has no cents, so the ending {ending} is read as in {found[ending][0]:.2f}. Write "
                f"{ending}0 to mean that, or give `pricing.prices` a step of 0.01."
            )
    return found


def _over_the_range(endings: tuple[str, ...], seen: Floats, warn: Warn) -> dict[str, list[float]]:
    """In whole units if the prices seen are whole and run to more digits than the endings, and else in cents."""
    in_whole, in_cents = (np.allclose(seen, seen.round(decimals), rtol=1e-7, atol=0) for decimals in (0, _CENTS))
    if not in_cents and _default_decimals(seen) > _CENTS:
        return _on_the_grid(endings, _steps(None, seen), warn)
    decimals = 0 if in_whole and seen.max() >= 10 ** max(map(len, endings)) else _CENTS
    low, high = (round(float(value) * 10**decimals, 6) for value in (seen.min(), seen.max()))

    def multiples(ending: str) -> range:
        cycle = 10 ** len(ending)
        return range(math.ceil(low) + (int(ending) - math.ceil(low)) % cycle, math.floor(high) + 1, cycle)

    found = {ending: multiples(ending) for ending in endings}
    if not 0 < (count := sum(map(len, found.values()))) <= MOST_PRICES:
        raise SpecError(
            ("pricing", "endings"),
            f"{f'too many prices ({count:,})' if count else 'no price'} on the grid of "
            f"{'cents' if decimals else 'whole prices'} from {seen.min():g} to {seen.max():g} would end like that. "
            "Give `prices: {from, to, step}`, with a step of 0.01 for cents or 1 for whole prices.",
        )
    return {ending: [k / 10**decimals for k in own] for ending, own in found.items()}
