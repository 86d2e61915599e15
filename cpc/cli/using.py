"""Commands that use a stored fit."""

from pathlib import Path
from typing import Annotated, Any

from rich.text import Text
from typer import Argument, Option

import cpc
from cpc.cli.options import (
    AsJson,
    FittedSpec,
    Full,
    HistoryOption,
    Holdout,
    MarketName,
    Overrides,
    Run,
    ScenarioName,
    Scheduler,
    TastesOption,
    Threads,
)
from cpc.cli.terminal import command


def predict(
    spec: FittedSpec = None,
    holdout: Holdout = False,
    market: MarketName = None,
    scenario: ScenarioName = None,
    by: Annotated[
        str | None,
        Option(
            metavar="GROUP", help="Split a market's shares: segment, or a column of the people.", show_default=False
        ),
    ] = None,
    tastes: TastesOption = None,
    run: Run = None,
    overrides: Overrides = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    full: Full = False,
    as_json: AsJson = False,
) -> None:
    """Predict choice probabilities and shares.

    Example: cpc predict --holdout
    """
    _use_fit(
        "predict",
        spec,
        run,
        overrides,
        as_json,
        full=full,
        holdout=holdout,
        market=market,
        scenario=scenario,
        by=by,
        tastes=tastes,
        threads=threads,
        scheduler=scheduler,
    )


def validate(
    spec: FittedSpec = None,
    holdout: Holdout = False,
    tastes: TastesOption = None,
    run: Run = None,
    overrides: Overrides = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    full: Full = False,
    as_json: AsJson = False,
) -> None:
    """Score the forecasts: log-likelihood, hit rate and RMSE.

    Example: cpc validate --holdout
    """
    _use_fit(
        "validate",
        spec,
        run,
        overrides,
        as_json,
        full=full,
        holdout=holdout,
        tastes=tastes,
        threads=threads,
        scheduler=scheduler,
    )


def optimize_price(
    spec: FittedSpec = None,
    market: MarketName = None,
    by: Annotated[
        str | None, Option(metavar="GROUP", help="chain, store or a column of the stores.", show_default=False)
    ] = None,
    tastes: TastesOption = None,
    run: Run = None,
    overrides: Overrides = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    full: Full = False,
    as_json: AsJson = False,
) -> None:
    """Find the best prices under the spec's `pricing` section.

    Example: cpc optimize-price --by store --set pricing.cost=0.45
    """
    _use_fit(
        "optimize_price",
        spec,
        run,
        overrides,
        as_json,
        full=full,
        market=market,
        by=by,
        tastes=tastes,
        threads=threads,
        scheduler=scheduler,
    )


def optimize_line(
    spec: FittedSpec = None,
    market: MarketName = None,
    tastes: TastesOption = None,
    run: Run = None,
    overrides: Overrides = None,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Choose a line's attributes and products, each at its best price.

    Example: cpc optimize-line --set line.attributes.milk.organic=0.05
    """
    _use_fit("optimize_line", spec, run, overrides, as_json, market=market, tastes=tastes, threads=threads)


def plan_promotions(
    spec: FittedSpec = None,
    product: Annotated[
        str | None, Option(metavar="NAME", help="Default: those of the spec's `promotions`.", show_default=False)
    ] = None,
    cut: Annotated[
        float | None, Option(metavar="DEPTH", help="0.2 is 20% off. Default: the usual cut.", show_default=False)
    ] = None,
    tastes: TastesOption = None,
    run: Run = None,
    overrides: Overrides = None,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Compare every combination of price cut, display and feature.

    Example: cpc plan-promotions --product Citra --set promotions.cost=1.2
    """
    _use_fit("plan_promotions", spec, run, overrides, as_json, product=product, cut=cut, tastes=tastes, threads=threads)


def elasticities(
    spec: FittedSpec = None,
    market: MarketName = None,
    period: Annotated[
        str | None, Option(metavar="NAME", help="Default: the scenario's, or the last.", show_default=False)
    ] = None,
    scenario: ScenarioName = None,
    tastes: TastesOption = None,
    history: HistoryOption = None,
    run: Run = None,
    overrides: Overrides = None,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Give own and cross price elasticities, and willingness to pay.

    Example: cpc elasticities --scenario launch
    """
    _use_fit(
        "elasticities",
        spec,
        run,
        overrides,
        as_json,
        market=market,
        period=period,
        scenario=scenario,
        tastes=tastes,
        history=history,
        threads=threads,
    )


def simulate(
    spec: FittedSpec = None,
    scenario: ScenarioName = None,
    period: Annotated[
        str | None,
        Option(metavar="NAME", help="Where to start. Default: the scenario's, or the first.", show_default=False),
    ] = None,
    replications: Annotated[int, Option(min=1, max=100_000, metavar="N", help="How many futures to draw.")] = 100,
    seed: Annotated[int | None, Option(min=0, metavar="N", help="Default: the spec's.", show_default=False)] = None,
    tastes: TastesOption = None,
    run: Run = None,
    overrides: Overrides = None,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Draw choices forward in time, feeding loyalty and inventory back.

    Example: cpc simulate --scenario promotion
    """
    options: dict[str, Any] = {"scenario": scenario, "period": period, "replications": replications, "seed": seed}
    _use_fit("simulate", spec, run, overrides, as_json, tastes=tastes, threads=threads, **options)


def compare(
    runs: Annotated[
        list[Path], Argument(metavar="RUN...", help="Run folders, or their names under runs/.", show_default=False)
    ],
    per: Annotated[
        str | None,
        Option(metavar="NAME", help="Give estimates in multiples of this coefficient's size.", show_default=False),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Save it there as a page, CSV, Markdown and LaTeX.", show_default=False)
    ] = None,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Set fits and their forecasts side by side.

    Example: cpc compare runs/bench runs/launch --per net_price
    """
    with command(as_json) as terminal:
        with terminal.working():
            from cpc.cli.runs import named_fits
            from cpc.io.atomic_write import require_writable
            from cpc.report.terminal.views import show

            if out:
                require_writable(out, "Choose another with --out.")
            result = cpc.compare(named_fits(runs), per=per, threads=threads, progress=terminal)
            written = []
            if out:
                from cpc.report.html.pages import write_comparison

                written = write_comparison(result, out)
        terminal.finish(result.to_dict(), show(result), written, trustworthy=result.trustworthy)


def report(
    spec: FittedSpec = None,
    market: MarketName = None,
    run: Run = None,
    overrides: Overrides = None,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Write one HTML page with the answer, the charts and the estimates.

    Example: cpc report --run runs/config
    """
    with command(as_json) as terminal:
        with terminal.working():
            from cpc.cli.runs import stored_fit

            fit, loaded, folder = stored_fit(spec, run, overrides or (), terminal)
            result = cpc.write_report(fit, folder, loaded, market=market, threads=threads, progress=terminal)
        view = [Text.assemble(("\n" + headline, "bold"), "\n", text) for headline, text in result.findings]
        terminal.finish(result.to_dict(), view, result.written, trustworthy=result.trustworthy)


def _use_fit(
    function: str,
    spec: Path | None,
    run: Path | None,
    overrides: list[str] | None,
    as_json: bool,
    full: bool = False,
    **options: Any,
) -> None:
    """Call the public function of that name on the stored fit; save and show its result."""
    with command(as_json) as terminal:
        with terminal.working():
            from cpc.cli.next_steps import next_steps, same_fit
            from cpc.cli.runs import stored_fit
            from cpc.report.terminal.views import show

            fit, loaded, folder = stored_fit(spec, run, overrides or (), terminal)
            result = getattr(cpc, function)(fit, loaded, progress=terminal, **options)
            written = result.save(folder)
        steps = next_steps(function, loaded, same_fit(spec, run, overrides or ()), options.get("market"))
        view = show(result, steps * result.trustworthy, **({"full": True} if full else {}))
        terminal.finish(result.to_dict(), view, written, trustworthy=result.trustworthy)
