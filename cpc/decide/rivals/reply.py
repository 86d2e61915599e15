"""The user's best prices and the rivals' reply, in turn, until neither moves."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats
from cpc.data.columns import INSIDE, LABEL
from cpc.data.dataset import Dataset
from cpc.decide.pricing.best import BestPrices, best_prices_for, find_conflicts
from cpc.decide.rivals.contest import Contest, open_contest
from cpc.decide.rivals.costs import present_shelves, with_implied_costs
from cpc.decide.rivals.equilibrium import NoEquilibriumError, proven_equilibrium, rivals_equilibrium
from cpc.decide.rivals.surplus import surplus_change
from cpc.forecast.caveats import Doubt, nobody_can_leave
from cpc.forecast.support import unseen_prices

_MOST_ROUNDS = 40
_NEGLIGIBLE, _SLIGHT = 1e-3, 0.05
_NO_PURCHASE = "none"
_RIVALS = pl.Schema(
    dict.fromkeys(("owner", "product", "group"), pl.String())
    | dict.fromkeys(("price_before", "price", "cost", "units", "profit"), pl.Float64())
)


@dataclass(frozen=True)
class Reply:
    """An equilibrium, and what it changes."""

    best: BestPrices
    """The user's prices, on shelves that have the rivals' new ones."""
    rivals: pl.DataFrame
    diversion: pl.DataFrame
    consumer_surplus_change: float | None
    profit_after_reply: float
    """What the prices that ignore the rivals would earn once these have replied."""

    def fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("rivals", "diversion", "consumer_surplus_change")}


def with_reply(first: BestPrices) -> Reply:
    """Start from the best prices against rivals who stand still. Raises `NoEquilibriumError`."""
    problem, population = first.problem, first.market.population
    forecaster, dataset, filed = population.forecaster, first.market.dataset, first.market.dataset.shelf_prices
    assert problem.firms is not None
    firms, stores, present = problem.firms, problem.accounts.stores, present_shelves(problem, forecaster)
    opened = open_contest(population, dataset, stores, firms, problem.rivals_cost, problem.lasting(population))
    if problem.rivals_cost:  # One price for the whole period, as the user has.
        start = opened.based_on(np.zeros(len(filed))).shelf_prices(opened.mean(filed))
    else:
        start, opened = filed, with_implied_costs(opened, problem, present)
    shifts: Floats = np.zeros(opened.shape)
    kept: Bools = np.ones(1, bool)
    best, tried, earned = first, list[bytes](), list[float]()
    for count in range(1, _MOST_ROUNDS + 1):
        forecaster.workers.progress.status(f"The rivals reply, round {count}")
        contest = opened.based_on(np.where(firms.replying_rows, start, best.shelf_prices))
        is_last = best.plan.choice.tobytes() in tried or (count > 1 and not contest.market.is_smooth)
        tried.append(best.plan.choice.tobytes())
        shifts = (proven_equilibrium if is_last else rivals_equilibrium)(contest, shifts)
        answered = problem.with_shelf_prices(np.where(firms.replying_rows, contest.shelf_prices(shifts), filed))
        if conflicts := find_conflicts(answered):
            raise NoEquilibriumError(f"the rivals' reply leaves you no price. {conflicts[0].rstrip('.')}")
        before, best = best, best_prices_for(answered, answered.market(population))
        kept = best.search.ceilings.hold(before.plan.choice) if count == 1 else kept
        earned.append(float(best.search.sales(before.plan.choice).profit.sum()))
        if is_last and best.profit - earned[-1] <= _NEGLIGIBLE * abs(best.profit):
            break
    else:
        raise NoEquilibriumError("your best price and the rivals' reply keep moving each other. Try a finer grid")
    if (best.plan.choice != before.plan.choice).any():
        forecaster.note(
            f"The equilibrium lies between two prices of your grid, whose profits are within {_NEGLIGIBLE:.1%} of each "
            f"other. The rivals' prices are their reply to the one that is not shown."
        )
    if not all(kept):
        forecaster.note("The best price without a reply breaks your `below` limit once the rivals have replied.")
    elif earned[0] > best.profit * (1 + _NEGLIGIBLE):
        forecaster.note(
            "The best price without a reply earns more than the equilibrium even after the rivals reply. That gain "
            "needs you to keep to it, although another price would then pay more, and the rivals to believe it."
        )
    contest = opened.based_on(np.where(firms.replying_rows, start, best.shelf_prices))
    return _described(best, contest, shifts, filed, present, earned[0])


def _described(
    best: BestPrices, contest: Contest, shifts: Floats, filed: Floats, present: Dataset, after_reply: float
) -> Reply:
    population, firms = best.market.population, contest.firms
    forecaster, dataset = population.forecaster, best.market.dataset.with_prices(best.shelf_prices)
    now, slopes = contest.slopes(shifts, np.ones(len(shifts), bool))
    prices, before = contest.levels + shifts, contest.mean(filed)
    paid = np.divide(now.profit, now.units, out=np.full(contest.shape, np.nan), where=now.units > 0)
    costs = prices - paid if best.problem.rivals_cost else contest.implied_costs + 0 * paid
    profit = now.profit if best.problem.rivals_cost else np.where((costs < 0) | (costs >= before), np.nan, now.profit)
    cells = firms.replying[:, None] & ~np.isnan(prices)
    product, group = np.nonzero(cells)
    names = [
        (firms.owners[k], firms.products[k], best.problem.accounts.stores.groups[g])
        for k, g in zip(product, group, strict=True)
    ]
    figures = np.column_stack([table[cells] for table in (before, prices, np.round(costs, 9), now.units, profit)])
    rows = [(*own, *values) for own, values in zip(names, figures.tolist(), strict=True)]
    if (replying := dataset.shelves.filter(firms.replying_rows)).height:
        beyond = unseen_prices(forecaster.sample, replying, "The rivals' reply", _SLIGHT)
        forecaster.tell(Doubt.of("the rivals' reply lies outside the prices seen", text) for text in beyond)
    if (surplus := surplus_change(population, present, dataset)) is None:
        forecaster.warn(
            "The change in consumer surplus is null: in this model, some shoppers would buy the added or changed "
            "products at any price. That happens without an outside good, or with a normal price coefficient."
        )
    rivals = pl.DataFrame(rows, schema=_RIVALS, orient="row").fill_nan(None)
    return Reply(best, rivals, _diversion(dataset, firms.products, slopes.units.sum(axis=2)), surplus, after_reply)


def _diversion(dataset: Dataset, products: list[str], slopes: Floats) -> pl.DataFrame:
    """The share of each product's lost units that goes to each other, and to no purchase."""
    lost = -np.diag(slopes)[:, None]
    ratios = np.column_stack([slopes, -slopes.sum(axis=1)]) / np.where(lost > 0, lost, np.nan)
    outside = dataset.shelves.filter(~pl.col(INSIDE))[LABEL].unique()
    takers = [*products, outside[0] if len(outside) == 1 else _NO_PURCHASE]
    table = pl.DataFrame(
        {"product": np.repeat(products, len(takers)), "to": np.tile(takers, len(products)), "diversion": ratios.ravel()}
    )
    shown = ~np.eye(len(products), len(takers), dtype=bool)
    shown[:, -1] = not nobody_can_leave(dataset) or len(outside) > 0
    return table.filter(shown.ravel()).fill_nan(None)
