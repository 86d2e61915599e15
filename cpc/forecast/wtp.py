"""Willingness to pay: the price rise that offsets one unit of a term, for the people and products that are there.

It is a ratio of two means: the change in utility from the term, through every term that holds it, over the slope of
utility in price. The mean of people's own ratios does not exist when the price coefficient is normal.

This is equation 27 of docs/methods/decisions.md.
"""

from dataclasses import replace

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, sum_by
from cpc.data.dataset import Dataset
from cpc.errors import listing
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.krinsky_robb import redraw_parameters
from cpc.model.parameters.labels import Kind
from cpc.model.state.protocol import at_estimates
from cpc.model.utility.effects import Effects, some_people
from cpc.model.utility.interaction_columns import find_interaction_columns
from cpc.model.utility.price.followers import Follower

_TABLE = {"name": pl.String, "wtp": pl.Float64, "lower_95": pl.Float64, "upper_95": pl.Float64, "segment": pl.Int64}
_REDRAWS = 2_000
_MOST_ROWS, _REDRAWN_KINDS = 500_000, 64


def willingness_to_pay(forecaster: Forecaster, dataset: Dataset, occasions: Ints) -> pl.DataFrame:
    """Tabulate it with 95% intervals: for everybody, with `segment` null, and then for any segments."""
    model, fit = forecaster.model, forecaster.fit
    if dataset.is_market:
        forecaster.note("Willingness to pay does not belong to a market. `cpc elasticities` gives it without one.")
        return pl.DataFrame(schema=_TABLE)
    dataset = _with_interactions(forecaster, dataset)
    # A square has no unit of its own, and counts in the figure for its column. Nobody pays for a residual.
    left_out = [
        term
        for term in model.utility.terms
        if len({f.name for f in term.factors}) < len(term.factors) or term.is_control
    ]
    effects = Effects(model.utility, at_estimates(dataset, fit.estimates), some_people(dataset, occasions, _MOST_ROWS))
    means = _Means(forecaster, dataset, effects)
    slopes, names, gains = means.of(effects.of_price()), [], []
    for name, effect in effects.of_terms():
        if any(name in term.coefficients for term in left_out):
            continue
        names.append(name)
        if effect is not None and np.isnan(effect).any():
            forecaster.warn(f"Willingness to pay for {name} is null: some variable has no value when it is changed.")
        gains.append(
            means.of_coefficient(model.utility.coefficients.index(name)) if effect is None else means.of(effect)
        )
    if any(parameter.unknown for parameter in fit.summary.parameters.values()):
        forecaster.warn("Willingness to pay is null where it rests on a coefficient with no finite estimate.")
    tables, by_term = [], np.array(gains).reshape(len(names), *slopes.shape)
    for segment in range(slopes.shape[1]):
        where = f" in segment {segment}" if segment else ""
        figures = _ratios(forecaster, by_term[:, :, segment].T, slopes[:, segment], where)
        table = pl.DataFrame({"name": pl.Series(names, dtype=pl.String), **figures})
        tables.append(table.with_columns(segment=pl.lit(segment or None, pl.Int64)))
    return pl.concat(tables).fill_nan(None)


def _with_interactions(forecaster: Forecaster, dataset: Dataset) -> Dataset:
    """Return the dataset with the columns that are products of other columns tied to them, and say which they are."""
    of_price = {variable.name for variable in dataset.variables if isinstance(variable, Follower)}
    found = find_interaction_columns(forecaster.model.utility, forecaster.target, of_price)
    for made in found.exact:
        forecaster.note(f"'{made.name}' is {made.describe()} in the data, so willingness to pay counts it as that.")
    for name, sources in found.suspects.items():
        forecaster.warn(
            f"'{name}' seems to be made from {listing(repr(source) for source in sources)}, but willingness to pay "
            f"holds it as it is when another term changes. To make it follow, define it under `variables`. If it "
            f"should stay, write `variables: {{{name}: {name}}}`."
        )
    return replace(dataset, variables=(*found.exact, *dataset.variables))


class _Means:
    """Effects times people's mean coefficients: (the estimates and each redraw, everybody and any segments)."""

    def __init__(self, forecaster: Forecaster, dataset: Dataset, effects: Effects) -> None:
        model, size = forecaster.model, len(forecaster.model.utility.coefficients)
        covariates, self._weights = model.covariates.matrix(dataset, effects.people), effects.person_weights
        kinds, kind_of = np.unique(covariates, axis=0, return_inverse=True)
        # A redraw only has to say how far the means move, for which people with like covariates can be pooled.
        self._pool = kind_of * min(len(kinds), _REDRAWN_KINDS) // len(kinds)
        counts = np.bincount(self._pool)[:, None]
        pooled = np.array([np.bincount(self._pool, column) for column in covariates.T]).T / counts

        def at(theta: Floats, rows: Floats) -> tuple[Floats, Floats]:
            sample = model.tastes.by_segment(model.inputs(theta, dataset.name, rows))
            return sample.coefficients[:, :size] * sample.weights[:, None], sample.weights

        self._exact = at(forecaster.theta, covariates)
        redrawn = [at(theta, pooled) for theta in (forecaster.theta, *redraw_parameters(forecaster, _REDRAWS))]
        self._redrawn = np.array([weighted for weighted, _ in redrawn]), np.array([shares for _, shares in redrawn])
        self._unknown = np.zeros((size, model.tastes.n_segments), bool)
        for name, parameter in forecaster.fit.summary.parameters.items():
            label = model.parameters.labels[name]
            if parameter.unknown and label.kind is Kind.COEFFICIENT:
                self._unknown[[*model.parameter_of.values()].index(label.plain), (label.segment or 1) - 1] = True

    def of(self, effect: Floats) -> Floats:
        used = np.flatnonzero(~(np.abs(effect).max(axis=0) <= 1e-9 * np.abs(effect).max()))
        return self._of(effect[:, used], used)

    def of_coefficient(self, place: int) -> Floats:
        return self._of(self._weights[:, None], np.array([place]))

    def _of(self, effect: Floats, places: Ints) -> Floats:
        def mean(weighted: Floats, shares: Floats, effect: Floats, weights: Floats) -> Floats:
            sums = np.einsum("nk,...nks->...s", effect, weighted[..., places, :])
            sums = np.where(self._unknown[places].any(axis=0), np.nan, sums)
            with np.errstate(all="ignore"):
                within = [sums / (weights @ shares)] * (sums.shape[-1] > 1)
            return np.concatenate([sums.sum(axis=-1, keepdims=True), *within], axis=-1)

        pooled = np.zeros((self._pool.max() + 1, len(places)))
        np.add.at(pooled, self._pool, effect)
        redrawn = mean(*self._redrawn, pooled, sum_by(self._pool, self._weights))
        return mean(*self._exact, effect, self._weights) + redrawn - redrawn[0]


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
