"""`optimize_price`: the best price of each line in each group of stores."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from cpc.decide.diagnostics import price_warnings, share_from_price_lovers
from cpc.decide.held_history import lasting_profit
from cpc.decide.lasting_market import LastingMarket
from cpc.decide.pricing.best import BestPrices, best_prices_for, find_conflicts
from cpc.decide.pricing.problem import refusing_unseen_levels, resolve_pricing
from cpc.decide.pricing.result import Prices
from cpc.decide.pricing.sensitivity import sensitivity
from cpc.decide.pricing.tables import CURVE, PRICES, curve_table, price_table
from cpc.decide.pricing.within_seen import best_within, ranges_seen
from cpc.decide.rivals.equilibrium import NoEquilibriumError
from cpc.decide.rivals.reply import with_reply
from cpc.errors import listing
from cpc.estimation.results.fit import Fit
from cpc.forecast.caveats import Doubt
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.krinsky_robb import interval_95
from cpc.forecast.markets.opening import open_for_pricing
from cpc.forecast.result import made_from
from cpc.progress import SILENT, Progress
from cpc.spec.decisions import Conditioning
from cpc.spec.schema import SpecLike

_WIDEST = 4.0
"""The most by which the ends of a profit's interval may differ, as a factor."""


def optimize_price(
    fit: Fit,
    spec: SpecLike | None = None,
    *,
    market: str | None = None,
    by: str | None = None,
    tastes: Conditioning | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Progress = SILENT,
) -> Prices:
    """The prices that the spec's `pricing` section asks for. `market`, `by` and `tastes` override its keys."""
    opened = open_for_pricing(fit, spec, threads, progress, scheduler, market=market, tastes=tastes)
    with opened as forecaster, refusing_unseen_levels(("pricing",)):
        forecaster.warn_of_shocks()
        problem = resolve_pricing(forecaster.spec, forecaster.model, forecaster.sample, by)
        forecaster.tell(problem.warnings, problem.notes)
        unsolved = Prices(
            by=by or problem.pricing.by,
            objective=problem.pricing.objective,
            prices=PRICES.to_frame(),
            curve=CURVE.to_frame(),
            warnings=forecaster.warnings,
            notes=forecaster.notes,
            trustworthy=False,
            made_from=made_from(
                fit, forecaster.spec, "optimize-price", market=forecaster.market_name, by=by, tastes=tastes
            ),
        )
        if conflicts := find_conflicts(problem):
            return replace(unsolved, warnings=[*conflicts, *forecaster.warnings])
        best = best_prices_for(problem, problem.market(problem.population(forecaster, tastes)))
        if not problem.firms:
            return _described(forecaster, best, unsolved)
        without_reply = {"prices": best.listed(), "profit": best.profit, "profit_after_reply": None}
        try:
            reply = with_reply(best)
        except NoEquilibriumError as error:
            failure = (
                f"No equilibrium was found: {error}. Check that shoppers can leave the category and that none of them "
                "likes higher prices, or remove `pricing.rivals`."
            )
            return replace(unsolved, without_reply=without_reply, warnings=[failure, *forecaster.warnings])
        without_reply["profit_after_reply"] = reply.profit_after_reply
        return _described(forecaster, reply.best, replace(unsolved, without_reply=without_reply, **reply.fields()))


def _described(forecaster: Forecaster, best: BestPrices, result: Prices) -> Prices:
    problem, market, profit, line_profit = best.problem, best.market, best.profit, float(best.sales.line_profit.sum())
    lovers = share_from_price_lovers(market, best.prices)
    if_lasting = lasting_profit(market, best.prices, profit, "this price")
    of_any_price, ranges = list(forecaster.doubts), ranges_seen(best)
    forecaster.tell(_price_warnings(best, best))
    _warn_of_the_search(forecaster, best)
    within = None if problem.has_no_limit else best_within(best, ranges)
    intervals = _intervals([best, within] if within else [best])
    if (ends := intervals[-1]) and ends[1] > 0 and not ends[1] < _WIDEST * ends[0]:
        text = (
            f"The profit could be anything from {ends[0]:,.2f} to {ends[1]:,.2f}, so the data say little about this "
            "price. Use more weeks or stores, or stronger instruments, or test it in some stores."
        )
        forecaster.warn(vague := Doubt.of("its profit is hardly known", text))
        of_any_price.append(vague.reason)
    table, gap = price_table(best), best.plan.absolute_gap
    if idle := table.filter(units=0)["group"].unique(maintain_order=True).to_list():
        forecaster.warn(f"No occasion counts in {listing(idle, 8)}, so the price there is the nearest to the chain's.")
    within_seen: dict[str, Any] | None = None
    if within:
        names, doubts = [line.name for line in best.search.lines], list(_price_warnings(within, best))
        forecaster.tell(text.replace("The price", "The best price within those seen", 1) for text in doubts)
        if within.profit <= 0 < profit:
            forecaster.warn("No price that was seen makes a profit at this cost.")
            of_any_price.append("it makes no profit")
        within_seen = {
            "prices": price_table(within).select("line", "group", "price", "^near_best_.*$").to_dicts(),
            "seen": [{"line": name, "low": low, "high": high} for name, (low, high) in zip(names, ranges, strict=True)],
            "profit": within.profit,
            "profit_interval": intervals[1] and list(intervals[1]),
            "units": float(within.sales.units.sum()),
            "reasons_not_to_act": [
                *dict.fromkeys([*of_any_price, *(d.reason for d in doubts if isinstance(d, Doubt))])
            ],
        }
    chain_profit = profit if best.chain_profit is None else best.chain_profit
    return replace(
        result,
        prices=table,
        curve=curve_table(best),
        profit=profit,
        profit_interval=intervals[0],
        units=float(best.sales.units.sum()),
        line_profit=line_profit,
        taken_from_others=_taken_from_others(best, profit - line_profit),
        optimality_gap=None if gap is None else gap / (abs(profit) or 1.0),
        chain_profit=chain_profit,
        gain_over_chain=profit - chain_profit,
        positive_price_share=lovers,
        scope=problem.scope(market.population),
        history="simulated" if isinstance(market, LastingMarket) else "observed",
        lasting_profit=if_lasting,
        reasons_not_to_act=forecaster.doubts,
        within_seen=within_seen,
        sensitivity=None if problem.has_no_limit else sensitivity(best),
        trustworthy=forecaster.trustworthy and not problem.has_no_limit,
    )


def _price_warnings(chosen: BestPrices, best: BestPrices) -> Iterator[str]:
    """Where some chosen prices leave the evidence, or meet the ends of the grids on which the best were found."""
    lines = () if best.problem.has_no_limit else best.search.lines
    for index, line in enumerate(lines):
        subject = "The price" if len(lines) == 1 else f"The price of '{line.name}'"
        yield from price_warnings(best.market, index, chosen.prices, chosen.by_group(index), subject)


def _warn_of_the_search(forecaster: Forecaster, best: BestPrices) -> None:
    if not best.search.separate:
        forecaster.note(
            "People carry their history from one group of stores to another, so each group's price is the best given "
            "the others'. The prices are not proved to be the best of all."
        )
    elif best.plan.absolute_gap is None:
        forecaster.warn(
            "These prices are only a local optimum: no line gains by moving alone. A coarser grid allows a full search."
        )
    elif best.plan.absolute_gap > 0:
        forecaster.warn(
            f"The solver stopped at `pricing.time_limit` ({best.problem.pricing.time_limit:g} s). All limits hold, "
            f"and no prices can earn over {best.plan.absolute_gap:,.4g} more."
        )


def _intervals(plans: list[BestPrices]) -> list[tuple[float, float] | None]:
    market = plans[0].market
    if (redrawn := market.redrawn_profits([(market, plan.prices) for plan in plans])) is None:
        return [None] * len(plans)
    ends = interval_95(np.array([plan.profit for plan in plans]), redrawn)
    return [(float(low), float(high)) for low, high in zip(*ends, strict=True)]


def _taken_from_others(best: BestPrices, others_profit: float) -> float | None:
    accounts = best.market.accounts
    if accounts.category_cost is None:
        return None
    without_lines = best.market.offering(~np.any([line.rows for line in accounts.lines], axis=0))
    return float(without_lines.sales(best.prices).profit.sum()) - others_profit
