"""Willingness to pay: the price rise that offsets one unit of a term, at the population's mean coefficients.

The mean of people's own ratios is not used: it does not exist when the price coefficient is normal.
"""

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints
from cpc.data.columns import UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.values import as_numbers
from cpc.estimation.delta import is_unknown
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.redraws import redraw_parameters
from cpc.model.names import split_segment

_REDRAWS = 2_000


def willingness_to_pay(forecaster: Forecaster, dataset: Dataset, occasions: Ints) -> pl.DataFrame:
    """For everybody, with `segment` null, and then for any segments."""
    graph, count = forecaster.graph, forecaster.graph.tastes.n_segments
    origin, names = np.eye(1, len(graph.covariate_spreads)), graph.utility.coefficients
    thetas = [forecaster.theta, *redraw_parameters(forecaster, _REDRAWS)]
    samples = [graph.tastes.by_segment(graph.inputs(theta, dataset.name, origin)) for theta in thetas]
    means = {0: np.vstack([sample.mean() for sample in samples])}
    means |= {s + 1: np.vstack([sample.coefficients[:, :, s] for sample in samples]) for s in range(count) if count > 1}
    per_price = _columns_per_price(forecaster, dataset, occasions, means[0][0])
    unknown = [split_segment(name) for name, p in forecaster.fit.summary.parameters.items() if is_unknown(name, p)]
    if unknown:
        forecaster.warn("Willingness to pay is null where it rests on a coefficient with no finite estimate.")
    tables = []
    for segment, values in means.items():
        values[:, : len(names)][:, np.isin(names, [name for s, name in unknown if segment in (0, s)])] = np.nan
        slopes = values[:, per_price != 0] @ per_price[per_price != 0]
        figures = _ratios(forecaster, values[:, : len(names)], slopes, f" in segment {segment}" if segment else "")
        tables.append(pl.DataFrame({"name": names, **figures}).with_columns(segment=pl.lit(segment or None, pl.Int64)))
    of_price = {name for term in graph.utility.terms_using("price", dataset) for name in term.coefficients}
    return pl.concat(tables).filter(~pl.col("name").is_in(list(of_price))).fill_nan(None)


def _ratios(forecaster: Forecaster, means: Floats, slopes: Floats, where: str) -> dict[str, Floats]:
    """The first row is the estimate, and the others are redraws."""
    with np.errstate(all="ignore"):
        values = -means / slopes[:, None]
    figures = dict.fromkeys(("wtp", "lower_95", "upper_95"), np.full(means.shape[1], np.nan))
    if slopes[0] >= 0:
        forecaster.warn(f"Willingness to pay is null{where}, because on average utility does not fall with price.")
        return figures
    if len(slopes) > 1 and (slopes[1:] >= 0).mean() > 0.025:
        forecaster.warn(
            f"Willingness to pay has no interval{where}, because the price coefficient cannot be told from zero."
        )
    elif len(slopes) > 1:
        figures["lower_95"], figures["upper_95"] = np.quantile(values[1:], [0.025, 0.975], axis=0)
    return figures | {"wtp": values[0]}


def _columns_per_price(forecaster: Forecaster, dataset: Dataset, occasions: Ints, coefficients: Floats) -> Floats:
    """How each coefficient's column responds to a product's own price, averaged over what is on offer."""
    utility, offers = forecaster.graph.utility, dataset.offers(occasions)
    choices, price = utility.encode(offers, with_units=False), as_numbers(offers.as_filed("price"))
    step = 1e-6 * (np.nanmax(np.abs(price.to_numpy())) or 1.0)
    position = np.arange(offers.size) - np.repeat(offers.starts[:-1], np.diff(offers.starts))
    # Where variables compare alternatives, raising all prices together would hide the response.
    turns = position if utility.compares_alternatives(dataset) else 0 * position
    weights, total = (
        offers.per_row(UNITS) * offers.per_row(WEIGHT) * offers.inside,
        np.zeros(len(coefficients)),
    )
    for turn in np.unique(turns):
        raised = utility.reencode(
            choices, offers.replacing("price", price + pl.Series(step * (turns == turn))), "price"
        )
        total += choices.smooth_change(raised, weights * (turns == turn), coefficients).sum(axis=0)
    return total / (step * weights.sum())
