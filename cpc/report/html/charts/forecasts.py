"""Charts of predictions against what was bought."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import FuncFormatter, MaxNLocator

from cpc.data.casts import are_year_weeks, as_weeks
from cpc.report.html.charts.canvas import BLUE, GREY, Chart, figure, legend, of_all, short
from cpc.report.html.inputs import ReportInputs
from cpc.spec.datasets import ESTIMATION

_MOST_PRODUCTS = 4
_SHADE = "#fbeedd"


def weekly_shares(found: ReportInputs) -> Iterator[Chart]:
    if found.tracking is None or found.tracking.weeks["time"].n_unique() < 3:
        return
    amounts = pl.col("predicted", "actual")
    weeks = found.tracking.weeks.group_by("time", "product").agg(amounts.sum(), pl.col("period").max()).sort("time")
    weeks = weeks.with_columns(amounts / amounts.sum().over("time") * 100)
    products = [name for name in found.best_sellers if name != found.spec.datasets[found.spec.target_name].outside]
    shown = list(dict.fromkeys([*found.newcomers[:2], *products]))[:_MOST_PRODUCTS]
    times = weeks.select("time", "period").unique("time", maintain_order=True)
    own = figure(0.8 + 1.05 * len(shown))
    for name, axes in zip(shown, own.subplots(len(shown), sharex=True, squeeze=False)[:, 0], strict=True):
        part = times.join(weeks.filter(product=name), on="time", how="left", maintain_order="left")
        x = time_axis(axes, part["time"])
        marks = [
            *axes.plot(x, part["actual"], ".", color="black", markersize=3),
            *axes.plot(x, part["predicted"], color=BLUE, linewidth=1.2),
        ]
        shade = _mark_holdout(axes, x, part["period"])
        axes.set_title(short(name, 48), loc="left", pad=2)
        axes.set(ylabel="%", ylim=(0, None))
    axes.set(xlabel="Week")
    legend(axes, [*marks, *shade], ["actual", "predicted", "held out"][: 2 + len(shade)])
    caption = "Shares of all the target's units, one step ahead." + of_all(
        len(shown), len(products), "new or best-selling products" if found.newcomers else "best sellers"
    )
    yield Chart("weekly_shares", "Predicted against actual share", caption, own)


def weekly_purchases(found: ReportInputs) -> Iterator[Chart]:
    if found.validation is None or (weeks := found.validation.weeks) is None or weeks["time"].n_unique() < 3:
        return
    weeks = weeks.filter(people=weeks["people"][-1]).sort("time")
    axes = (own := figure()).subplots()
    x = time_axis(axes, weeks["time"])
    shade = _mark_holdout(axes, x, weeks["period"])
    axes.fill_between(x, weeks["lower_90"], weeks["upper_90"], color=BLUE, alpha=0.2, linewidth=0)
    marks = [
        *axes.plot(x, weeks["actual"], ".", color="black", markersize=4),
        *axes.plot(x, weeks["predicted"], color=BLUE),
    ]
    axes.set(xlabel="Week", ylabel="Units", ylim=(0, None))
    legend(axes, [*marks, *shade], ["actual", "predicted", "held out"][: 2 + len(shade)])
    yield Chart("weekly_purchases", "Purchases by week", f"Of the {weeks['people'][0]} people, with a 90% band.", own)


def calibration(found: ReportInputs) -> Iterator[Chart]:
    if (
        found.tracking is None
        or (bands := found.tracking.calibration.filter(pl.min_horizontal("predicted", "actual") >= 5)).height < 2
    ):
        return
    predicted, actual = (100 * (bands[name] / bands["chances"]).to_numpy() for name in ("predicted", "actual"))
    axes = (own := figure(3.6)).subplots()
    ends = (0.7 * min(predicted.min(), actual.min()), 100)
    axes.plot(ends, ends, color=GREY, linewidth=0.8)
    axes.plot(predicted, actual, "o", color=BLUE)
    axes.set(xscale="log", yscale="log", xlabel="Predicted probability, %", ylabel="Share that was bought, %")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks([tick for tick in (0.01, 0.1, 0.3, 1, 3, 10, 30, 100) if tick >= ends[0]])
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.minorticks_off()
    axes.grid()
    data = "held-out" if found.tracking.held_out else "fitted"
    yield Chart(
        "calibration",
        "Calibration",
        f"Alternatives in the {data} data, grouped by probability. "
        "On the line, a 10% chance comes true one time in ten.",
        own,
    )


def time_axis(axes: Axes, times: pl.Series) -> np.ndarray:
    """The places of these times on the x axis, which is set up to label them."""
    if times.dtype == pl.String:
        dates = times.str.to_date().to_numpy()
    elif are_year_weeks(times):
        dates = (7 * as_weeks(times) - 3).cast(pl.Int32).cast(pl.Date).to_numpy()
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        return times.to_numpy()
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=2, maxticks=6))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return dates


def _mark_holdout(axes: Axes, x: np.ndarray, periods: pl.Series) -> list:
    later = x[(periods != ESTIMATION).to_numpy()]
    return [axes.axvspan(later[0], later[-1], color=_SHADE, zorder=0)] if len(later) else []
