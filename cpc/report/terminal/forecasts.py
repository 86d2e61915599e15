"""Shares and validation figures."""

from collections.abc import Iterator

import polars as pl
from rich.console import RenderableType
from rich.text import Text

from cpc.errors import listing
from cpc.forecast.prediction import Prediction
from cpc.forecast.source_of_volume import MEASURES
from cpc.forecast.validation.null_model import BENCHMARKS, PAST
from cpc.forecast.validation.price_response import FITTED
from cpc.forecast.validation.validate import Validation
from cpc.report.terminal.markets import show_market
from cpc.report.terminal.style import MOST_ROWS, fixed, heading, left_out, more, percent, span, table
from cpc.report.terminal.weeks import show_predicted_weeks

FIGURES = {
    "n_people": ("People", 0),
    "n_choices": ("Choices", 0),
    "log_likelihood": ("Log-likelihood", 1),
    "log_likelihood_given_history": ("  given history", 1),
    "u2": ("U-squared", 3),
    "adjusted_rho2": ("Adjusted rho-squared", 3),
    "hit_rate": ("Hit rate", 3),
    "hit_probability": ("Hit probability", 3),
    "rmse_person": ("RMSE, people", 4),
    "rmse_store": ("RMSE, stores", 4),
    "rmse_share": ("RMSE, shares", 4),
}
_OF_STAGES = {"n_tasks": ("Tasks", 0), "later_hit_rate": ("Hit rate, later answers", 3)}
_OF_INCIDENCE = {
    "n_opportunities": ("Opportunities to buy", 0),
    "log_likelihood": ("  their log-likelihood", 1),
    "u2": ("  U-squared", 3),
    "hit_probability": ("  hit probability", 3),
}
_FEW_ROWS = 10
_CELL = ["dataset", "people", "period"]


def show_prediction(prediction: Prediction, *, full: bool = False) -> Iterator[RenderableType]:
    most = MOST_ROWS if full else _FEW_ROWS
    if prediction.market:
        yield from show_market(prediction)
    elif full or prediction.shares.n_unique(_CELL) <= 1:
        yield from _show_shares(prediction, most)
    elif prediction.scenario:
        yield from _show_shares(prediction, most // 2)
    else:
        yield from _show_errors(prediction.shares)
    yield from _show_changes(prediction, most)


def _show_errors(shares: pl.DataFrame) -> Iterator[RenderableType]:
    """Sum up each cell's shares in one row."""
    error = (pl.col("predicted") - pl.col("actual")).abs()
    worst = pl.col("product", "predicted", "actual").sort_by(error, descending=True, nulls_last=True).first()
    cells = shares.group_by(_CELL, maintain_order=True).agg(worst, error=error.mean() * 100)
    yield heading("Errors in the shares")
    yield table(
        ["Dataset", "People", "Period", "Worst product", "Predicted", "Actual", "Mean error,\nin points"],
        ([*names, percent(own), percent(actual), fixed(mean)] for *names, own, actual, mean in cells.iter_rows()),
        labels=4,
    )
    yield left_out("each product's share", "shares.csv")


def _show_shares(prediction: Prediction, most: int) -> Iterator[RenderableType]:
    other = "baseline" if prediction.scenario else "actual"
    for (dataset, people, period), cell in prediction.shares.group_by(_CELL, maintain_order=True):
        under = f", scenario {prediction.scenario}" if prediction.scenario else ""
        yield heading(f"Shares: {dataset}, {people} people, period {period}{under}")
        edited = pl.col("product").is_in(prediction.lift["products"] if prediction.lift else [])
        largest = cell.sort(edited, pl.max_horizontal("predicted", other), descending=True).head(most)
        shown = cell if cell.height <= most else largest
        columns = {"Predicted": pl.col("predicted"), other.capitalize(): pl.col(other)}
        columns["Change" if prediction.scenario else "Error"] = pl.col("predicted") - pl.col(other)
        if "predicted_volume" in cell.columns and not cell["predicted_volume"].has_nulls():
            columns |= {
                f"{kind.capitalize()},\nvolume": pl.col(f"{kind}_volume_share") for kind in ("predicted", other)
            }
        rows = shown.select("product", **columns).iter_rows()
        yield table(["Product", *columns], ([name, *map(percent, shares)] for name, *shares in rows))
        yield from more(cell.height, "shares.csv", most)


def _show_changes(prediction: Prediction, most: int) -> Iterator[RenderableType]:
    if lift := prediction.lift:
        yield heading(f"Lift of {listing(lift['products'], 3)}")
        parts = {"Units gained": "units", "  category expansion": "category_expansion", "  switching": "switching"}
        of_baseline = [
            percent(lift[name] / lift["baseline_units"]) if lift["baseline_units"] else "" for name in parts.values()
        ]
        cells = (
            [label, fixed(lift[name]), text] for (label, name), text in zip(parts.items(), of_baseline, strict=True)
        )
        yield table(["", "Units", "Of the baseline"], cells)
    if prediction.sources is not None:
        yield heading("Where the added products' sales come from")
        lost = prediction.sources.select("product", "units_lost", "share_of_lost_units", "share_of_own_units")
        decimals = 1 if (lost["units_lost"].abs() >= 1).any() else 3
        yield table(
            ["Product", "Units lost", "Of the new units", "Of its own units"],
            (
                [name, fixed(units, decimals), *map(percent, shares)]
                for name, units, *shares in lost.head(most).iter_rows()
            ),
        )
        yield from more(lost.height, "sources.csv", most)
    if (levels := prediction.cannibalisation) is not None and levels.height:
        yield heading("Cannibalisation: the part taken from products of the same level")
        measures = [measure for measure in MEASURES if f"new_{measure}" in levels.columns]
        yield table(
            ["Level", *(header for measure in measures for header in (f"New {measure}", "Cannibalised"))],
            (
                [
                    f"{row['attribute']}[{row['level']}]",
                    *(text for m in measures for text in (fixed(row[f"new_{m}"]), percent(row[f"{m}_cannibalised"]))),
                ]
                for row in levels.head(most).to_dicts()
            ),
        )
        yield from more(levels.height, "cannibalisation.csv", most)


def show_validation(validation: Validation, *, full: bool = False) -> Iterator[RenderableType]:
    yield from show_cells(validation.cells)
    if validation.weeks is not None:
        yield from show_predicted_weeks(validation.weeks, full=full)


def show_cells(scored: pl.DataFrame) -> Iterator[RenderableType]:
    for (dataset, people), group in scored.group_by("dataset", "people", maintain_order=True):
        yield heading(f"{dataset}, {people} people")
        for part in group.iter_slices(4):
            cells = part.to_dicts()
            rows = [[label, *(figure(cell, name) for cell in cells)] for name, (label, _) in FIGURES.items()]
            for name, (label, decimals) in _OF_STAGES.items() if any(cell.get("n_tasks") for cell in cells) else ():
                rows.append([label, *(fixed(cell[name], decimals) for cell in cells)])
            for name, (label, decimals) in _OF_INCIDENCE.items() if any(cell["incidence"] for cell in cells) else ():
                rows.append([label, *(fixed((cell["incidence"] or {}).get(name), decimals) for cell in cells)])
            yield table(["Period", *part["period"]], rows + _price_response_rows(part))
        yield from show_benchmarks(group)
        yield from _explain_price_response(group)


def _price_response_rows(cells: pl.DataFrame) -> list[list[str]]:
    if cells["price_response"].is_null().all():
        return []
    ends = cells.select("price_response_lower", "price_response_upper").iter_rows()
    return [
        ["Price response", *(fixed(multiple, 2) for multiple in cells["price_response"])],
        ["  95% interval", *(span(own, lambda end: fixed(end, 2)) for own in ends)],
    ]


def _explain_price_response(cells: pl.DataFrame) -> Iterator[Text]:
    if cells["price_response"].is_not_null().any():
        yield Text("Price response: the actual as a multiple of the predicted, so 1 is right.", style="dim")
    scored = cells.filter(pl.col("not_predictable").is_null(), pl.col("withheld").is_null())
    why = pl.col("price_response_reason")
    reasons = scored.filter(why != FITTED).group_by(why, maintain_order=True)
    for reason, periods in reasons.agg("period").iter_rows():
        yield Text(f"In {listing(periods)}, the price response is not measured: {reason}.", style="dim")


def show_benchmarks(cells: pl.DataFrame) -> Iterator[Text]:
    """Name the naive model in each period where it is not simply past shares."""
    unusual = cells.filter(pl.col("u2_benchmark") != PAST).select("period", "u2_benchmark").unique(maintain_order=True)
    for period, name in unusual.iter_rows():
        yield Text(f"In {period}, U-squared and rho-squared are against a model that {BENCHMARKS[name]}.", style="dim")


def figure(cell: dict, name: str) -> str:
    if cell[name] is None and (cell["not_predictable"] or cell["withheld"]):
        return "withheld" if cell["withheld"] else "not predictable"
    return fixed(cell[name], FIGURES[name][1])
