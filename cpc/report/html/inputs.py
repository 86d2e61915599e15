"""All that a report draws on: the fit, the results that its run folder holds, and the forecasts scored afresh."""

from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import polars as pl
from pydantic import TypeAdapter, ValidationError

from cpc.check import stages
from cpc.data.casts import as_labels
from cpc.decide.pricing.optimize import optimize_price
from cpc.errors import InputError, SpecError
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.results.fit import Fit
from cpc.estimation.results.importance import importance
from cpc.estimation.results.records import Importance
from cpc.estimation.selection.pooling import unpooled_coefficients
from cpc.forecast.forecaster import forecasting
from cpc.forecast.inquiry import Inquiry
from cpc.forecast.predict import predict
from cpc.forecast.prediction import Prediction
from cpc.forecast.result import checksum_of, made_from, read_records
from cpc.forecast.validation.calibration import Calibration, calibrate
from cpc.forecast.validation.validate import Validation, score_cells
from cpc.progress import Progress
from cpc.spec.datasets import ESTIMATION
from cpc.spec.schema import Spec


@dataclass
class ReportInputs:
    fit: Fit
    spec: Spec
    results: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By command, what `--json` printed."""
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By command, what it was made from."""
    market: Prediction | None = None
    validation: Validation | None = None
    tracking: Calibration | None = None
    apart: pl.DataFrame | None = None
    importance: list[Importance] = field(default_factory=list)
    strangers: bool = True
    """Whether most of the target's people are in no fitted dataset."""
    stages: dict[str, list[str]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def notes(self) -> list[str]:
        """What the fit, the validation and the results assumed."""
        theirs = [note for result in self.results.values() for note in result.get("notes", ())]
        fresh = [note for result in (self.validation, self.market) if result for note in result.notes]
        return list(dict.fromkeys([*self.fit.summary.notes, *fresh, *theirs]))

    @property
    def trustworthy(self) -> bool:
        return self.fit.converged is not False and all(result["trustworthy"] for result in self.results.values())

    @property
    def newcomers(self) -> list[str]:
        """The products first offered after estimation, the best seller first."""
        weeks = None if self.tracking is None else self.tracking.weeks
        old = set() if weeks is None else set(weeks.filter(period=ESTIMATION)["product"])
        return [name for name in self.best_sellers if name not in old] if old else []

    @property
    def best_sellers(self) -> list[str]:
        if self.tracking is None:
            return []
        units = self.tracking.weeks.group_by("product").agg(pl.col("actual").sum().round(6))
        return units.sort(-pl.col("actual"), "product")["product"].to_list()


def gather(
    fit: Fit, spec: Spec, folder: Path, threads: int | None, progress: Progress, market: str | None = None
) -> ReportInputs:
    """With a `market`, results for any other shelves are left out."""
    found, shown = ReportInputs(fit, spec, warnings=list(fit.warnings)), market or spec.priced_market
    checksum, now = cache(partial(checksum_of, spec)), made_from(fit, spec, market=shown)
    found.importance = [row for row in fit.summary.importance if row.dataset]
    for command, record in read_records(folder).items():
        then = record["made_from"]
        if market not in (None, own := then["options"].get("market")):
            continue
        if then["fit"] != now["fit"]:
            found.warnings.append(f"The result of `cpc {command}` is of an earlier fit, and is left out. Run it again.")
            continue
        if then["overrides"] == now["overrides"] and checksum(own) not in (None, then.get("data", checksum(own))):
            found.warnings.append(f"The result of `cpc {command}` is of earlier data, and is left out. Run it again.")
            continue
        found.results[command], found.settings[command] = record["result"], then
        if then["overrides"] == now["overrides"] and not _asks_the_same(then["questions"], spec):
            found.warnings.append(f"The spec's questions have changed since `cpc {command}` was run. Run it again.")
    try:
        _from_the_data(found, threads, progress)
    except InputError as error:
        found.warnings.append(f"The forecasts could not be checked against the data. {error}")
    if shown:
        found.market = predict(fit, spec, market=shown, threads=threads, progress=progress)
        found.warnings += found.market.warnings
    if (found.validation or shown) and spec.pricing and "optimize-price" not in found.results:
        try:
            prices = optimize_price(fit, spec, market=shown, threads=threads, progress=progress)
            found.results["optimize-price"] = prices.to_dict()
            found.settings["optimize-price"] = now
        except InputError as error:
            found.warnings.append(f"There is no price. {error}")
    theirs = [warning for result in found.results.values() for warning in result["warnings"]]
    found.warnings = list(dict.fromkeys([*found.warnings, *theirs]))
    return found


def _asks_the_same(questions: dict[str, Any], spec: Spec) -> bool:
    """Tell whether a result's questions are the spec's. A key that an older result lacks has its default."""
    try:
        then = {
            name: TypeAdapter[Any](Spec.model_fields[name].rebuild_annotation()).validate_python(asked)
            for name, asked in questions.items()
        }
    except (KeyError, ValidationError, SpecError):
        return False
    return _without_folders(then) == _without_folders({name: getattr(spec, name) for name in questions})


def _without_folders(questions: dict[str, Any]) -> dict[str, Any]:
    """Reduce each market's file to its name. A result holds the absolute path, and a checksum covers the contents."""
    markets = {
        name: own.model_copy(update={"products": own.products.name}) if isinstance(own.products, Path) else own
        for name, own in questions.get("markets", {}).items()
    }
    return questions | {"markets": markets}


def _from_the_data(found: ReportInputs, threads: int | None, progress: Progress) -> None:
    fit, spec = found.fit, found.spec
    with forecasting(fit, spec, threads, progress) as forecaster:
        tracking = calibrate(inquiry := Inquiry(forecaster))
        found.validation = score_cells(inquiry, [forecaster.target])
        found.warnings += found.validation.warnings
        found.stages, found.tracking = stages(forecaster.model, forecaster.sample, spec), tracking()
        datasets, target = forecaster.sample.datasets, forecaster.target
        known = {person for name in spec.fitted for person in datasets[name].fitted_ids}
        found.strangers = "person" not in target.origins or (
            as_labels(target.people["person"]).is_in(known).sum() < target.people.height / 2
        )
        if not found.importance:  # An older fit ranks only the attributes with levels.
            model, sample, theta, summary = forecaster.model, forecaster.sample, forecaster.theta, fit.summary
            membership = Likelihood.at(theta, model, sample, forecaster.workers).membership(theta)
            found.importance = importance(model, sample, spec, membership, summary.parameters, summary.part_worths)
        found.apart = unpooled_coefficients(fit, spec, forecaster.sample, forecaster.workers)
