"""Whether held-out purchases respond to price as much as the fit predicts (docs/how-to/forecasts.md)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse

from cpc.arrays import Floats, Ints, owners, sum_by
from cpc.data.casts import as_flags, as_numbers, ranks
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import OCCASION, RESIDUAL, UNITS, WEIGHT
from cpc.data.dataset import Dataset
from cpc.data.variables import dependencies_of
from cpc.errors import InputError, listing
from cpc.estimation.weights import copies_of
from cpc.forecast.batch import Batch
from cpc.forecast.cells import Cell
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.inquiry import Inquiry
from cpc.forecast.validation.incidence import weeks_of
from cpc.forecast.validation.multiple import Regression, Responses, less_means
from cpc.forecast.validation.price_verdict import is_off, response_notes, response_warning
from cpc.model.parameters.labels import residual_name
from cpc.model.protocols import Draws
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.price.detect import find_price_columns
from cpc.model.utility.price.followers import with_followers
from cpc.model.utility.terms import UnseenLevelError, Utility
from cpc.spec.decisions import Conditioning

PRICE_RESPONSE = {
    **dict.fromkeys(("price_response", "price_response_lower", "price_response_upper"), pl.Float64),
    "price_response_reason": pl.String,
}
FITTED = "these choices were fitted, so they are no test"
_DRAWS = Draws(64, stream=31)
_MOST_ROWS = 500_000
_SIGNALS = ("display", "feature")
_LEAST_INFORMATION, _LEAST_FREEDOM = 1.0, 2.0
_Z_95 = 1.959963984540054

Measured = tuple[float, float, bool] | str
"""The multiple, half its interval's width and whether the fit's demand falls with the price; or why there is none."""


class _UnmeasurableError(Exception):
    """Its text says why a cell has no price response."""


@dataclass(frozen=True)
class _Evidence:
    rows: Responses
    """Their first controls are the first stages' residuals."""
    falls: bool
    """Whether the fit's demand falls with the price."""
    slopes: list[float]
    """What the fit itself makes of each residual, in the `units` in which it is a control."""
    units: list[float]


@dataclass(frozen=True)
class _Prices:
    """The occasions on which a cell's response is measured, with each row's usual price."""

    dataset: Dataset
    occasions: Ints
    every: int
    starts: Ints
    usual: pl.Series
    residuals: list[str]
    """The columns of the first stages' residuals."""

    def purchases(self, conditioning: Conditioning, batch: Batch) -> Floats | str:
        """Predict these people's rows at their price, at the usual one and without each residual, or say why not."""
        part, model = batch.among(self.occasions), batch.forecaster.model
        if part.start == part.stop:
            return np.zeros((2 + len(self.residuals), 0))
        offered = self.dataset.choice_sets(self.occasions[part])
        choices, reencode = model.utility.encode(offered, batch.rows, with_units=False), model.utility.reencode
        try:
            usual = self.usual[self.starts[part.start] : self.starts[part.stop]]
            views = [choices, reencode(choices, offered.replacing("price", usual), "price")]
        except InputError as error:
            return str(error)
        zeros = pl.Series(np.zeros(offered.size))
        views += [reencode(choices, offered.replacing(name, zeros), name) for name in self.residuals]
        return np.array(batch.each(views, conditioning, model.rule.purchases, _DRAWS))


class PriceResponse:
    """Measures the held-out cells of one dataset."""

    def __init__(self, forecaster: Forecaster, dataset: Dataset) -> None:
        self._forecaster, self._as_read = forecaster, dataset
        self._stages = [stage for stage in forecaster.sample.first_stages if stage.dataset == dataset.name]

    @cached_property
    def _dataset(self) -> Dataset:
        """With the columns that follow the price, as a decision has them."""
        found = find_price_columns(self._forecaster.model.utility, self._as_read, only_followers=True)
        return with_followers(self._as_read, found.followers)

    def ask(self, inquiry: Inquiry, cell: Cell, conditioning: Conditioning) -> Callable[[], Measured]:
        """Put the cell's question. Return a function that then measures the response, on any thread."""
        try:
            self._refuse_unsuitable(cell)
            prices = self._prices(*self._occasions(cell))
        except _UnmeasurableError as reason:
            return partial(str, reason)
        if prices.every > 1:
            self._forecaster.note(f"The price response for {cell} is measured on one person in {prices.every}.")
        purchases = inquiry.ask(cell, partial(prices.purchases, conditioning))

        def measured() -> Measured:
            try:
                return self._measure(prices, list(purchases))
            except (_UnmeasurableError, UnseenLevelError) as reason:
                return str(reason)

        return measured

    def figures(self, cell: Cell, measured: Measured) -> dict[str, Any]:
        """Return the multiple and its interval, or the reason why there is none. Warn if it is far from 1."""
        if isinstance(measured, str):
            return {"price_response_reason": measured}
        forecaster, (multiple, margin, falls) = self._forecaster, measured
        figures = multiple, multiple - margin, multiple + margin
        if is_off(*figures[1:]):
            forecaster.warn(response_warning(forecaster, cell, figures, falls=falls))
        forecaster.tell(notes=response_notes(forecaster, cell))
        return dict(zip(PRICE_RESPONSE, (*figures, None), strict=True))

    def _measure(self, prices: _Prices, purchases: list[Any]) -> tuple[float, float, bool]:
        for problem in (own for own in purchases if isinstance(own, str)):
            raise _UnmeasurableError(f"there is no forecast at the usual prices ({problem.rstrip('.')})")
        choice_sets = self._dataset.choice_sets(prices.occasions)
        evidence = self._evidence(choice_sets, prices, np.maximum(np.hstack(purchases), 1e-100))
        if (start := Regression.of(evidence.rows)).information < _LEAST_INFORMATION:
            apart = "the other terms" + " or the first stage's residual" * bool(self._stages)
            raise _UnmeasurableError(f"prices hardly matter to the fit, or hardly vary except with {apart}")
        if (found := start.maximised()) is None or found.information < 1e-2 * _LEAST_INFORMATION:
            raise _UnmeasurableError("too little is bought")
        of_stages = _Z_95 * math.sqrt(self._first_stage_variance(found, evidence, choice_sets))
        return found.multiple, math.hypot(self._margin(found, choice_sets), of_stages), evidence.falls

    def _refuse_unsuitable(self, cell: Cell) -> None:
        dataset, model = self._as_read, self._forecaster.model
        if cell.was_fitted:
            raise _UnmeasurableError(FITTED)
        if model.rule.simulated:
            raise _UnmeasurableError("the probit's chances are simulated, and their noise would pass for a response")
        if not dataset.observed:
            raise _UnmeasurableError("what was chosen is not known")
        if dataset.roles["price"] is None or "price" not in dataset.shelves.columns:
            raise _UnmeasurableError("the shelves have no price")
        if not self._dataset.depends_on([name for name in model.utility.columns if name in dataset.names], "price"):
            raise _UnmeasurableError(
                "nothing in the model depends on the price. Write a term that is made from it under `variables`"
            )

    def _occasions(self, cell: Cell) -> tuple[Ints, int]:
        """Return those that can show a response. Of a very large cell, those of one person in so many."""
        dataset, occasions = self._dataset, cell.occasions
        counts = (dataset.demand_weight[occasions] > 0) & (dataset.shelf_of[occasions] >= 0)
        if not dataset.occasions[UNITS][occasions := occasions[counts]].sum():
            raise _UnmeasurableError("nothing is bought")
        person = np.unique(dataset.person_of[occasions], return_inverse=True)[1]
        every = math.ceil(dataset.shelf_sizes[dataset.shelf_of[occasions]].sum() / _MOST_ROWS)
        return occasions[person % every == 0], every

    def _prices(self, occasions: Ints, every: int) -> _Prices:
        choice_sets = self._dataset.choice_sets(occasions)
        usual = _usual_prices(choice_sets, _places(choice_sets)[1])
        names = [RESIDUAL + residual_name(stage.column) for stage in self._stages]
        return _Prices(self._dataset, occasions, every, choice_sets.starts, usual, names)

    def _evidence(self, choice_sets: ChoiceSets, prices: _Prices, purchases: Floats) -> _Evidence:
        utility, (product, place), usual_price = self._forecaster.model.utility, _places(choice_sets), prices.usual
        usual = utility.encode(choice_sets.replacing("price", usual_price), with_units=False)
        (now, usually, *without), names = purchases, prices.residuals
        residuals = [choice_sets.as_filed(name).fill_null(0.0).to_numpy() for name in names]
        units = [np.abs(own).max() or 1.0 for own in residuals]
        residuals = [own / unit for own, unit in zip(residuals, units, strict=True)]
        free = [*(sparse.csr_array(own[:, None]) for own in residuals), _controls(utility, choice_sets, usual, product)]
        rows = self._responses(choice_sets, now, np.log(now / usually), sparse.hstack(free, format="csr"), product)
        # Only changes within a store count, so an error in one store's shares is not taken for a response.
        rows = replace(rows, response=less_means(rows.centred(rows.response, rows.predicted), rows.predicted, place))
        rise = (as_numbers(choice_sets.as_filed("price")) - as_numbers(usual_price)).fill_null(0.0).to_numpy()
        slopes = [rows.slope(np.log(now / other), own) for other, own in zip(without, residuals, strict=True)]
        return _Evidence(rows, bool(rows.predicted * rows.response @ rise < 0), slopes, units)

    def _responses(
        self, choice_sets: ChoiceSets, now: Floats, response: Floats, controls: sparse.csr_array, product: Ints
    ) -> Responses:
        dataset, occasion = self._dataset, owners(choice_sets.starts)
        # Sampling weights have no scale of their own.
        weights = dataset.occasions[WEIGHT].to_numpy()[choice_sets.occasions]
        scale = np.mean(weights / copies_of(weights, self._forecaster.spec.estimation))
        actual, predicted = choice_sets.units * choice_sets.per_row(WEIGHT), now * choice_sets.demand_weight
        if dataset.on_trips:  # With no total to hold them, a rival's display also moves a product's units.
            shares = sparse.csr_array((now / sum_by(occasion, now)[occasion], (occasion, np.arange(len(now)))))
            controls = sparse.hstack([controls, (shares @ controls)[occasion]], format="csr")
        controls = sparse.hstack([controls, _spread_out(product, np.ones(len(now)))], format="csr")
        return Responses(occasion, actual / scale, predicted / scale, response, controls, not dataset.on_trips)

    def _first_stage_variance(self, found: Regression, evidence: _Evidence, choice_sets: ChoiceSets) -> float:
        """An error in a first stage is an error in the shocks that its residual stands for."""
        variance = 0.0
        for index, stage in enumerate(self._stages):
            slope = (evidence.slopes[index] + found.coefficients[index]) / evidence.units[index]
            pulls = sum_by(choice_sets.shelf_rows, found.pulls(), self._dataset.shelves.height)[stage.rows]
            variance += np.square(slope * pulls @ stage.design @ stage.root).sum()
        return float(variance)

    def _margin(self, found: Regression, choice_sets: ChoiceSets) -> float:
        """Return half the interval's width, allowing for people's repeated choices and for shared shocks."""
        dataset, occasions, settings = self._dataset, choice_sets.occasions, self._forecaster.spec.estimation
        person = _numbered(dataset.person_of[occasions])
        weights = dataset.occasions[WEIGHT].to_numpy()[occasions]

        def copies(groups: Ints) -> Floats:
            return copies_of(sum_by(groups, weights) / np.bincount(groups), settings)

        of_people, groupings = found.spread(person, copies(person)), _groupings(choice_sets, settings.cluster_by)
        # A few stores' totals are no sample of people, and their weeks are then all the evidence.
        by_person = of_people.freedom >= _LEAST_FREEDOM
        if not (by_person or groupings):
            raise _UnmeasurableError("too few people see a change of price")
        squares = [of_people.quantile**2 * of_people.variance] * by_person
        for name, groups in groupings.items():
            if (spread := found.spread(groups)).freedom < _LEAST_FREEDOM:
                raise _UnmeasurableError(f"prices change in too few {name} to tell a response from a shared shock")
            beyond = of_people.variance - found.variance_of(both := _numbered(person, groups), copies(both))
            added = of_people.quantile**2 * max(beyond, 0.0) if by_person else 0.0
            squares.append(spread.quantile**2 * spread.variance + added)
        return math.sqrt(max(squares))


def _places(choice_sets: ChoiceSets) -> tuple[Ints, Ints]:
    """Number each row's product, and its product and store."""
    dataset = choice_sets.dataset
    labels, label_of = dataset.labels
    product = _numbered(ranks(labels.categories).to_numpy()[label_of[choice_sets.shelf_rows]])
    if not dataset.has_stores:
        return product, product
    stores = ranks(dataset.occasions["store"][choice_sets.occasions]).fill_null(-1).to_numpy()
    return product, _numbered(product, np.repeat(stores, np.diff(choice_sets.starts)))


def _usual_prices(choice_sets: ChoiceSets, place: Ints) -> pl.Series:
    """Give each row the median price of its product and store. Unlike a mean, that is a price that was charged."""
    rows = pl.DataFrame({"price": choice_sets.as_filed("price"), "place": place})
    price = pl.col("price")
    usual = rows.select(price.drop_nulls().sort().get(price.count() // 2, null_on_oob=True).over("place")).to_series()
    if not (usual != rows["price"]).any():
        within = " within a store" * choice_sets.dataset.has_stores
        raise _UnmeasurableError(f"no product's price varies{within}")
    return usual


def _controls(utility: Utility, choice_sets: ChoiceSets, usual: ChoiceArrays, product: Ints) -> sparse.csr_array:
    """Return what may move with a product's price: the terms at the usual prices, and displays and features.

    People's histories are left as the fit has them, because they are part of how much demand it says can move.
    """
    dataset, first = choice_sets.dataset, np.unique(product, return_index=True)[1][product]
    columns = [
        (usual.column[:, slot].astype(np.int64), usual.value[:, slot])
        for slot, term in enumerate(utility.slots(dataset))
        if term.occurs_in(dataset) and not (term.is_control or _remembers(dataset, term.inputs))
    ]
    signals = {*_SIGNALS, *utility.beside_terms} & set(dataset.names) - {term.name for term in utility.terms}
    for name in sorted(signals):
        if dataset.depends_on([name], "price"):
            continue
        values = choice_sets.columns([name])[name]
        numbers = as_numbers(values).fill_null(as_flags(values).cast(pl.Float64)).fill_null(0.0).to_numpy()
        columns.append((np.zeros(len(first), np.int64), numbers * choice_sets.inside))
    varying = [_spread_out(*own) for own in columns if any((part != part[first]).any() for part in own)]
    return sparse.hstack([sparse.csr_array((len(first), 0)), *varying], format="csr")


def _remembers(dataset: Dataset, names: frozenset[str]) -> bool:
    return any(step.remembers for step in dependencies_of(names, dataset.variables).steps)


def _spread_out(levels: Ints, values: Floats) -> sparse.csr_array:
    """Return a column for each level, which holds the values of its rows, scaled to at most 1."""
    matrix = sparse.csr_array((values / (np.abs(values).max() or 1.0), (np.arange(len(values)), levels - levels.min())))
    matrix.eliminate_zeros()
    return matrix


def _groupings(choice_sets: ChoiceSets, cluster_by: tuple[str, ...]) -> dict[str, Ints]:
    """Return, by their name, the ways in which different people's occasions may share a shock."""
    dataset, groupings = choice_sets.dataset, {}
    if dataset.times is not None:
        groupings["weeks"] = ranks(weeks_of(dataset, choice_sets.occasions)).fill_null(-1).to_numpy()
    if cluster_by and set(cluster_by) <= set(dataset.names):
        rows = choice_sets.columns({OCCASION, *cluster_by})[choice_sets.starts[:-1]]
        labels = (ranks(rows[name]).fill_null(-1).to_numpy() for name in cluster_by)
        groupings[f"groups of {listing(cluster_by)}"] = _numbered(*labels)
    return {name: _numbered(groups) for name, groups in groupings.items()}


def _numbered(*columns: Ints) -> Ints:
    """Number the combinations of these codes from 0."""
    keys = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        keys = keys * (np.ptp(column) + 1) + (column - column.min())
    if keys.max() > 4 * len(keys):
        return np.unique(keys, return_inverse=True)[1]
    return (np.cumsum(np.bincount(keys) > 0) - 1)[keys]
