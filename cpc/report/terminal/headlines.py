"""The answer of each command in a sentence or two, which the terminal prints before any table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import polars as pl

from cpc.errors import counted, listing
from cpc.report.terminal.style import count, fixed, money, percent, price, some_prices, with_interval

if TYPE_CHECKING:
    from cpc.decide.pricing.result import Prices
    from cpc.decide.product_line.optimize import LineChoice
    from cpc.decide.promotions.plan import PromotionPlan
    from cpc.estimation.results.fit import Fit
    from cpc.forecast.elasticities import Elasticities
    from cpc.forecast.prediction import Prediction
    from cpc.forecast.validation.compare import Comparison
    from cpc.forecast.validation.validate import Validation
    from cpc.simulation.simulate import Simulation


def of_fit(fit: Fit) -> str:
    summary = fit.summary
    if summary.converged is None:
        return "The model was evaluated at the given values, not fitted."
    if not summary.converged:
        return "The fit did not converge, so do not use these estimates."
    parameters = counted(summary.n_parameters, "parameter", "parameters")
    return f"The fit converged: {parameters} from {count(summary.n_choices)} choices by {_people(summary.n_people)}."


def of_prediction(prediction: Prediction) -> str:
    shares = prediction.shares.drop_nulls("predicted")
    if shares.is_empty():
        return "Nothing could be predicted."
    if prediction.scenario:
        moved = shares.with_columns(change=pl.col("predicted") - pl.col("baseline"))
        if prediction.lift and (edited := moved.filter(pl.col("product").is_in(prediction.lift["products"]))).height:
            moved = edited
        row = moved.sort(pl.col("change").abs(), descending=True, nulls_last=True).row(0, named=True)
        whose = "" if prediction.market else f" among the {row['people']} people"
        return (
            f"Under the scenario {prediction.scenario}, the share of {row['product']}{whose} goes from "
            f"{percent(row['baseline'])} to {percent(row['predicted'])}."
        )
    if prediction.market:
        row = shares.sort("predicted", descending=True, maintain_order=True).row(0, named=True)
        return f"In the market {prediction.market}, {row['product']} has the most: {percent(row['predicted'])}."
    errors = (shares["predicted"] - shares["actual"]).abs().drop_nulls().to_numpy() * 100
    if not len(errors):
        return "There are no actual shares to compare with."
    return (
        f"Predicted shares miss the actual ones by {errors.mean():.1f} points on average, {errors.max():.1f} at most."
    )


def of_validation(validation: Validation) -> str:
    """Describe the last cell that has figures, taking held-out people where there are any."""
    scored = validation.cells.drop_nulls(["u2", "hit_rate"])
    if scored.is_empty():
        return "No forecast could be scored against a naive model."
    cell = scored.sort(pl.col("people") == "holdout", maintain_order=True).row(-1, named=True)
    verdict = "beats" if cell["u2"] > 0 else "does not beat"
    return (
        f"For the {cell['people']} people of {cell['dataset']} in the period {cell['period']}, the model {verdict} a "
        f"naive one: U-squared is {fixed(cell['u2'], 2)}, and the hit rate {cell['hit_rate']:.0%}."
    )


def of_prices(result: Prices) -> str:
    if result.profit is None:
        return "No equilibrium was found." if result.without_reply else "No prices meet all the limits."
    products = (result.scope or {}).get("products", {})
    names = {line: listing(own, 3) for line, own in products.items()}
    best = result.within_seen or result.to_dict()
    prices = some_prices(best["prices"], names) + ", the best within the prices seen" * bool(result.within_seen)
    if doubts := best["reasons_not_to_act"] or ["the warnings say why"] * (not result.trustworthy):
        return f"The model says {prices}, but do not act on it yet: {'; '.join(doubts)}."
    whose = "The whole category's" if result.objective == "category" else "The"
    return f"Charge {prices}. {whose} expected profit is {with_interval(best['profit'], best['profit_interval'])}."


def of_line(result: LineChoice) -> str:
    document = result.to_dict()
    if document["baseline"] is None:
        return "No prices meet all the limits."
    if best := document["assortment"]:
        opening = "The best range within the limit is"
    else:
        best = max([*document["changes"], *document["best"]], key=lambda option: option["gain"], default=None)
        if best is None or best["gain"] <= 0:
            return "No change that was tried earns more than the baseline."
        opening = "The best change is"
    gain = with_interval(best["gain"], [best["gain_lower"], best["gain_upper"]])
    return f"{opening}: {best['description']}, at a price of {price(best['price'])}. The gain is {gain}."


def of_plan(plan: PromotionPlan) -> str:
    everybody = plan.combinations.filter(pl.col("segment").is_null())
    measure = "units" if everybody["profit"].has_nulls() else "profit"
    best = everybody.sort(measure, descending=True, maintain_order=True).row(0, named=True)
    levers = [lever.replace("_", " ") for lever in ("price_cut", "display", "feature") if best[lever]]
    promotion = " + ".join(levers) or "no promotion"
    if measure == "units":
        return f"The most units come with {promotion}: {fixed(best['units'])}."
    return f"The most profit comes with {promotion}: {money(best['profit'])}, before a display's or feature's own cost."


def of_elasticities(result: Elasticities) -> str:
    own = result.elasticities.filter(pl.col("product") == pl.col("price_of")).drop_nulls("elasticity")
    if own.is_empty():
        return "No product has an elasticity."
    ends = [f"{fixed(row['elasticity'], 2)} for {row['product']}" for row in own.sort("elasticity").to_dicts()]
    if len(ends) == 1:
        return f"The own-price elasticity is {ends[0]}."
    return f"Own-price elasticities run from {ends[0]} to {ends[-1]}."


def of_simulation(result: Simulation) -> str:
    if result.effects is None:
        return f"The category's units were simulated {counted(result.replications, 'time', 'times')}."
    kind = "edited" if "edited" in result.effects["kind"] else "category"
    whose = "the edited products'" if kind == "edited" else "the category's"
    change = {stage: fixed(own) for stage, own in result.effects.filter(kind=kind).select("stage", "change").rows()}
    later = f", by {change['after']} after it, and by {change['net']} in all"
    return f"{whose.capitalize()} units change by {change['during']} during the scenario {result.scenario}{later}."


def of_comparison(result: Comparison) -> str:
    runs = result.runs
    if runs["sample"].n_unique() > 1 or runs["bic"].has_nulls() or runs.height < 2:
        return "BIC cannot rank these runs, as that takes two or more likelihoods of one sample. Go by the forecasts."
    first, second = runs.sort("bic", maintain_order=True).head(2).to_dicts()
    return f"The run {first['run']} has the best BIC, {fixed(second['bic'] - first['bic'])} below {second['run']}."


def _people(number: int) -> str:
    return counted(number, "person", "people")
