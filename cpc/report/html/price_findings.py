"""The answer about prices, in plain words. A result of an older release lacks some fields."""

from collections.abc import Iterator
from typing import Any

from cpc.errors import listing
from cpc.report.html.inputs import ReportInputs
from cpc.report.html.phrases import Finding, covers, interval, named
from cpc.report.terminal.style import count, money, percent, price, some_prices, span


def price_findings(found: ReportInputs) -> Iterator[Finding]:
    if (result := found.results.get("optimize-price")) is None:
        return
    if result["profit"] is None and result.get("without_reply"):
        yield "No equilibrium with the rivals was found.", "The warnings say what the search ran into."
        return
    if result["profit"] is None:
        yield "No price meets all the limits.", "The warnings name those that conflict."
        return
    products = found.settings["optimize-price"]["questions"]["pricing"]["products"]
    names = {"line": named(products)} if isinstance(products, str) else {line: line for line in products}
    by = "" if result["by"] == "chain" else f", set by {result['by']}"
    best, within = some_prices(result["prices"], names) + by, result.get("within_seen")
    if result["profit"] <= 0:
        yield "No price makes a profit.", f"The least bad is {best}. {_earnings(result, result)}{covers(result)}"
        return
    scope = covers(result) + _scale(found, result)
    if within:
        seen = listing(span([own["low"], own["high"]], price) for own in within["seen"])
        text = f"That is the best within the prices seen, which were {seen}. {_earnings(within, result)}{scope}"
        advice = _advice(some_prices(within["prices"], names) + by, text + _near(within), within)
        yield (
            advice if within["profit"] > 0 else ("No price that was seen makes a profit.", f"Those were {seen}.{scope}")
        )
        text = f"{_earnings(result, result)} No data support that, so test it before you charge it.{_limits(result)}"
        losses = "".join(f" {headline}" for headline, _ in _leeway(result))
        yield f"The model's own best price, {best}, lies beyond the prices seen.", text + losses
    else:
        yield _advice(best, _earnings(result, result) + scope + _limits(result) + _near(result), result)
        yield from _leeway(result)
    yield from _reply(result)


def _advice(prices: str, text: str, plan: dict[str, Any]) -> Finding:
    if not (reasons := plan.get("reasons_not_to_act")):
        return f"Charge {prices}.", text
    return f"The model says {prices}, but do not act on it yet.", f"That is because {'; '.join(reasons)}. {text}"


def _earnings(plan: dict[str, Any], result: dict[str, Any]) -> str:
    whose = "on the whole category" if result["objective"] == "category" else f"on {count(plan['units'])} units"
    text = f"Expected profit is {money(plan['profit'])}{interval(plan['profit_interval'])} {whose}."
    if (lasting := plan.get("lasting_profit")) is None:
        return text
    return f"{text} If the price lasts, and people's habits follow it, the profit is {money(lasting)}."


def _scale(found: ReportInputs, result: dict[str, Any]) -> str:
    if (scope := result.get("scope") or {}).get("market") or scope.get("market_size"):
        return ""
    if found.spec.datasets[found.spec.target_name].layout == "scanner":
        return " `pricing.market_size` scales it up from the panel to your market."
    return f" If the choices in '{found.spec.target_name}' are survey tasks, it only ranks prices."


def _limits(result: dict[str, Any]) -> str:
    gain = f" That is {money(result['gain_over_chain'])} more than one price for all stores." * (
        result["by"] != "chain"
    )
    held = " Your limits hold the price back from where profit would be highest."
    return gain + held * any(row["binding"] for row in result["prices"])


def _near(plan: dict[str, Any]) -> str:
    row, *others = plan["prices"]
    if others or (ends := [row.get("near_best_from"), row.get("near_best_to")])[0] == ends[1]:
        return ""
    return f" Any price from {span(ends, price)} earns within 1% of that profit."


def _leeway(result: dict[str, Any]) -> Iterator[Finding]:
    cases = result.get("sensitivity")
    if not cases or any(case["best_profit"] <= 0 for case in cases):
        return
    less, more = (case["loss"] / case["best_profit"] for case in cases)
    edge = " The grid ends there, so the true loss may be larger." * any(case["on_edge"] for case in cases)
    yield (
        f"If the price coefficient is off by a quarter, this price loses up to {percent(max(less, more))}.",
        f"It earns {percent(less)} less than the best price if shoppers respond a quarter less, and {percent(more)} "
        f"less if they respond a quarter more.{edge}",
    )


def _reply(result: dict[str, Any]) -> Iterator[Finding]:
    if not (rivals := result.get("rivals")):
        return
    naive, surplus = result["without_reply"], result["consumer_surplus_change"]
    changes = [row["price"] / row["price_before"] - 1 for row in rivals if row["price_before"]]
    text = (
        f"If they stood still, the best price would be {some_prices(naive['prices'])}, for a profit of "
        f"{money(naive['profit'])}. Once they reply, that price earns {money(naive['profit_after_reply'])}."
    )
    if surplus is not None:
        text += f" Against today's market, shoppers {'gain' if surplus >= 0 else 'lose'} {money(abs(surplus))} in all."
    yield f"Rivals reply by moving their prices {min(changes):+.1%} to {max(changes):+.1%}.", text
