"""The command that writes a market's page."""

from rich.text import Text

import cpc
from cpc.cli.options import AsJson, FittedSpec, MarketName, Overrides, Run, Threads
from cpc.cli.terminal import command


def what_if(
    spec: FittedSpec = None,
    market: MarketName = None,
    run: Run = None,
    overrides: Overrides = None,
    threads: Threads = None,
    as_json: AsJson = False,
) -> None:
    """Write a market simulator as one HTML page, which needs only a browser.

    Example: cpc what-if --market today
    """
    with command(as_json) as terminal:
        with terminal.working():
            from cpc.cli.runs import stored_fit

            fit, loaded, folder = stored_fit(spec, run, overrides or (), terminal)
            page = cpc.write_what_if(fit, folder, loaded, market=market, threads=threads, progress=terminal)
        lines = [
            f"Market    {page.market}, with {len(page.products):,} products",
            f"Controls  {', '.join(['price', *page.attributes])}",
            f"Page      {page.written[0]} ({page.n_bytes / 1e3:,.0f} kB)",
        ]
        terminal.finish(page.to_dict(), map(Text, lines), page.written, trustworthy=page.trustworthy)
