"""`plan-promotions`: share and profit under each combination of price cut, display and feature."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import as_numbers
from cpc.data.conditions import unmatched_names
from cpc.data.dataset import Dataset
from cpc.decide.market import unit_costs
from cpc.decide.pricing.problem import checked_cost, refusing_unseen_levels
from cpc.decide.promotions.levers import LEVERS, PromotionLevers, resolve_levers
from cpc.decide.scope import scope_of
from cpc.errors import InputError, suggest
from cpc.estimation.results.fit import Fit
from cpc.forecast.caveats import closed_category, follower_notes, moving_costs, nobody_can_leave, suspect_warnings
from cpc.forecast.forecaster import Forecaster, forecasting, require_price
from cpc.forecast.krinsky_robb import interval_95, redraw_parameters
from cpc.forecast.population import Population, gather_population
from cpc.forecast.result import Result, made_from
from cpc.forecast.support import unseen_jumps, unseen_prices
from cpc.io.atomic_write import Content
from cpc.model.protocols import TasteSample
from cpc.model.utility.arrays import ChoiceArrays
from cpc.model.utility.price.followers import with_followers
from cpc.progress import SILENT, Progress
from cpc.spec.decisions import Conditioning, Promotions
from cpc.spec.schema import SpecLike

_WITH_INTERVALS = ("share", "synergy", "gain", "category_gain")


@dataclass(frozen=True, kw_only=True)
class PromotionPlan(Result):
    """The result of `plan_promotions`: share, units and profit under each combination of the levers."""

    products: str
    period: str
    scenario: str | None
    cut: float
    objective: str
    scope: dict[str, Any]
    combinations: pl.DataFrame
    """For everybody, where `segment` is null, and then for each segment."""

    def _fields(self) -> dict[str, Any]:
        plain = {name: getattr(self, name) for name in ("products", "period", "scenario", "cut", "objective", "scope")}
        return plain | {"combinations": self.combinations.to_dicts()}

    def _files(self) -> dict[str, Content]:
        return {"promotions.json": self.to_dict(), "promotions.csv": self.combinations}


def plan_promotions(
    fit: Fit,
    spec: SpecLike | None = None,
    *,
    product: str | None = None,
    cut: float | None = None,
    tastes: Conditioning | None = None,
    threads: int | None = None,
    progress: Progress = SILENT,
) -> PromotionPlan:
    """For the spec's `promotions` section, or for one `product`. Rivals' shelves stay as they were."""
    with forecasting(fit, spec, threads, progress) as forecaster, refusing_unseen_levels(("promotions",)):
        forecaster.warn_of_shocks()
        spec, utility = forecaster.spec, forecaster.model.utility
        section = spec.promotions or Promotions()
        edited, of_price = (
            forecaster.counterfactual(section.scenario, section.period),
            forecaster.sample.price_columns(forecaster.target.name),
        )
        dataset = with_followers(edited.dataset, of_price.followers)
        require_price(forecaster.model, dataset)
        section = _completed(section, dataset, product, cut)
        promotion = resolve_levers(section, spec.rule.promotion, utility, dataset, forecaster.warn)
        forecaster.tell(unmatched_names(spec, forecaster.target, ("promotions",)))
        moved = {*promotion.followers, *promotion.signals.values(), *section.set}
        forecaster.tell(
            [
                *suspect_warnings(of_price.suspects, moved, "under the price cut", "`promotions.set`"),
                *_unseen(forecaster, promotion),
            ],
            [
                *follower_notes(f for f in of_price.followers if f.name not in moved),
                *(f"'{name}' is set to {how}." for name, how in promotion.followers.items()),
            ],
        )
        if section.cost is None:
            forecaster.warn("Profits are null, because there is no cost. Add `promotions.cost`.")
        else:
            cost = checked_cost(section.cost, ("promotions", "cost"), dataset)
            forecaster.tell(moving_costs(dataset, [cost], "under the price cut"))
        population = gather_population(forecaster, edited.period, tastes or section.tastes)
        table = _table(forecaster, population, promotion)
        forecaster.tell([forecaster.short_run(population.occasions)])
        _tell_of_the_category(forecaster, promotion, table)
        return PromotionPlan(
            products=section.products or "",
            period=edited.period,
            scenario=section.scenario,
            cut=promotion.cut,
            objective=section.objective or "line",
            scope=scope_of(dataset, edited.period, population.occasions, {"promoted": promotion.rows.to_numpy()}),
            combinations=table,
            notes=forecaster.notes,
            made_from=made_from(fit, spec, "plan-promotions", product=product, cut=cut, tastes=tastes),
            warnings=forecaster.warnings,
            trustworthy=forecaster.trustworthy,
        )


def _completed(section: Promotions, dataset: Dataset, product: str | None, cut: float | None) -> Promotions:
    known = dataset.shelves["product"].drop_nulls().unique().sort().to_list()
    product = product and dataset.spelled("product", product)
    if product is None and section.products is None:
        raise InputError(f"Name the product to promote with --product, or in `promotions`. {suggest('', known)}")
    if product is not None and product not in known:
        raise InputError(f"--product: '{product}' is on no shelf in that period. {suggest(product, known)}")
    if cut is not None and not 0 < cut < 1:
        raise InputError(f"--cut: {cut:g} is not between 0 and 1. Write 0.2 for 20% off.")
    products = section.products if product is None else "product = '{}'".format(product.replace("'", "''"))
    return section.model_copy(update={"products": products, "cut": cut or section.cut})


def _unseen(forecaster: Forecaster, promotion: PromotionLevers) -> Iterator[str]:
    dataset = promotion.under(dict.fromkeys(LEVERS, False) | {"price_cut": True})
    rows = dataset.shelves.filter(promotion.rows)
    yield from unseen_prices(forecaster.sample, rows, "The cut price")
    yield from unseen_jumps(forecaster.sample, dataset, rows, "The cut price")


def _tell_of_the_category(forecaster: Forecaster, promotion: PromotionLevers, table: pl.DataFrame) -> None:
    everybody, section = table.filter(pl.col("segment").is_null()), promotion.section
    if nobody_can_leave(promotion.dataset):
        text = closed_category(promotion.dataset, "every unit that a promotion gains is taken from another product")
        (forecaster.warn if section.objective == "category" else forecaster.note)(text)
    if section.cost is None or section.objective is not None:
        return
    if everybody["category_gain"].has_nulls():
        forecaster.warn(
            "Only the promoted products' profit counts, and the category's is null because some other product has no "
            "cost or price. If you sell the others too, give them one. If not, set `promotions.objective: line`."
        )
    elif (misleading := everybody.filter(pl.col("line_gain") > 0, pl.col("category_gain") < 0)).height:
        row = misleading.sort("line_gain").row(-1, named=True)
        forecaster.warn(
            f"Only the promoted products' profit counts. Where they gain {row['line_gain']:,.0f}, the category loses "
            f"{-row['category_gain']:,.0f}, as sales move from other products. If you sell those too, set "
            "`promotions.objective: category`; if not, `line`."
        )


def _table(forecaster: Forecaster, population: Population, promotion: PromotionLevers) -> pl.DataFrame:
    shelves = [_encoded(population, promotion, levers) for levers in promotion.combinations]
    rule, count = forecaster.model.rule, forecaster.model.tastes.n_segments

    def sums_of(people: slice) -> Callable[[TasteSample], Floats]:
        parts = [(choices.of(people), amounts[choices.rows_of(people)]) for choices, amounts in shelves]

        def sums(tastes: TasteSample) -> Floats:
            groups = [tastes] if count == 1 else tastes.segments()
            return np.array([[rule.purchases(c, group) @ amounts for c, amounts in parts] for group in groups])

        return sums

    objective = promotion.section.objective or "line"
    on = np.array([[levers[name] for name in LEVERS] for levers in promotion.combinations])
    figures, redrawn = _figures(population.total(sums_of), on, objective), None
    if thetas := redraw_parameters(forecaster):
        forecaster.workers.progress.status(f"Redrawing the parameters {len(thetas)} times")
        redrawn = _figures(population.under_redraws(thetas, sums_of), on, objective)
    for name in _WITH_INTERVALS:
        unknown = np.full((2, *figures[name].shape), np.nan)
        ends = interval_95(figures[name], redrawn[name], may_change_sign=name != "share") if redrawn else unknown
        figures |= {f"{name}_lower": ends[0], f"{name}_upper": ends[1]}
    # Columns that were added come after the others, for programs that read by position.
    figures = dict(sorted(figures.items(), key=lambda item: item[0].startswith(("line_", "category_"))))
    segments = [None, *range(1, count + 1)][: len(figures["share"])]
    labels = pl.DataFrame({"segment": pl.Series(segments, dtype=pl.Int64)}).join(
        pl.DataFrame(promotion.combinations), how="cross", maintain_order="left_right"
    )
    return labels.hstack(pl.DataFrame({name: values.ravel() for name, values in figures.items()}).fill_nan(None))


def _encoded(
    population: Population, promotion: PromotionLevers, levers: dict[str, bool]
) -> tuple[ChoiceArrays, Floats]:
    """The arrays, and what a row's probability adds to all units, the promoted units, their profit and all profit."""
    choice_sets, section = promotion.under(levers).choice_sets(population.occasions), promotion.section
    promoted, margins = promotion.rows.to_numpy()[choice_sets.shelf_rows], np.full(choice_sets.size, np.nan)
    if section.cost is not None:
        cost = checked_cost(section.cost, ("promotions", "cost"), promotion.dataset)
        unit_costs(
            cost, choice_sets, choice_sets.inside if section.objective == "category" else promoted
        )  # for its refusal
        margin = as_numbers(choice_sets.as_filed("price")) - as_numbers(cost.evaluate(choice_sets.columns(cost.inputs)))
        margins = np.where(choice_sets.inside, margin.to_numpy(), 0.0)
    own = np.where(promoted | (section.cost is None), margins, 0.0)
    amounts = choice_sets.demand_weight[:, None] * np.column_stack([np.ones(choice_sets.size), promoted, own, margins])
    return population.forecaster.model.utility.encode(choice_sets, with_units=False), amounts


def _figures(sums: Floats, on: np.ndarray, objective: str) -> dict[str, Floats]:
    """From (..., segments, combinations, 4) to each figure's (..., everybody and any segments, combinations)."""
    if sums.shape[-3] > 1:
        sums = np.concatenate([sums.sum(axis=-3, keepdims=True), sums], axis=-3)
    everything, units, line, category = np.moveaxis(sums, -1, 0)
    profit = category if objective == "category" else line
    lift, alone = units - units[..., :1], on.sum(axis=1) == 1
    with np.errstate(invalid="ignore"):
        return {
            "share": units / everything,
            "units": units,
            "synergy": lift - lift[..., alone] @ (on[alone] @ on.T),
            "profit": profit,
            "gain": profit - profit[..., :1],
            "line_profit": line,
            "line_gain": line - line[..., :1],
            "category_profit": category,
            "category_gain": category - category[..., :1],
        }
