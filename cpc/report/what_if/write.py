"""`cpc what-if`: a market's page, with its data, styles and script in one file."""

import base64
import hashlib
import re
from dataclasses import dataclass, field
from graphlib import TopologicalSorter
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2

from cpc.errors import InputError, listing
from cpc.estimation.results.fit import Fit
from cpc.forecast.caveats import closed_category, follower_notes, suspect_warnings
from cpc.forecast.forecaster import require_price
from cpc.forecast.markets.forecaster import MarketForecaster
from cpc.forecast.markets.opening import open_for
from cpc.io.atomic_write import write_files
from cpc.progress import SILENT, Progress
from cpc.report.what_if.data import page_data
from cpc.report.what_if.formulas import BeyondThePageError
from cpc.spec.load import load_spec
from cpc.spec.schema import Spec, SpecLike

PAGE = "what-if.html"
_LARGE = 3_000_000
_IMPORT = re.compile(r'^import \{[^}]*\} from "\./(.+)";\n', re.MULTILINE)
_ASSETS = files("cpc.report.what_if") / "page"


@dataclass(frozen=True)
class WhatIf:
    """The result of `write_what_if`: what the page holds, and the warnings that it shows."""

    market: str
    products: list[str]
    attributes: list[str]
    n_segments: int
    n_draws: int
    n_bytes: int
    trustworthy: bool
    notes: list[str]
    warnings: list[str]
    written: list[Path] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {"file": str(self.written[0])} | {name: own for name, own in vars(self).items() if name != "written"}


def write_what_if(
    fit: Fit,
    folder: Path | str,
    spec: SpecLike | None = None,
    *,
    market: str | None = None,
    threads: int | None = None,
    progress: Progress = SILENT,
) -> WhatIf:
    """Write what-if.html into a folder: a simulator of a market, which needs only a browser.

    The market may be left out if the spec has only one, or prices one.
    """
    spec = fit.spec if spec is None else load_spec(spec)
    with open_for(fit, spec, threads, progress, market=market or _only_market(spec)) as forecaster:
        assert isinstance(forecaster, MarketForecaster)
        progress.status("Writing the page")
        require_price(forecaster.model, forecaster.target)
        _tell_of_prices(forecaster)
        try:
            data = page_data(forecaster)
        except BeyondThePageError as error:
            raise InputError(
                f"The page cannot compute {error}. Change the model, or ask `cpc predict --scenario` instead."
            ) from None
    notes = [note for note in forecaster.notes if not note.startswith("Intervals")]  # The page has none.
    page, warnings = _page(data, forecaster, notes), [*forecaster.warnings]
    if (size := len(page.encode())) > _LARGE:
        warnings.append(f"The page has {size / 1e6:.1f} MB. For a smaller one, let fewer coefficients be random.")
    return WhatIf(
        market=data["market"],
        products=[product["name"] for product in data["products"]],
        attributes=[attribute["name"] for attribute in data["attributes"]],
        n_segments=len(data["tastes"]["segments"]),
        n_draws=data["tastes"]["groups"][-1]["end"],
        n_bytes=size,
        trustworthy=forecaster.trustworthy,
        notes=notes,
        warnings=warnings,
        written=write_files(folder, {PAGE: page}),
    )


def script_of(entry: str) -> str:
    """Join a module and all that it imports into one. Their top-level names must differ, or the script will not run."""
    sources, imports, waiting = dict[str, str](), dict[str, list[str]](), [entry]
    while waiting:
        if (name := waiting.pop()) not in sources:
            sources[name] = (_ASSETS / name).read_text("utf-8")
            imports[name] = _IMPORT.findall(sources[name])
            waiting += imports[name]
    joined = "\n".join(_IMPORT.sub("", sources[name]) for name in TopologicalSorter(imports).static_order())
    return re.sub(r"^export ", "", joined, flags=re.MULTILINE)


def _only_market(spec: Spec) -> str:
    if name := spec.priced_market or (len(spec.markets) == 1 and next(iter(spec.markets))):
        return name
    if spec.markets:
        raise InputError(f"{spec.source.path} has the markets {listing(spec.markets)}. Name one with --market.")
    raise InputError(f"{spec.source.path} has no market. Add one, such as markets: {{today: {{products: today.csv}}}}.")


def _tell_of_prices(forecaster: MarketForecaster) -> None:
    """Pass on what is doubtful about any change of price, since the reader will make some."""
    dataset, pricing = forecaster.target, forecaster.spec.pricing
    of_price = forecaster.sample.price_columns(dataset.name)
    forecaster.warn_of_shocks()
    forecaster.tell(suspect_warnings(of_price.suspects, (), "when a price moves", "a scenario"))
    forecaster.tell(notes=follower_notes(of_price.followers))
    if not dataset.outside and not forecaster.market.known.warnings:
        forecaster.warn(closed_category(dataset, "prices only move sales between its products"))
    if pricing and pricing.set:
        forecaster.warn(f"The page does not apply `pricing.set`, so {listing(pricing.set)} will not follow a price.")


def _page(data: dict[str, Any], forecaster: MarketForecaster, notes: list[str]) -> str:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script = script_of("main.js")
    return environment.from_string((_ASSETS / "page.html").read_text("utf-8")).render(
        data=data,
        script=script,
        digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        style="".join(
            (_ASSETS / f"{name}.css").read_text("utf-8") for name in ("base", "totals", "charts", "shelf", "phone")
        ),
        summary=forecaster.fit.summary,
        trustworthy=forecaster.trustworthy,
        warnings=forecaster.warnings,
        doubts=forecaster.doubts,
        notes=notes,
        version=version("cpc"),
    )
