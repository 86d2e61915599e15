"""Willingness to pay: the price rise that offsets one unit of a term, at the population's mean coefficients.

The mean of people's own ratios is not used: it does not exist when the price coefficient is normal.
"""

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints
from cpc.data.columns import UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.values import as_numbers
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.redraws import redraw_parameters

_REDRAWS = 2_000


def willingness_to_pay(forecaster: Forecaster, dataset: Dataset, occasions: Ints) -> pl.DataFrame:
    graph = forecaster.graph
    per_price = _columns_per_price(forecaster, dataset, occasions)
    origin = np.eye(1, len(graph.covariate_spreads))
    thetas = [forecaster.theta, *redraw_parameters(forecaster, _REDRAWS)]
    means = np.vstack([graph.tastes.mean(graph.links[dataset.name].inputs(theta, origin)) for theta in thetas])
    slopes = means @ per_price
    with np.errstate(all="ignore"):
        values = -means / slopes[:, None]
    lower, upper = (
        np.quantile(values[1:], [0.025, 0.975], axis=0) if len(thetas) > 1 else np.full((2, len(per_price)), np.nan)
    )
    if slopes[0] >= 0:
        forecaster.warn("Willingness to pay is null, because on average utility does not fall with price.")
        values[0] = lower = upper = np.full(len(per_price), np.nan)
    elif len(thetas) > 1 and (slopes[1:] >= 0).mean() > 0.025:
        forecaster.warn("Willingness to pay has no interval, because the price coefficient cannot be told from zero.")
        lower = upper = np.full(len(per_price), np.nan)
    table = pl.DataFrame({"name": graph.utility.coefficients, "wtp": values[0], "lower_95": lower, "upper_95": upper})
    of_price = {name for term in graph.utility.terms_using("price", dataset) for name in term.coefficients}
    return table.filter(~pl.col("name").is_in(list(of_price))).fill_nan(None)


def _columns_per_price(forecaster: Forecaster, dataset: Dataset, occasions: Ints) -> Floats:
    """How each coefficient's column responds to a product's own price, averaged over what is on offer."""
    utility, offers = forecaster.graph.utility, dataset.offers(occasions)
    choices, price = utility.encode(offers, with_units=False), as_numbers(offers.as_filed("price"))
    step = 1e-6 * (np.nanmax(np.abs(price.to_numpy())) or 1.0)
    position = np.arange(offers.size) - np.repeat(offers.starts[:-1], np.diff(offers.starts))
    # Where variables compare alternatives, raising all prices together would hide the response.
    turns = position if utility.compares_alternatives(dataset) else 0 * position
    weights, total = (
        offers.per_row(UNITS) * offers.per_row(WEIGHT) * offers.inside,
        np.zeros(len(utility.coefficients)),
    )
    for turn in np.unique(turns):
        raised = utility.reencode(
            choices, offers.replacing("price", price + pl.Series(step * (turns == turn))), "price"
        )
        total += choices.smooth_change(raised, weights * (turns == turn), len(total)).sum(axis=0)
    return total / (step * weights.sum())
