"""`optimize_price`: the best price of each line in each group of stores."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats, sum_by
from cpc.decide.diagnostics import price_warnings, share_from_price_lovers
from cpc.decide.lasting_market import LastingMarket
from cpc.decide.lines import SLACK
from cpc.decide.market import Market
from cpc.decide.pricing.ceilings import Ceilings
from cpc.decide.pricing.cross_shopping import CrossShoppers, find_cross_shoppers
from cpc.decide.pricing.problem import PricingProblem, refusing_unseen_levels, resolve_pricing
from cpc.decide.pricing.search import PricePlan, PriceSearch
from cpc.decide.pricing.solver import blocked_prices
from cpc.decide.stores import CHAIN
from cpc.errors import listing
from cpc.estimation.results.fit import Fit
from cpc.forecast.forecaster import Forecaster, forecasting
from cpc.forecast.krinsky_robb import interval_95
from cpc.forecast.result import Result, made_from
from cpc.io.atomic_write import Content
from cpc.progress import SILENT, Progress
from cpc.spec.decisions import Conditioning, History
from cpc.spec.schema import SpecLike

_NAMES = {"line": pl.String, "group": pl.String}
_PRICES = pl.Schema(
    _NAMES | {"price": pl.Float64, "binding": pl.String} | dict.fromkeys(("ceiling", "units", "profit"), pl.Float64)
)
_CURVE = pl.Schema(_NAMES | dict.fromkeys(("price", "profit", "units"), pl.Float64) | {"allowed": pl.Boolean})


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
    history: History = "observed"
    lasting_profit: float | None = None
    """Where history was held as observed: what these prices would earn if it followed them."""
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

    def _fields(self) -> dict[str, Any]:
        figures = {
            name: value
            for name, value in vars(self).items()
            if name not in ("prices", "curve", "warnings", "notes", "trustworthy", "made_from")
        }
        chain = self.curve.filter(pl.col("group") == CHAIN).drop("group")
        interval = self.profit_interval and list(self.profit_interval)
        return figures | {"profit_interval": interval, "prices": self.prices.to_dicts(), "curve": chain.to_dicts()}

    def _files(self) -> dict[str, Content]:
        return {"prices.csv": self.prices, "profit_curve.csv": self.curve, "prices.json": self.to_dict()}


def optimize_price(
    fit: Fit,
    spec: SpecLike | None = None,
    *,
    by: str | None = None,
    tastes: Conditioning | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress = SILENT,
) -> Prices:
    """The prices that the spec's `pricing` section asks for. `by` and `tastes` override its keys."""
    with forecasting(fit, spec, threads, progress, scheduler) as forecaster, refusing_unseen_levels(("pricing",)):
        forecaster.warn_of_shocks()
        problem = resolve_pricing(forecaster.spec, forecaster.model, forecaster.sample, by)
        forecaster.tell(problem.warnings, problem.notes)
        origin = made_from(fit, forecaster.spec, "optimize-price", by=by, tastes=tastes)
        by, accounts = by or problem.pricing.by, problem.accounts
        if conflicts := find_conflicts(problem):
            return Prices(
                by=by,
                objective=problem.pricing.objective,
                prices=_PRICES.to_frame(),
                curve=_CURVE.to_frame(),
                warnings=[*conflicts, *forecaster.warnings],
                trustworthy=False,
                made_from=origin,
            )
        population = problem.population(forecaster, tastes)
        progress.status("Trying the prices")
        market = problem.market(population)
        search = chain_search(market, problem)
        plan = chain = search.best()
        if by != CHAIN:
            progress.status(f"Solving for {len(accounts.stores.groups):,} groups")
            search = PriceSearch(
                market,
                accounts.stores.group_of,
                _cross_shoppers(problem, accounts.stores.group_of),
                problem.pricing.time_limit,
            )
            plan = search.best(np.repeat(chain.choice, search.n_groups, axis=1))
        return replace(_described(forecaster, problem, search, plan, chain.profit, by), made_from=origin)


def find_conflicts(problem: PricingProblem) -> list[str]:
    """One price everywhere meets every cross-shopping limit, so only a ceiling under the grid can conflict."""
    lines, conflicts = problem.accounts.lines, []
    ceilings = Ceilings(lines, np.zeros(len(problem.accounts.stores.names), np.int64))
    highest = ceilings.prices(ceilings.lowered(ceilings.last))
    for line in lines:
        stuck = np.flatnonzero((own := line.ceiling.at(highest)) + SLACK < line.grid[0])
        if len(stuck):
            names = problem.accounts.stores.names
            where = (
                ""
                if names == [CHAIN]
                else f" in {len(stuck)} of {len(names)} stores ({listing((names[s] for s in stuck), 8)})"
            )
            lowest = "`prices` and `endings` allow" if problem.pricing.endings else "`prices` allows"
            conflicts.append(
                f"The limits on '{line.name}' cannot all hold: {lowest} nothing under {line.grid[0]:g}, but `below` "
                f"needs less{where}, down to {own.min():.4g}. Lower `prices.from` or `below.by`."
            )
    return conflicts


def chain_search(market: Market, problem: PricingProblem) -> PriceSearch:
    """Return the search for one price in all stores."""
    one_group = np.zeros(len(problem.accounts.stores.names), np.int64)
    return PriceSearch(market, one_group, _cross_shoppers(problem, one_group), problem.pricing.time_limit)


def _cross_shoppers(problem: PricingProblem, group_of: np.ndarray) -> list[CrossShoppers]:
    """From all the period's visits, also where only first occasions count for profit."""
    dataset = problem.counterfactual.dataset
    visits = dataset.in_period(problem.counterfactual.period)
    stores, limits = problem.accounts.stores.of(dataset.occasions[visits]), problem.pricing.cross_shopping
    limits = limits if group_of.any() else ()
    return [
        find_cross_shoppers(dataset.person_of[visits], stores, np.where(line.sold_in, group_of, -1), limits)
        for line in problem.accounts.lines
    ]


def _described(
    forecaster: Forecaster, problem: PricingProblem, search: PriceSearch, plan: PricePlan, chain_profit: float, by: str
) -> Prices:
    market, prices = search.market, search.prices(plan.choice)
    sales = search.sales(plan.choice)
    profit = float(sales.profit.sum())
    rows = [_price_rows(forecaster, problem, search, plan, index) for index in range(len(search.lines))]
    if not search.separate:
        forecaster.note(
            "People carry their history from one group of stores to another, so each group's price is the best given "
            "the others. No single group gains by moving, but the prices are not proved to be the best of all."
        )
    elif plan.absolute_gap is None:
        forecaster.warn(
            "These prices are only a local optimum: no line gains by moving alone. A coarser grid allows a full search."
        )
    elif plan.absolute_gap > 0:
        forecaster.warn(
            f"The solver stopped at `pricing.time_limit` ({problem.pricing.time_limit:g} s). All limits hold, "
            f"and no prices can earn over {plan.absolute_gap:,.4g} more."
        )
    lovers = share_from_price_lovers(market, prices)
    lasting_profit = problem.lasting_profit(market, prices, profit, "this price")
    redrawn = market.redrawn_profits([(market, prices)])
    ends = None if redrawn is None else np.ravel(interval_95(np.array([profit]), redrawn))
    return Prices(
        by=by,
        objective=problem.pricing.objective,
        prices=pl.DataFrame([row for of_line in rows for row in of_line], schema=_PRICES),
        curve=pl.concat(_curve(problem, search, plan, index, by) for index in range(len(search.lines))),
        history="simulated" if isinstance(market, LastingMarket) else "observed",
        profit=profit,
        lasting_profit=lasting_profit,
        profit_interval=None if ends is None else (float(ends[0]), float(ends[1])),
        units=float(sales.units.sum()),
        line_profit=float(sales.line_profit.sum()),
        taken_from_others=_taken_from_others(market, prices, profit - float(sales.line_profit.sum())),
        optimality_gap=None if plan.absolute_gap is None else plan.absolute_gap / (abs(plan.profit) or 1.0),
        chain_profit=chain_profit,
        gain_over_chain=profit - chain_profit if by != CHAIN else 0.0,
        positive_price_share=lovers,
        scope=problem.scope(market.population),
        warnings=forecaster.warnings,
        notes=forecaster.notes,
        trustworthy=forecaster.trustworthy and not problem.has_no_limit,
    )


def _price_rows(
    forecaster: Forecaster, problem: PricingProblem, search: PriceSearch, plan: PricePlan, index: int
) -> list[dict[str, Any]]:
    line, choice, stores = search.lines[index], plan.choice[index], problem.accounts.stores
    table, sales = search.table(index, plan.choice), search.sales(plan.choice)
    ceilings, allowed = search.ceilings.at(plan.choice)[index], search.ceilings.open_to(index, plan.choice)
    units, profit = (sum_by(search.group_of, values[index]) for values in (sales.units, sales.line_profit))
    rows = [
        {
            "line": line.name,
            "group": stores.groups[group],
            "price": line.grid[choice[group]],
            "binding": _binding(search, index, group, choice, table[group], allowed[group]),
            "ceiling": round(ceiling, 9) if np.isfinite(ceiling := ceilings[group]) else None,
            "units": units[group],
            "profit": profit[group],
        }
        for group in np.unique(search.group_of[line.sold_in])
    ]
    subject = "The price" if len(search.lines) == 1 else f"The price of '{line.name}'"
    if not problem.has_no_limit:
        groups = {row["group"]: row["price"] for row in rows}
        forecaster.tell(price_warnings(search.market, index, search.prices(plan.choice), groups, subject))
    if idle := [row["group"] for row in rows if row["units"] == 0]:
        forecaster.warn(f"No occasion counts in {listing(idle, 8)}, so the price there is the nearest to the chain's.")
    return rows


def _binding(
    search: PriceSearch, index: int, group: int, choice: np.ndarray, profit: Floats, allowed: Bools
) -> str | None:
    """The limits that keep this group from a price that would earn it more."""
    line = search.lines[index]
    better = profit > profit[choice[group]] + 1e-12 * np.abs(profit).max()
    # A ceiling binds only if lifting it would beat everything under it.
    names = ["below"] if (better & ~allowed).any() and profit[~allowed].max() > profit[allowed].max() else []
    if (better & allowed).any():
        cross_shoppers = search.cross_shoppers[index]
        blocked = blocked_prices(group, choice, line.grid, cross_shoppers)[:, better & allowed].any(axis=1)
        names += [f"cross_shopping(gap {gap:g})" for gap in cross_shoppers.gaps[blocked]]
    return "; ".join(names) or None


def _curve(problem: PricingProblem, search: PriceSearch, plan: PricePlan, index: int, by: str) -> pl.DataFrame:
    line, allowed = search.lines[index], search.ceilings.open_to(index, plan.choice)[search.group_of]
    members = [(CHAIN, np.ones(len(search.group_of), bool), search.market.along(index, search.prices(plan.choice)))]
    if by != CHAIN:
        curve, names = search.curve(index, plan.choice), problem.accounts.stores.groups
        members += [(names[g], search.group_of == g, curve) for g in np.unique(search.group_of[line.sold_in])]
    columns = [
        (
            line.name,
            group,
            line.grid,
            np.array([sales.profit[stores].sum() for sales in curve]),
            np.array([sales.units[index, stores].sum() for sales in curve]),
            allowed[stores].all(axis=0),
        )
        for group, stores, curve in members
    ]
    return pl.concat(pl.DataFrame(dict(zip(_CURVE, values, strict=True)), schema=_CURVE) for values in columns)


def _taken_from_others(market: Market, prices: Floats, others_profit: float) -> float | None:
    accounts = market.accounts
    if accounts.category_cost is None:
        return None
    without_lines = market.offering(~np.any([line.rows for line in accounts.lines], axis=0))
    return float(without_lines.sales(prices).profit.sum()) - others_profit
