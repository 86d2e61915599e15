"""Charts of prices, and of what a scenario does."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from cpc.report.html.charts.canvas import BLUE, GREY, ORANGE, Chart, figure, legend, of_all, rows, short
from cpc.report.html.charts.forecasts import time_axis
from cpc.report.html.inputs import ReportInputs
from cpc.report.terminal.style import price

_MOST_LINES, _MOST_ROWS, _MOST_PRODUCTS = 4, 30, 8


def profit_curves(found: ReportInputs) -> Iterator[Chart]:
    curves = pl.DataFrame(found.results.get("optimize-price", {}).get("curve") or None)
    for number, curve in enumerate(curves.partition_by("line")[:_MOST_LINES] if curves.height else (), 1):
        axes = (own := figure()).subplots()
        allowed = curve.filter("allowed")
        marks = [
            *axes.plot(curve["price"], curve["profit"], color=GREY, linestyle=":"),
            *axes.plot(allowed["price"], allowed["profit"], color=BLUE, linewidth=2),
        ]
        best = allowed.top_k(1, by="profit")
        marks += axes.plot(best["price"], best["profit"], "o", color=ORANGE)
        labels, first = (
            ["over the ceiling", "allowed", f"best, {price(best['price'][0])}"],
            int(allowed.height == curve.height),
        )
        legend(axes, marks[first:], labels[first:])
        axes.set(xlabel="Price", ylabel="Profit")
        axes.grid(axis="y")
        line = f": {curve['line'][0]}" * (curves["line"].n_unique() > 1)
        yield Chart(
            f"profit_curve{f'_{number}' * (number > 1)}",
            f"Profit at each price{line}",
            "With one price in all stores.",
            own,
        )


def store_prices(found: ReportInputs) -> Iterator[Chart]:
    result = found.results.get("optimize-price")
    if not result or result["by"] == "chain" or not result["prices"]:
        return
    for number, line in enumerate(
        pl.DataFrame(result["prices"], infer_schema_length=None).partition_by("line")[:_MOST_LINES], 1
    ):
        line = line.sort("price", maintain_order=True)
        prices, ceilings, places = line["price"], line["ceiling"].cast(pl.Float64).to_numpy(), np.arange(line.height)
        if line.height <= _MOST_ROWS:
            own, axes = rows(line["group"].to_list(), 0.18, more=0.3)
            marks = [
                *axes.plot(prices, places, "o", color=BLUE),
                *axes.plot(ceilings, places, "|", color=ORANGE, markersize=9),
            ]
            axes.set(xlabel="Price", ylabel=short(result["by"]))
        else:
            axes = (own := figure()).subplots()
            marks = [
                *axes.step(places + 1, prices, color=BLUE, where="mid"),
                *axes.plot(places + 1, ceilings, ".", color=ORANGE, markersize=2),
            ]
            axes.set(xlabel=f"Each {short(result['by'])}, from the cheapest", ylabel="Price")
        if np.isfinite(ceilings).any():
            legend(axes, marks, ["best price", "ceiling"])
        title = f"Prices by {result['by']}" + f": {line['line'][0]}" * (line.height < len(result["prices"]))
        yield Chart(
            f"prices_by_store{f'_{number}' * (number > 1)}",
            title,
            "prices.csv lists them, with the limit that holds each.",
            own,
        )


def volume_sources(found: ReportInputs) -> Iterator[Chart]:
    result = found.results.get("predict --scenario", {})
    if sources := [row for row in result.get("sources") or () if row["share_of_lost_units"] is not None]:
        most = 12 + (len(sources) == 13)
        shares = {row["product"]: 100 * row["share_of_lost_units"] for row in sources[:most]}
        if rest := sources[most:]:
            shares[f"{len(rest):,} others"] = 100 * sum(row["share_of_lost_units"] for row in rest)
        own, axes = rows(list(shares))
        axes.bar_label(axes.barh(range(len(shares)), list(shares.values()), color=BLUE), fmt="%.1f", padding=2)
        axes.set(xlabel="% of the new units")
        axes.margins(x=0.15)
        caption = f"Under the scenario {result['scenario']}."
        edits = found.settings["predict --scenario"]["questions"]["scenarios"][result["scenario"]]
        if edits["drop"] or edits["set"]:
            # A result without notes is an older one, whose sources start from the edited shelves.
            caption += (
                " The bars include what it drops or sets; a negative one is a gain."
                if "notes" in result
                else " The bars are counted after what it drops or sets."
            )
        yield Chart("volume_sources", "Where the new product's volume comes from", caption, own)


def aftermath(found: ReportInputs) -> Iterator[Chart]:
    result = found.results.get("simulate", {})
    weeks = pl.DataFrame([row for row in result.get("weeks", ()) if row["kind"] != "product"], infer_schema_length=None)
    if not result.get("effects") or weeks["time"].n_unique() < 3:
        return
    axes, marks = (own := figure()).subplots(), {}
    for kind, label, colour in (("edited", "edited products", BLUE), ("category", "category", ORANGE)):
        if (part := weeks.filter(kind=kind)).height:
            times, ends = time_axis(axes, part["time"]), part.select("^change_.*_90$").cast(pl.Float64).to_numpy()
            axes.fill_between(times, ends[:, 0], ends[:, 1], color=colour, alpha=0.18, linewidth=0)
            [marks[label]] = axes.plot(times, part["change"], color=colour)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(xlabel="Week", ylabel="Change in units")
    legend(axes, list(marks.values()), list(marks))
    yield Chart(
        "aftermath",
        "The lift, and what follows it",
        f"Simulated under the scenario {result['scenario']}, with 90% bands.",
        own,
    )


def elasticity_matrix(found: ReportInputs) -> Iterator[Chart]:
    pairs = {
        (row["product"], row["price_of"]): row["elasticity"]
        for row in found.results.get("elasticities", {}).get("elasticities", ())
    }
    priced = dict.fromkeys(name for _, name in pairs)
    names = [name for name in dict.fromkeys([*found.best_sellers, *priced]) if name in priced][:_MOST_PRODUCTS]
    if not names:
        return
    values = np.array([[pairs[row, column] for column in names] for row in names], float)
    own, axes = rows([f"{k}. {short(name, 21)}" for k, name in enumerate(names, 1)], 0.3)
    axes.grid(False)
    # Cross elasticities are far smaller than own ones, so each sign has its own scale.
    shades = np.where(values > 0, values / np.nanmax(values, initial=1e-9), -values / np.nanmin(values, initial=-1e-9))
    places = np.arange(len(names))
    axes.pcolormesh(places, places, shades, cmap="RdBu", vmin=-2, vmax=2, edgecolor="white")
    for (row, column), value in np.ndenumerate(values):
        text = "-" if np.isnan(value) else f"{value:.{1 if abs(value) >= 1 else 2}f}"
        axes.text(column, row, text, ha="center", va="center", fontsize=8.5)
    axes.set_xticks(places, map(str, places + 1))
    axes.set(xlabel="Whose price rises by 1%")
    caption = "The percentage change in the units of each row." + of_all(len(names), len(priced), "best sellers")
    yield Chart("elasticities", "Price elasticities", caption, own)
