"""The answer in plain words."""

import operator
from collections.abc import Iterator
from typing import Any

import polars as pl

from cpc.decide.promotions.levers import LEVERS
from cpc.errors import listing
from cpc.forecast.validation.null_model import BENCHMARKS, PAST
from cpc.forecast.validation.price_verdict import as_predicted, is_off
from cpc.report.html.inputs import ReportInputs
from cpc.report.html.phrases import Finding, covers, interval, named
from cpc.report.html.price_findings import price_findings
from cpc.report.terminal.style import count, fixed, money, percent, price
from cpc.spec.datasets import ESTIMATION, HOLDOUT

_ENOUGH_CHOICES = 100
_NEARLY = 1.5
"""The factor within which a price response's whole interval must lie to confirm the fit."""


def findings(found: ReportInputs) -> list[Finding]:
    parts = (
        price_findings,
        _product,
        _promotion,
        _scenario,
        _market,
        _simulation,
        _price_response,
        _accuracy,
        _newcomers,
    )
    opening = [] if found.trustworthy else [("Do not act on this report.", "The warnings below say why.")]
    return [*opening, *(finding for part in parts for finding in part(found))]


def _product(found: ReportInputs) -> Iterator[Finding]:
    result = found.results.get("optimize-line")
    if not result or not result["baseline"]:
        return
    if designs := [*result["best"], *result["changes"]]:
        best = max(designs, key=lambda option: option["profit"])
        if best["gain"] <= 0:
            yield "Keep the product as it is.", "None of the changes tried earns more."
        else:
            yield (
                f"The best product has {best['description']}, at {price(best['price'])}.",
                _earnings(best, "product") + covers(result),
            )
    if best := result["assortment"]:
        if best["description"] == "keep all":
            yield "Keep the range as it is.", "No other that is allowed earns more."
        else:
            yield (
                f"For the best range, {best['description']}, and charge {price(best['price'])}.",
                _earnings(best, "range") + covers(result),
            )


def _earnings(option: dict[str, Any], subject: str) -> str:
    ends, gains = [option["gain_lower"], option["gain_upper"]], option["gain"] >= 0
    ends = ends if gains or ends[0] is None else [-ends[1], -ends[0]]
    text = f"It earns {money(option['profit'])}, which is {money(abs(option['gain']))} {'more' if gains else 'less'}"
    doubt = " The gain could be nothing." * (gains and ends[0] is not None and ends[0] <= 0)
    return f"{text} than the {subject} as planned{interval(ends)}.{doubt}" + " Your limit rules that out." * (not gains)


def _promotion(found: ReportInputs) -> Iterator[Finding]:
    if (result := found.results.get("plan-promotions")) is None:
        return
    rows = [row for row in result["combinations"] if row["segment"] is None]
    measure = "units" if rows[0]["profit"] is None else "profit"
    best = max(rows, key=lambda row: row[measure])
    names = {"price_cut": f"a price cut of {result['cut'] * 100:g}%", "display": "a display", "feature": "a feature ad"}
    if not (levers := " and ".join(names[lever] for lever in LEVERS if best[lever])):
        whose = "to the category's " * (measure == "profit" and result.get("objective") == "category")
        yield (
            f"For {named(result['products'])}, no promotion adds {whose}{measure}.",
            f"Each combination was tried.{covers(result)}",
        )
        return
    text = f"Its share is then {percent(best['share'])}, against {percent(rows[0]['share'])} with none."
    text += _promotion_gains(best, result.get("objective")) if measure == "profit" else ""
    but = ", but the category loses" * ((best.get("category_gain") or 0.0) < 0)
    yield f"For {named(result['products'])}, the most {measure} comes with {levers}{but}.", text + covers(result)


def _promotion_gains(row: dict[str, Any], objective: str | None) -> str:
    """Say how the promoted products' profit changes, and the category's. An older result has only the former."""

    def change(name: str) -> str:
        rises, ends = row[name] >= 0, [row.get(f"{name}_lower"), row.get(f"{name}_upper")]
        ends = ends if rises or ends[0] is None else [-end for end in reversed(ends)]
        return f"{'rises' if rises else 'falls'} by {money(abs(row[name]))}{interval(ends)}"

    own = f" Its own profit {change('line_gain' if objective == 'category' else 'gain')}"
    if row.get("category_gain") is None:
        return f"{own}, before the cost of any display or ad. What the other products lose is not counted."
    return f"{own}, and the whole category's {change('category_gain')}, before the cost of any display or ad."


def _scenario(found: ReportInputs) -> Iterator[Finding]:
    result = found.results.get("predict --scenario")
    if not (result and (lift := result["lift"])):
        return
    opening, growth = f"Under the scenario {result['scenario']},", lift["category_expansion"]
    offered = {row["product"] for row in result["shares"] if row["predicted"]}
    dropped = sorted({row["product"] for row in result["shares"] if row["baseline"]} - offered - {*lift["products"]})
    besides = f" It also drops {listing(dropped, 3)}." * bool(dropped)
    if not growth and offered <= set(lift["products"]) and not dropped:
        yield f"{opening} only shares can move.", "It changes every product, and this model holds the category's units."
        return
    verb = ("gain" if lift["units"] >= 0 else "lose") + "s" * (len(lift["products"]) == 1)
    parts = f"The category changes by {_units(growth)}; {_units(abs(lift['switching']))} switch between products."
    yield (
        f"{opening} {listing(lift['products'], 3)} {verb} {_units(abs(lift['units']))}.",
        (parts if growth else "All of that is switching, as this model holds the category's units.") + besides,
    )


def _market(found: ReportInputs) -> Iterator[Finding]:
    if (result := found.market) is None:
        return
    products = result.shares.filter(pl.col("price").is_not_null() | pl.col("price").is_null().all())
    leader = products.sort("predicted", descending=True).row(0, named=True)
    ends = f"{percent(leader['lower_95'])} to {percent(leader['upper_95'])}"
    basis = "The shares are the model's alone" + f" (95% interval {ends})" * (leader["lower_95"] is not None)
    yield (
        f"In the market {result.market}, {leader['product']} leads with {percent(leader['predicted'])}.",
        f"{basis}, and are not calibrated to known ones."
        if result.constants is None
        else "The market is calibrated to its known shares, so they are no test of the model.",
    )


def _simulation(found: ReportInputs) -> Iterator[Finding]:
    result = found.results.get("simulate") or {}
    stages = {row["stage"]: row for row in result.get("effects") or () if row["kind"] == "edited"}
    if stages:
        during, after, net = (stages[stage] for stage in ("during", "after", "net"))
        band = interval([net["change_lower_90"], net["change_upper_90"]], "90% band")
        yield (
            f"Over all the weeks, the scenario {result['scenario']} nets its products {_units(net['change'])}.",
            f"That total{band} is {_units(during['change'])} while it lasts and {_units(after['change'])} afterwards.",
        )


def _price_response(found: ReportInputs) -> Iterator[Finding]:
    """Judge by the most precise cell, among those that contradict the fit if any does."""
    cells = found.validation.cells.drop_nulls("price_response").to_dicts() if found.validation else []
    if not cells:
        return
    ends = operator.itemgetter("price_response_lower", "price_response_upper")
    off = [cell for cell in cells if is_off(*ends(cell))]
    cell = min(off or cells, key=lambda own: ends(own)[1] - ends(own)[0])
    multiple, (lower, upper) = cell["price_response"], ends(cell)
    text = (
        f"For the {cell['people']} people in the period {cell['period']}, purchases responded "
        f"{as_predicted(multiple, lower, upper)}."
    )
    if off:
        yield (
            f"Held-out purchases responded {'MORE' if multiple > 1 else 'LESS'} to price than the model predicts.",
            f"{text} That is so in {len(off)} of the {len(cells)} held-out cells that were measured; see the warnings."
            if len(cells) > 1
            else f"{text} The warnings say what that means.",
        )
    elif not lower <= 1 <= upper:
        yield (
            f"Held-out purchases responded somewhat {'more' if multiple > 1 else 'less'} to price than predicted.",
            text,
        )
    elif lower > 1 / _NEARLY and upper < _NEARLY:
        yield "Held-out purchases responded to price about as the model predicts.", text
    else:
        yield "The held-out data neither confirm nor refute the response to price.", text


def _accuracy(found: ReportInputs) -> Iterator[Finding]:
    cells = found.validation.cells.drop_nulls("hit_rate").to_dicts() if found.validation else []
    fitted = found.spec.datasets[found.spec.target_name].fit
    unseen = [cell for cell in cells if not fitted or (cell["people"], cell["period"]) != (ESTIMATION, ESTIMATION)]
    if not unseen and found.validation and found.validation.cells["withheld"].is_not_null().any():
        yield (
            "The held-out purchases could not test the model.",
            "The shelf that is inferred from them gives away what was bought. The warnings give the remedy.",
        )
        return
    if not unseen and not fitted:
        yield (
            f"The forecast for '{found.spec.target_name}' could not be tested.",
            "That needs what was chosen there. `cpc validate --holdout` tests the model on the other datasets.",
        )
        return
    if not unseen:
        yield "The model has not been tested on held-out data.", "Add `holdout` or a later period before relying on it."
        return
    enough = min(_ENOUGH_CHOICES, max(cell["n_choices"] for cell in unseen))
    cell = max(
        (cell for cell in unseen if cell["n_choices"] >= enough),
        # The hardest test: strangers, later, and with a product that was launched.
        key=lambda c: (
            c["u2"] is not None,
            c["people"] == HOLDOUT,
            c["period"] != ESTIMATION,
            c["u2_benchmark"] != PAST,
        ),
    )
    strangers = cell["people"] == HOLDOUT if fitted else found.strangers
    who = "people that it never saw" if strangers else "the fitted people"
    when = "" if cell["period"] == ESTIMATION else f", in the later period {cell['period']}"
    when = ", in tasks that were held out" if cell["period"] == HOLDOUT else when
    tested = cell.get("n_tasks") or cell["n_choices"]
    text = (
        f"On {count(tested)} choices by {who}{when}, its likeliest alternative was the one chosen "
        f"{cell['hit_rate']:.0%} of the time, and shares were off by {100 * cell['rmse_share']:.1f} points on average."
    )
    if cell["u2"] is None:
        yield "The forecast could not be set against a naive share model.", text
        return
    text += f" Against a naive model that {BENCHMARKS[cell['u2_benchmark']]}, U-squared is {cell['u2']:.2f}"
    verdict = "better" if cell["u2"] > 0 else "WORSE"
    yield (
        f"The model forecast held-out data {verdict} than a naive share model.",
        f"{text}: 0 is no gain, and 1 is perfect.",
    )


def _newcomers(found: ReportInputs) -> Iterator[Finding]:
    if found.tracking is None or not (names := found.newcomers):
        return
    new, weeks = pl.col("product").is_in(names), found.tracking.weeks.filter(pl.col("period") != ESTIMATION)
    amounts = pl.col("predicted", "actual")
    predicted, actual = weeks.filter(new.any().over("time")).select(amounts.filter(new).sum() / amounts.sum()).row(0)
    yield (
        f"It gave the new {listing(names, 3)} a share of {percent(predicted)}; the share was {percent(actual)}.",
        "No purchase of them was fitted. The shares are of all units in the weeks when they were on offer.",
    )


def _units(value: float) -> str:
    return f"{fixed(value, 0 if abs(value) >= 10 else 1)} units"
