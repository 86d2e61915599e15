"""What `optimize_price` returns."""

from dataclasses import dataclass, field
from typing import Any

import polars as pl

from cpc.decide.stores import CHAIN
from cpc.forecast.result import Result
from cpc.io.atomic_write import Content
from cpc.spec.decisions import History


@dataclass(frozen=True, kw_only=True)
class Prices(Result):
    """The result of `optimize_price`: the best prices, their profit, and the profit at the other prices tried."""

    by: str
    objective: str
    prices: pl.DataFrame
    curve: pl.DataFrame = field(repr=False)
    """Profit at each price of a line, for the chain and each group, with the other lines at their best."""
    profit: float | None = None
    profit_interval: tuple[float, float] | None = None
    units: float | None = None
    line_profit: float | None = None
    taken_from_others: float | None = None
    """Under the category objective, the profit that other products lose to the lines."""
    optimality_gap: float | None = None
    chain_profit: float | None = None
    gain_over_chain: float | None = None
    positive_price_share: float | None = None
    scope: dict[str, Any] | None = None
    """The products of each line, and the people, occasions and weeks that the profit is summed over."""
    history: History = "observed"
    lasting_profit: float | None = None
    """Where history was held as observed: what these prices would earn if it followed them."""
    reasons_not_to_act: list[str] = field(default_factory=list)
    """In brief, the warnings that put the prices themselves in doubt."""
    within_seen: dict[str, Any] | None = None
    """Where the best prices lie outside those at which their products were seen: the best within them."""
    sensitivity: list[dict[str, Any]] | None = None
    """What these prices lose if shoppers respond to them a quarter less, or a quarter more."""
    rivals: pl.DataFrame | None = None
    without_reply: dict[str, Any] | None = None
    """The best prices and their profit if the rivals stood still, and what those earn once they have replied."""
    diversion: pl.DataFrame | None = field(default=None, repr=False)
    consumer_surplus_change: float | None = None

    def _fields(self) -> dict[str, Any]:
        figures = {
            name: value.to_dicts() if isinstance(value, pl.DataFrame) else value
            for name, value in vars(self).items()
            if name not in ("curve", "warnings", "notes", "trustworthy", "made_from")
        }
        chain = self.curve.filter(pl.col("group") == CHAIN).drop("group")
        return figures | {
            "profit_interval": self.profit_interval and [*self.profit_interval],
            "curve": chain.to_dicts(),
        }

    def _files(self) -> dict[str, Content]:
        return {
            "prices.csv": self.prices,
            "profit_curve.csv": self.curve,
            "rivals.csv": self.rivals,
            "diversion.csv": self.diversion,
            "prices.json": self.to_dict(),
        }
