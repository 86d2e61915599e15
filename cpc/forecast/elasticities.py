"""Own and cross price elasticities, and willingness to pay."""

from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import polars as pl

from cpc.arrays import Floats
from cpc.data.casts import codes, in_natural_order
from cpc.data.columns import LABEL
from cpc.data.dataset import Dataset
from cpc.errors import InputError, suggest
from cpc.estimation.results.fit import Fit
from cpc.forecast.caveats import closed_category, follower_notes, nobody_can_leave, suspect_warnings
from cpc.forecast.forecaster import require_price
from cpc.forecast.history.caveats import filed_loyalty
from cpc.forecast.history.elasticities import LastingResponse
from cpc.forecast.history.lasting import Lasting, lasting_for
from cpc.forecast.krinsky_robb import interval_95
from cpc.forecast.markets.opening import open_for
from cpc.forecast.population import Population, gather_population
from cpc.forecast.result import Result, made_from
from cpc.forecast.short_run_response import ShortRunResponse
from cpc.forecast.wtp import willingness_to_pay
from cpc.io.atomic_write import Content
from cpc.model.utility.price.followers import with_followers
from cpc.model.utility.terms import UnseenLevelError
from cpc.progress import SILENT, Progress
from cpc.spec.decisions import Conditioning, History
from cpc.spec.schema import SpecLike


@dataclass(frozen=True, kw_only=True)
class Elasticities(Result):
    """The result of `elasticities`: own and cross price elasticities, and willingness to pay."""

    market: str | None = None
    period: str
    scenario: str | None
    history: History = "observed"
    elasticities: pl.DataFrame
    """The percentage change in the units of `product` for 1% on the price of `price_of`."""
    wtp: pl.DataFrame

    def _fields(self) -> dict[str, Any]:
        tables = {"elasticities": self.elasticities.to_dicts(), "wtp": self.wtp.to_dicts()}
        asked = {"market": self.market, "period": self.period, "scenario": self.scenario, "history": self.history}
        return asked | tables

    def _files(self) -> dict[str, Content]:
        files: dict[str, Content] = {"elasticities.csv": self.elasticities}
        return files if self.market else files | {"wtp.csv": self.wtp}  # A market leaves the fit's in place.


def elasticities(
    fit: Fit,
    spec: SpecLike | None = None,
    *,
    market: str | None = None,
    period: str | None = None,
    scenario: str | None = None,
    tastes: Conditioning | None = None,
    history: History | None = None,
    threads: int | None = None,
    progress: Progress = SILENT,
) -> Elasticities:
    """For all the target's people in one period (by default the last), or a `market`'s, at the prices there.

    `history` overrides the spec's `pricing.history`.
    """
    if history not in (None, *get_args(History)):
        raise InputError(f"There is no history called '{history}'. {suggest(str(history), get_args(History))}")
    with open_for(fit, spec, threads, progress, market=market, scenario=scenario, tastes=tastes) as forecaster:
        if (market := forecaster.market_name) and period:
            raise InputError(f"The market '{market}' has no periods. Leave out --period.")
        forecaster.warn_of_shocks()
        edited, of_price = (
            forecaster.counterfactual(scenario, period),
            forecaster.sample.price_columns(forecaster.target.name),
        )
        dataset = with_followers(edited.dataset, of_price.followers)
        require_price(forecaster.model, dataset)
        population = gather_population(forecaster, edited.period, tastes or "posterior")
        closed = closed_category(dataset, "these are elasticities of shares") if nobody_can_leave(dataset) else None
        forecaster.tell(
            suspect_warnings(of_price.suspects, (), "when a price is raised"),
            [*follower_notes(of_price.followers), closed],
        )
        asked = history or (forecaster.spec.pricing.history if forecaster.spec.pricing else "observed")
        if lasting := lasting_for(population, dataset) if asked == "simulated" else None:
            forecaster.tell(notes=[lasting.describe(), filed_loyalty(forecaster.model, dataset, population.occasions)])
        elif held := forecaster.short_run(population.occasions, "For a lasting change, add `--history simulated`."):
            (forecaster.warn if dataset.on_trips else forecaster.note)(held)
        options = {"market": market, "period": period, "scenario": scenario, "tastes": tastes, "history": history}
        try:
            table = _elasticities(population, dataset, lasting)
            wtp = willingness_to_pay(forecaster, dataset, population.occasions)
        except UnseenLevelError as error:
            raise InputError(
                f"The period '{edited.period}' is not predictable: {error}. Name another with --period."
            ) from None
        return Elasticities(
            market=market,
            period=edited.period,
            scenario=scenario,
            history="simulated" if lasting else "observed",
            elasticities=table,
            wtp=wtp,
            made_from=made_from(fit, forecaster.spec, "elasticities", **options),
            warnings=forecaster.warnings,
            notes=forecaster.notes,
            trustworthy=forecaster.trustworthy,
        )


def _elasticities(population: Population, dataset: Dataset, lasting: Lasting | None) -> pl.DataFrame:
    forecaster, choice_sets = population.forecaster, dataset.choice_sets(population.occasions)
    labels = choice_sets.as_filed(LABEL)
    priced = in_natural_order(labels.filter(pl.Series(choice_sets.inside)).unique())
    products = [*priced, *labels.filter(pl.Series(~choice_sets.inside)).unique()]
    short_run = ShortRunResponse(
        population, choice_sets, codes(labels, products).to_numpy(), len(priced), len(products)
    )
    response = LastingResponse(lasting, short_run, products) if lasting else short_run
    forecaster.workers.progress.status("Raising each price in turn")
    units, redrawn = response.at_estimates(), response.under_redraws()
    estimates, category = _ratios(units), _ratios(units[:, : len(priced)].sum(axis=1, keepdims=True)).round(8) + 0.0
    lower = upper = np.full(estimates.shape, np.nan)
    if redrawn is not None:
        lower, upper = interval_95(estimates, _ratios(redrawn))
    if np.isnan(estimates).any() or (redrawn is not None and np.isnan(lower).any()):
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
    """From units at the shelf's prices, and then their slopes in each log price: (..., priced, products)."""
    with np.errstate(all="ignore"):
        return units[..., 1:, :] / units[..., :1, :]
