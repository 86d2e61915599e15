"""What prices that were chosen with people's history held would earn if they lasted."""

from collections.abc import Iterator

import numpy as np

from cpc.arrays import Floats
from cpc.decide.lasting_market import LastingMarket
from cpc.decide.lines import SLACK, PricedLine
from cpc.decide.market import Market
from cpc.errors import InputError
from cpc.forecast.caveats import Doubt
from cpc.forecast.history.caveats import held_history
from cpc.forecast.history.lasting import lasting_for

HELD = "it leaves out what today's purchases do to later ones"
_NEARBY, _NOTABLE = 0.07, 0.01


def lasting_profit(market: Market, prices: Floats, profit: float, subject: str) -> float | None:
    """Where history was held, warn of what prices with this profit would earn if it followed, and return that."""
    forecaster = market.population.forecaster
    held = held_history(forecaster.model, market.dataset, market.population.occasions)
    if isinstance(market, LastingMarket) or not held:
        return None
    try:
        if not (lasting := lasting_for(market.population, market.dataset)):
            forecaster.warn(f"{held} `cpc simulate` also shows what follows.")
            return None
        lasts, tried = LastingMarket.of(market, lasting), [prices, *_nearby(market.accounts.lines, prices)]
        earned, *others = forecaster.workers.map(lambda own: float(lasts.sales(own).profit.sum()), tried)
    except InputError as error:
        forecaster.warn(Doubt.of(HELD, f"{held} What a lasting price would earn is not known: {error}"))
        return None
    forecaster.warn(
        f"{held} Kept through the period, {subject} would earn {earned:,.2f}, not {profit:,.2f}. To price a "
        "lasting change, set `pricing.history: simulated`."
    )
    if max(others, default=earned) - earned > _NOTABLE * abs(earned):
        forecaster.doubt(HELD)
    return earned


def _nearby(lines: list[PricedLine], prices: Floats) -> Iterator[Floats]:
    """Somewhat lower and higher prices on the grids, where the ceilings allow them."""
    for factor in (1 - _NEARBY, 1 + _NEARBY):
        places = (
            np.abs(line.grid[:, None] - own * factor).argmin(axis=0) for line, own in zip(lines, prices, strict=True)
        )
        near = np.array([line.grid[own] for line, own in zip(lines, places, strict=True)])
        if (near != prices).any() and (near <= np.array([line.ceiling.at(near) for line in lines]) + SLACK).all():
            yield near
