"""`optimize_line`: the attributes that a line should have, and the products to carry."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Bools
from cpc.data.columns import LABEL
from cpc.data.conditions import unmatched_names
from cpc.decide.diagnostics import price_warnings, share_from_price_lovers
from cpc.decide.held_history import lasting_profit
from cpc.decide.market import Market
from cpc.decide.pricing.best import chain_search, find_conflicts
from cpc.decide.pricing.problem import PricingProblem, refusing_unseen_levels, resolve_pricing
from cpc.decide.product_line.assortment import AssortmentSearch
from cpc.decide.product_line.attributes import AttributeSearch
from cpc.decide.product_line.repricing import Repricer, Trial
from cpc.decide.stores import CHAIN
from cpc.errors import InputError, SpecError, listing, suggest
from cpc.estimation.results.fit import Fit
from cpc.forecast.forecaster import Forecaster
from cpc.forecast.krinsky_robb import interval_95
from cpc.forecast.markets.opening import open_for_pricing
from cpc.forecast.result import Result, made_from
from cpc.forecast.scenarios import matching
from cpc.forecast.support import unseen_amounts
from cpc.io.atomic_write import Content
from cpc.progress import SILENT, Progress
from cpc.spec.decisions import Conditioning, ProductLine
from cpc.spec.schema import SpecLike

_FIGURES = (
    "added_cost",
    "price",
    "units",
    "profit",
    "profit_lower",
    "profit_upper",
    "gain",
    "gain_lower",
    "gain_upper",
    "break_even_cost",
)
_OPTIONS = pl.Schema({"kind": pl.String(), "description": pl.String()} | dict.fromkeys(_FIGURES, pl.Float64()))


@dataclass(frozen=True, kw_only=True)
class LineChoice(Result):
    """The result of `optimize_line`: each option that was tried, with its best price and profit."""

    options: pl.DataFrame
    """The baseline, each single change, the best combinations and the best range, each at its own best price."""
    details: list[dict[str, Any]] = field(default_factory=list, repr=False)
    """For each option: its levels or its products, and its profit curve."""
    exhaustive: bool = True
    scope: dict[str, Any] | None = None

    def _fields(self) -> dict[str, Any]:
        rows = [row | detail for row, detail in zip(self.options.to_dicts(), self.details, strict=True)]
        of_kind = {
            kind: [row for row in rows if row["kind"] == kind] for kind in ("baseline", "change", "best", "assortment")
        }
        return {
            "baseline": next(iter(of_kind["baseline"]), None),
            "changes": of_kind["change"],
            "best": of_kind["best"],
            "assortment": next(iter(of_kind["assortment"]), None),
            "exhaustive": self.exhaustive,
            "scope": self.scope,
        }

    def _files(self) -> dict[str, Content]:
        return {"line.csv": self.options, "line.json": self.to_dict()}


@dataclass(frozen=True)
class _Option:
    kind: str
    description: str
    market: Market
    detail: dict[str, Any]


def optimize_line(
    fit: Fit,
    spec: SpecLike | None = None,
    *,
    market: str | None = None,
    tastes: Conditioning | None = None,
    threads: int | None = None,
    progress: Progress = SILENT,
) -> LineChoice:
    """Search the spec's `line` section, pricing every candidate for the chain under its `pricing` section."""
    opened = open_for_pricing(fit, spec, threads, progress, market=market, tastes=tastes)
    with opened as forecaster, refusing_unseen_levels(("line",)):
        forecaster.warn_of_shocks()
        section = forecaster.spec.line
        if section is None:
            raise InputError(
                f"{forecaster.spec.source.path} has no `line` section. Add one, such as "
                "line: {attributes: {milk: {standard: 0, organic: 0.10}}}."
            )
        problem = resolve_pricing(forecaster.spec, forecaster.model, forecaster.sample, CHAIN)
        forecaster.tell(
            [*problem.warnings, *unmatched_names(forecaster.spec, forecaster.target, ("line",))], problem.notes
        )
        index, dataset = _line_index(section, problem), problem.counterfactual.dataset
        origin = made_from(fit, forecaster.spec, "optimize-line", market=forecaster.market_name, tastes=tastes)
        if conflicts := find_conflicts(problem):
            return LineChoice(
                options=_OPTIONS.to_frame(),
                warnings=[*conflicts, *forecaster.warnings],
                trustworthy=False,
                made_from=origin,
            )
        candidates = None
        if section.assortment:
            key = ("line", "assortment", "products")
            candidates = matching(dataset, dataset.shelves, section.assortment.products, key).to_numpy()
        demand = problem.market(problem.population(forecaster, tastes), candidates)
        repricer = Repricer(chain_search(demand, problem), index)
        attribute_search = AttributeSearch(demand, repricer, section)
        forecaster.tell(unseen_amounts(forecaster.sample, attribute_search.amounts()))
        options, exhaustive = _designs(attribute_search, section.top), attribute_search.exhaustive
        if section.assortment and candidates is not None:
            assortment = AssortmentSearch(demand, repricer, candidates, section.assortment.limit)
            options, exhaustive = [*options, _best_range(assortment, problem)], exhaustive and assortment.exhaustive
            forecaster.tell(_uncounted(problem, candidates))
        if not exhaustive:
            forecaster.warn(
                "There are too many combinations to try them all, so the best found is only a local optimum."
            )
        if problem.pricing.rivals:
            forecaster.warn("Rivals keep their prices here. `cpc optimize-price` gives their reply to one product.")
        if len(problem.accounts.lines) > 1:
            forecaster.warn("The other lines keep the prices that are best beside the baseline.")
        rows, details = _evaluate(forecaster, problem, repricer, options)
        ranked = sorted(
            range(len(rows)), key=lambda i: ([o.kind for o in options].index(options[i].kind), -rows[i]["profit"])
        )
        return LineChoice(
            options=pl.DataFrame([rows[i] for i in ranked], schema=_OPTIONS),
            details=[details[i] for i in ranked],
            exhaustive=exhaustive,
            made_from=origin,
            scope=problem.scope(demand.population, **({} if candidates is None else {"assortment": candidates})),
            warnings=forecaster.warnings,
            notes=forecaster.notes,
            trustworthy=forecaster.trustworthy and not problem.has_no_limit,
        )


def _line_index(section: ProductLine, problem: PricingProblem) -> int:
    names = [line.name for line in problem.accounts.lines]
    if section.name is None and len(names) > 1:
        raise SpecError(("line",), f"`pricing` has several lines. Add `name` with one of them: {listing(names)}.")
    if section.name is not None and section.name not in names:
        raise SpecError(("line", "name"), f"`pricing` has no line '{section.name}'. {suggest(section.name, names)}")
    return names.index(section.name or names[0])


def _uncounted(problem: PricingProblem, candidates: Bools) -> Iterator[str]:
    others = candidates & ~np.any([line.rows for line in problem.accounts.lines], axis=0)
    if problem.pricing.objective == "line" and others.any():
        names = listing(problem.counterfactual.dataset.shelves[LABEL].filter(others).unique().sort(), 4)
        yield (
            f"Only the priced lines' profit counts, so dropping {names} seems to cost nothing, and always pays. If "
            "you sell those too, set `pricing.objective: category`."
        )


def _designs(attribute_search: AttributeSearch, top: int) -> list[_Option]:
    kinds = {
        "baseline": [attribute_search.baseline],
        "change": list(attribute_search.neighbours(attribute_search.baseline)),
    }
    kinds["best"] = attribute_search.best(top) if attribute_search.attributes else []
    return [
        _Option(
            kind,
            attribute_search.describe(design),
            attribute_search.market_for(design),
            {"levels": attribute_search.levels(design)},
        )
        for kind, designs in kinds.items()
        for design in designs
    ]


def _best_range(assortment: AssortmentSearch, problem: PricingProblem) -> _Option:
    carried, new = assortment.best(), problem.counterfactual.added
    detail = {
        "carry": [name for name in assortment.products if name in carried],
        "add": [name for name in assortment.products if name in carried and name in new],
        "drop": [name for name in assortment.products if name not in carried and name not in new],
        "skip": [name for name in assortment.products if name not in carried and name in new],
    }
    description = "; ".join(f"{verb} {', '.join(detail[verb])}" for verb in ("add", "drop", "skip") if detail[verb])
    return _Option("assortment", description or "keep all", assortment.market_for(carried), detail)


def _evaluate(
    forecaster: Forecaster, problem: PricingProblem, repricer: Repricer, options: list[_Option]
) -> tuple[list[dict], list[dict]]:
    """Each option on the whole grid. The first is the baseline."""
    forecaster.workers.progress.status("Pricing the best products")
    curves = [repricer.curve(option.market) for option in options]
    trials = [max(curve, key=lambda trial: trial.profit) for curve in curves]
    rows, details, grid = [], [], repricer.line.grid
    for option, curve, trial in zip(options, curves, trials, strict=True):
        # The cost may fall on only some of the line's products.
        added = round(trial.added_cost / trial.units, 10) if trial.units else 0.0
        figures = {"added_cost": added, "price": grid[trial.place], "units": trial.units, "profit": trial.profit}
        figures["gain"] = trial.profit - trials[0].profit
        if option.kind != "assortment" and option.description != "baseline":
            figures["break_even_cost"] = _break_even(curve, trials[0].profit)
        rows.append({"kind": option.kind, "description": option.description} | figures)
        details.append(
            option.detail | {"curve": [{"price": grid[o.place], "profit": o.profit, "units": o.units} for o in curve]}
        )

    shelves = [(option.market, repricer.prices_at(trial.place)) for option, trial in zip(options, trials, strict=True)]
    winner = int(np.argmax([trial.profit for trial in trials]))
    share_from_price_lovers(*shelves[winner])
    if_lasting = lasting_profit(*shelves[winner], trials[winner].profit, "the best product at its price")
    details[winner] |= {} if if_lasting is None else {"lasting_profit": if_lasting}
    if not problem.has_no_limit:
        (market, prices), chain = shelves[winner], {CHAIN: grid[trials[winner].place]}
        forecaster.tell(price_warnings(market, repricer.index, prices, chain, "The best product's price"))
    if (redrawn := options[0].market.redrawn_profits(shelves)) is not None:
        for name, values in (("profit", redrawn), ("gain", redrawn - redrawn[:, :1])):
            ends = interval_95(np.array([row[name] for row in rows]), values, may_change_sign=name == "gain")
            for row, lower, upper in zip(rows, *ends, strict=True):
                row |= {f"{name}_lower": lower, f"{name}_upper": upper}
    return rows, details


def _break_even(curve: list[Trial], baseline: float) -> float | None:
    """The added cost for each unit of the line at which this product, repriced, earns what the baseline does."""
    return max(((t.profit + t.added_cost - baseline) / t.units for t in curve if t.units > 0), default=None)
