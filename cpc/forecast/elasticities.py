"""Own and cross price elasticities, and willingness to pay."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, owners, sum_by
from cpc.data.casts import as_numbers, codes, in_natural_order
from cpc.data.columns import LABEL
from cpc.data.dataset import ChoiceSets, Dataset
from cpc.errors import InputError
from cpc.estimation.results.fit import Fit
from cpc.forecast.caveats import closed_category, follower_notes, nobody_can_leave, suspect_warnings
from cpc.forecast.forecaster import Forecaster, forecasting, require_price
from cpc.forecast.krinsky_robb import interval_95, redraw_parameters
from cpc.forecast.population import Population, gather_population
from cpc.forecast.result import Result, made_from
from cpc.forecast.wtp import willingness_to_pay
from cpc.io.atomic_write import Content
from cpc.model.protocols import TasteSample
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.linear_index import LinearIndex
from cpc.model.utility.price.detect import find_price_columns
from cpc.model.utility.price.followers import with_followers
from cpc.model.utility.terms import UnseenLevelError, Utility
from cpc.progress import SILENT, Progress
from cpc.spec.decisions import Conditioning
from cpc.spec.schema import SpecLike

_STEP = 1e-6
_MOST_REDRAWN_ROWS = 2e8
"""Rows times products times redraws. Beyond it, the intervals' widths come from a part of the people."""


@dataclass(frozen=True, kw_only=True)
class Elasticities(Result):
    """The result of `elasticities`: own and cross price elasticities, and willingness to pay."""

    period: str
    scenario: str | None
    elasticities: pl.DataFrame
    """The percentage change in the units of `product` for 1% on the price of `price_of`."""
    wtp: pl.DataFrame

    def _fields(self) -> dict[str, Any]:
        tables = {"elasticities": self.elasticities.to_dicts(), "wtp": self.wtp.to_dicts()}
        return {"period": self.period, "scenario": self.scenario} | tables

    def _files(self) -> dict[str, Content]:
        return {"elasticities.csv": self.elasticities, "wtp.csv": self.wtp}


def elasticities(
    fit: Fit,
    spec: SpecLike | None = None,
    *,
    period: str | None = None,
    scenario: str | None = None,
    tastes: Conditioning | None = None,
    threads: int | None = None,
    progress: Progress = SILENT,
) -> Elasticities:
    """For all the target's people in one period (by default the last), at the prices on its shelves."""
    with forecasting(fit, spec, threads, progress) as forecaster:
        forecaster.warn_of_shocks()
        edited, of_price = (
            forecaster.counterfactual(scenario, period),
            find_price_columns(forecaster.model.utility, forecaster.target),
        )
        dataset = with_followers(edited.dataset, of_price.followers)
        require_price(forecaster.model, dataset)
        population = gather_population(forecaster, edited.period, tastes or "posterior")
        closed = closed_category(dataset, "these are elasticities of shares") if nobody_can_leave(dataset) else None
        forecaster.tell(
            suspect_warnings(of_price.suspects, (), "when a price is raised"),
            [*follower_notes(of_price.followers), closed],
        )
        if held := forecaster.short_run(population.occasions):
            (forecaster.warn if dataset.on_trips else forecaster.note)(held)
        try:
            table = _elasticities(forecaster, population, dataset)
            wtp = willingness_to_pay(forecaster, dataset, population.occasions)
        except UnseenLevelError as error:
            raise InputError(
                f"The period '{edited.period}' is not predictable: {error}. Name another with --period."
            ) from None
        return Elasticities(
            period=edited.period,
            scenario=scenario,
            elasticities=table,
            wtp=wtp,
            made_from=made_from(fit, forecaster.spec, "elasticities", period=period, scenario=scenario, tastes=tastes),
            warnings=forecaster.warnings,
            notes=forecaster.notes,
            trustworthy=forecaster.trustworthy,
        )


def _elasticities(forecaster: Forecaster, population: Population, dataset: Dataset) -> pl.DataFrame:
    choice_sets = dataset.choice_sets(population.occasions)
    labels = choice_sets.as_filed(LABEL)
    priced = in_natural_order(labels.filter(pl.Series(choice_sets.inside)).unique())
    products = [*priced, *labels.filter(pl.Series(~choice_sets.inside)).unique()]
    choices = forecaster.model.utility.encode(choice_sets, with_units=False)
    demand = _Demand(forecaster, choice_sets, choices, codes(labels, products).to_numpy(), len(priced), len(products))

    forecaster.workers.progress.status("Raising each price in turn")
    units = population.total(demand.of)
    estimates, category = _ratios(units), _ratios(units[:, : len(priced)].sum(axis=1, keepdims=True)).round(8) + 0.0
    lower = upper = np.full(estimates.shape, np.nan)
    if thetas := redraw_parameters(forecaster):
        forecaster.workers.progress.status(f"Redrawing the parameters {len(thetas)} times")
        passes = 2 if demand.at_once else len(priced)
        every = min(
            ceil(choice_sets.size * passes * len(thetas) / _MOST_REDRAWN_ROWS),
            ceil(len(population.for_redraws().blocks) / 8),
        )
        lower, upper = interval_95(estimates, _ratios(population.under_redraws(thetas, demand.of, every)))
    if np.isnan(estimates).any() or (thetas and np.isnan(lower).any()):
        forecaster.warn("Figures for a product with next to no predicted sales are null.")
    return pl.DataFrame(
        {
            "product": np.repeat(products, len(priced)),
            "price_of": np.tile(priced, len(products)),
            **{
                name: values.T.ravel()
                for name, values in (("elasticity", estimates), ("lower_95", lower), ("upper_95", upper))
            },
            "category_elasticity": np.tile(category[:, 0], len(products)),
        }
    ).fill_nan(None)


def _ratios(units: Floats) -> Floats:
    """From units at the shelf's prices, and then with each price raised: (..., priced, products)."""
    with np.errstate(all="ignore"):
        return (units[..., 1:, :] / units[..., :1, :] - 1) / _STEP


@dataclass(frozen=True)
class _Demand:
    """Each product's units as the shelves are, and with each price raised a little in turn."""

    forecaster: Forecaster
    choice_sets: ChoiceSets
    choices: ChoiceArrays
    product_of: Ints
    n_priced: int
    n_products: int

    def of(self, people: slice) -> Callable[[TasteSample], Floats]:
        model, choices, product_of = (
            self.forecaster.model,
            self.choices.of(people),
            self.product_of[self.choices.rows_of(people)],
        )
        choice_sets = self.choice_sets.dataset.choice_sets(
            self.choice_sets.occasions[slice(*self.choices.person_start[[people.start, people.stop]])]
        )
        volume = choice_sets.demand_weight
        raised = _Raised(model.utility, choice_sets, choices)

        if self.at_once:
            dearer = raised.on(np.ones(choice_sets.size, bool), 0)
            return lambda tastes: self._by_formula(choices, dearer, product_of, volume, tastes)

        def units(tastes: TasteSample) -> Floats:
            views = (choices, *(raised.on(product_of == index, index) for index in range(self.n_priced)))
            return np.array(
                [sum_by(product_of, model.rule.purchases(view, tastes) * volume, self.n_products) for view in views]
            )

        return units

    @property
    def at_once(self) -> bool:
        """Whether one pass serves all prices. Over many draws, the fused kernels are faster."""
        model = self.forecaster.model
        return model.rule.proportional and not (
            model.simulated or model.utility.compares_alternatives(self.choice_sets.dataset)
        )

    def _by_formula(
        self, choices: ChoiceArrays, dearer: ChoiceArrays, product_of: Ints, volume: Floats, tastes: TasteSample
    ) -> Floats:
        """dP_k = P_k (dv_k - sum_j P_j dv_j)"""
        utility, rise = (
            LinearIndex(choices, tastes.coefficients).utility(),
            LinearIndex(dearer, tastes.coefficients).utility(),
        )
        shares = self.forecaster.model.rule.shares(choices, utility, tastes.coefficients)
        weights = np.repeat(tastes.weights.T, np.diff(choices.person_row_start), axis=1) * volume
        sold, moved = np.zeros((2, len(utility), len(choices.occasion_start) - 1, self.n_products))
        places = (slice(None), owners(choices.occasion_start), product_of)
        sold[places], moved[places] = weights * shares, shares * (rise - utility)
        own = sum_by(product_of, (weights * shares * (rise - utility)).sum(axis=0), self.n_products)
        change = np.diag(own) - np.tensordot(moved, sold, ((0, 1), (0, 1)))
        return sold.sum(axis=(0, 1)) + np.vstack([np.zeros(self.n_products), change[: self.n_priced]])


class _Raised:
    """The choice arrays with some prices raised, stored as what differs."""

    def __init__(self, utility: Utility, choice_sets: ChoiceSets, choices: ChoiceArrays) -> None:
        self._utility, self._choice_sets, self._choices = utility, choice_sets, choices
        self._price = as_numbers(choice_sets.as_filed("price"))
        self._changes: dict[int, tuple[Ints, Floats, ChoiceArrays]] = {}

    def on(self, rows: np.ndarray, name: int) -> ChoiceArrays:
        base = self._choices
        if name not in self._changes:
            dearer = self._choice_sets.replacing("price", self._price * pl.Series(1 + _STEP * rows))
            raised = base.without_jumps(self._utility.reencode(base, dearer, "price"))
            cells = np.flatnonzero(raised.value != base.value)
            self._changes[name] = (
                cells,
                raised.value.flat[cells],
                replace(base, extras=raised.extras, trip_arrays=raised.trip_arrays),
            )
        value = base.value.copy()
        cells, values, rest = self._changes[name]
        value.flat[cells] = values
        return replace(rest, value=value)
