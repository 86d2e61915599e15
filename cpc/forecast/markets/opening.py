"""Which shelves a command is about, a market's or the target's, and a forecaster for them."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial

from cpc.errors import InputError
from cpc.estimation.results.fit import Fit, model_with
from cpc.forecast.forecaster import Forecaster, checked_tastes, forecasting
from cpc.forecast.markets.basis import basis_for
from cpc.forecast.markets.caveats import market_notes, market_warnings
from cpc.forecast.markets.forecaster import MarketForecaster
from cpc.forecast.markets.staging import source_of, stage_market
from cpc.parallel.workers import working
from cpc.progress import Progress
from cpc.spec.decisions import Conditioning, Scenario
from cpc.spec.load import load_spec
from cpc.spec.schema import SpecLike


@contextmanager
def open_for(
    fit: Fit,
    spec: SpecLike | None,
    threads: int | None,
    progress: Progress,
    scheduler: str | None = None,
    *,
    market: str | None = None,
    scenario: str | None = None,
    tastes: Conditioning | None = None,
    by: Sequence[str] = (),
) -> Iterator[Forecaster]:
    """Yield a forecaster of the market that is named, or else of the scenario's, or else of the target's own shelves.

    `by` names columns of the people that the shoppers must have.
    """
    spec = fit.spec if spec is None else load_spec(spec)
    own = spec.scenarios.get(scenario or "", Scenario()).market
    if market and own and market != own:
        raise InputError(f"The scenario '{scenario}' is of the market '{own}', not of '{market}'. Leave out --market.")
    if (name := market or own) is None:
        with forecasting(fit, spec, threads, progress, scheduler) as forecaster:
            yield forecaster
        return
    with spec.locating(), working(threads, progress) as workers:
        tastes = checked_tastes(tastes or "population")
        basis = basis_for(fit, spec, source_of(spec, name), tastes, by, threads, progress)
        staged = stage_market(spec, name, scenario, basis, partial(model_with, fit), is_split=bool(by))
        opened = MarketForecaster.of(fit, staged, workers, basis.with_data)
        opened.warn_of_the_fit()
        opened = opened.calibrated(tastes)
        opened.tell(market_warnings(opened), market_notes(opened))
        yield opened


def open_for_pricing(
    fit: Fit,
    spec: SpecLike | None,
    threads: int | None,
    progress: Progress,
    scheduler: str | None = None,
    *,
    market: str | None,
    tastes: Conditioning | None,
) -> AbstractContextManager[Forecaster]:
    """Open what the spec's `pricing` is about, unless a market is named. Only its own market takes its `tastes`."""
    spec = fit.spec if spec is None else load_spec(spec)
    scenario, own = spec.pricing.scenario if spec.pricing else None, spec.priced_market
    tastes = tastes or (spec.pricing.tastes if spec.pricing and own else None)
    return open_for(fit, spec, threads, progress, scheduler, market=market or own, scenario=scenario, tastes=tastes)
