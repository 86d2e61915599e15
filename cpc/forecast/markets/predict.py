"""A market's shares with their intervals, for all shoppers and within groups of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints, sum_by
from cpc.data.casts import as_labels, codes, in_natural_order
from cpc.data.choice_sets import ChoiceSets
from cpc.data.columns import LABEL, MARKET
from cpc.data.dataset import Dataset
from cpc.data.variables import dependencies_of
from cpc.data.volume import unit_volumes
from cpc.errors import InputError, SpecError
from cpc.forecast.cells import Cell
from cpc.forecast.krinsky_robb import interval_95, redraw_parameters
from cpc.forecast.markets.forecaster import MarketForecaster
from cpc.forecast.population import Population
from cpc.forecast.prediction import PREDICTIONS, Prediction, explain, share_table
from cpc.forecast.result import made_from
from cpc.forecast.source_of_volume import cannibalisation, lift, sources
from cpc.io.spill import SpillTable
from cpc.model.model import Model
from cpc.model.protocols import TasteSample
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.terms import UnseenLevelError
from cpc.spec.decisions import Conditioning

_MOST_GROUPS = 30
_EMPTY = "(empty)"


@dataclass(frozen=True)
class _Groups:
    """The groups that shares are split by. There may be none."""

    names: list[str]
    of_person: Ints | None = None
    """None for segments, to which a person's draws belong."""


@dataclass(frozen=True)
class _Units:
    """What some shelves sell, (shelves, everybody and each group, products)."""

    shoppers: Population
    shelves: list[Dataset]
    products: list[str]
    groups: _Groups

    @cached_property
    def choice_sets(self) -> list[ChoiceSets]:
        return [dataset.choice_sets(self.shoppers.occasions) for dataset in self.shelves]

    def of(self, people: slice) -> Callable[[TasteSample], Floats]:
        rule, count = self.shoppers.forecaster.model.rule, len(self.products)
        parts = []
        for sets, (choices, product_of) in zip(self.choice_sets, self._encoded, strict=True):
            rows, persons = choices.rows_of(people), self.groups.of_person
            group = 0 if persons is None else persons[sets.dataset.person_of[sets.occasion_of[rows]]]
            parts.append((choices.of(people), sets.demand_weight[rows], product_of[rows] + count * group))

        def units(tastes: TasteSample) -> Floats:
            by_segment = bool(self.groups.names) and self.groups.of_person is None
            samples, size = tastes.segments() if by_segment else [tastes], 1 if by_segment else len(self.groups.names)
            sold = np.array(
                [
                    [sum_by(cell, rule.purchases(choices, own) * weight, max(size, 1) * count) for own in samples]
                    for choices, weight, cell in parts
                ]
            ).reshape(len(parts), -1, count)
            return np.concatenate([sold.sum(axis=1, keepdims=True), sold[:, : len(self.groups.names)]], axis=1)

        return units

    @cached_property
    def _encoded(self) -> list[tuple[ChoiceArrays, Ints]]:
        utility = self.shoppers.forecaster.model.utility
        return [
            (utility.encode(sets, with_units=False), codes(sets.as_filed(LABEL), self.products).to_numpy())
            for sets in self.choice_sets
        ]


def predict_market(
    forecaster: MarketForecaster, scenario: str | None, by: str | None, tastes: Conditioning | None
) -> Prediction:
    """Forecast a market as it is, or under a scenario and without it."""
    dataset, edited = forecaster.target, None if scenario is None else forecaster.counterfactual(scenario)
    shelves, groups = [edited.dataset, dataset] if edited else [dataset], _groups(forecaster, by)
    products = [*dict.fromkeys(name for own in shelves for name in own.shelves[LABEL])]
    sales = _Units(forecaster.shoppers, shelves, products, groups)
    try:
        units = forecaster.shoppers.total(sales.of)
    except UnseenLevelError as error:
        raise SpecError(
            ("scenarios", scenario or ""), f"is not predictable: {error}. Use levels that it saw."
        ) from None
    thetas = redraw_parameters(forecaster)
    figures = _figures(units, forecaster.shoppers.under_redraws(thetas, sales.of) if thetas else None)

    def of_group(index: int) -> pl.DataFrame:
        return pl.DataFrame({"product": products} | {name: own[index] for name, own in figures.items()}).fill_nan(None)

    totals = [_totals(own, products, sold[0]) for own, sold in zip(shelves, units, strict=True)]
    shares = share_table(Cell(dataset, "all", MARKET, np.arange(0)), totals[0], totals[1] if edited else None)
    shares = shares.join(of_group(0).select("product", "^.*_95$"), on="product", maintain_order="left")
    shares = shares.with_columns(price=_prices(shelves[0], shares["product"]))
    sizes, order = units[0].sum(axis=1) / units[0, 0].sum(), shares.select("product")
    splits = [
        order.join(of_group(k), on="product", maintain_order="left").select(
            pl.lit(by).alias("by"), pl.lit(name).alias("group"), pl.lit(sizes[k]).alias("group_share"), pl.all()
        )
        for k, name in enumerate(groups.names, 1)
    ]
    lost = cannibalised = None
    if edited:
        explain(forecaster, edited)
    if edited and edited.added:
        lost = sources(totals[1], totals[0], expands=False)
        cannibalised = cannibalisation(lost, totals[0], edited, dataset, forecaster.fit.model)
    options = {"market": dataset.name, "scenario": scenario, "tastes": tastes}
    return Prediction(
        market=dataset.name,
        shares=shares,
        _rows=SpillTable(PREDICTIONS),
        scenario=scenario,
        lift=lift(shares, edited) if edited and edited.products else None,
        sources=lost,
        cannibalisation=cannibalised,
        constants=_constants(forecaster),
        splits=pl.concat(splits) if splits else None,
        made_from=made_from(forecaster.fit, forecaster.spec, "predict --scenario", **options) if edited else None,
        warnings=forecaster.warnings,
        notes=forecaster.notes,
        trustworthy=forecaster.trustworthy,
    )


def splits_by_segment(by: str, model: Model) -> bool:
    """Tell whether `by` means the model's segments. Without any, it may be a column of that name."""
    return by == "segment" and model.tastes.n_segments > 1


def _groups(forecaster: MarketForecaster, by: str | None) -> _Groups:
    model, dataset = forecaster.model, forecaster.target
    if by is None:
        return _Groups([])
    if splits_by_segment(by, model):
        return _Groups([str(segment + 1) for segment in range(model.tastes.n_segments)])
    values = dataset.of_people([by], np.arange(dataset.people.height), ("--by",))[by]
    labels = as_labels(values).fill_null(_EMPTY)
    if (count := labels.n_unique()) > _MOST_GROUPS:
        raise InputError(
            f"--by: '{by}' has {count:,} values, and may have {_MOST_GROUPS}. Group them under `variables`, as in "
            f"`high: {by} > 0`, and split by that."
        )
    read = [*model.utility.columns, *model.covariates.levels]
    if forecaster.with_data is None and not any(dataset.depends_on(read, name) for name in _made_of(dataset, by)):
        remedy = " To use each person's own choices, add `--tastes posterior`." * model.tastes.learns
        forecaster.warn(
            f"The model does not read '{by}', so its groups differ only by the columns that it does.{remedy}"
        )
    names = (
        in_natural_order(labels.unique())
        if values.dtype == pl.String
        else [*as_labels(values.unique().sort()).fill_null(_EMPTY)]
    )
    return _Groups(names, codes(labels, names).to_numpy())


def _made_of(dataset: Dataset, name: str) -> frozenset[str]:
    return dependencies_of([name], dataset.variables).columns


def _figures(units: Floats, redrawn: Floats | None) -> dict[str, Floats]:
    """Shares and intervals, each (groups, products). The first of the shelves is the scenario's, if there are two."""
    with np.errstate(all="ignore"):
        shares = units / units.sum(axis=-1, keepdims=True)
        lower = upper = least = most = np.full(shares[0].shape, np.nan)
        if redrawn is not None:
            redrawn = redrawn / redrawn.sum(axis=-1, keepdims=True)
            ends = interval_95(_log_odds(shares[0]), _log_odds(redrawn[:, 0]), may_change_sign=True)
            lower, upper = (np.where(shares[0] % 1 > 0, 1 / (1 + np.exp(-end)), shares[0]) for end in ends)
            least, most = interval_95(shares[0] - shares[-1], redrawn[:, 0] - redrawn[:, -1])
    figures = {"predicted": shares[0], "lower_95": lower, "upper_95": upper}
    return figures | (
        {"baseline": shares[1], "change_lower_95": least, "change_upper_95": most} if len(units) > 1 else {}
    )


def _log_odds(shares: Floats) -> Floats:
    return np.log(shares) - np.log1p(-shares)


def _totals(dataset: Dataset, products: list[str], units: Floats) -> pl.DataFrame:
    """The units of the products on this shelf, and any volume."""
    shelf = dataset.shelves[LABEL]
    sold = units[codes(shelf, products).to_numpy()]
    amounts = {"actual": 0 * sold, "predicted": sold}
    if dataset.volume:
        volume = unit_volumes(dataset.choice_sets(np.arange(1)))
        amounts |= {f"{name}_volume": own * volume for name, own in amounts.items()}
    return pl.DataFrame({"product": shelf} | amounts)


def _prices(dataset: Dataset, products: pl.Series) -> pl.Series:
    prices = dict(zip(dataset.shelves[LABEL], dataset.shelf_prices, strict=True)) if dataset.roles["price"] else {}
    return pl.Series([prices.get(name) for name in products], dtype=pl.Float64).fill_nan(None)


def _constants(forecaster: MarketForecaster) -> pl.DataFrame | None:
    if not (constants := forecaster.constants):
        return None
    known = forecaster.market.known.shares
    rows = [(name, known[name], constant) for name, constant in constants.items()]
    return pl.DataFrame(rows, schema=["product", "known_share", "constant"], orient="row")
