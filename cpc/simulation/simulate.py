"""`simulate`: choices drawn forward over many weeks, with or without a scenario."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Bools, Floats
from cpc.data.columns import WEIGHT
from cpc.errors import InputError, suggest
from cpc.estimation.results.fit import Fit
from cpc.forecast.forecaster import Forecaster, forecasting
from cpc.forecast.result import Result, made_from
from cpc.forecast.validation.incidence import weeks_of
from cpc.io.atomic_write import Content
from cpc.progress import SILENT, Progress
from cpc.simulation.export import simulated_files
from cpc.simulation.replications import Replications, replicate
from cpc.simulation.window import Window, resolve_window
from cpc.spec.datasets import ESTIMATION
from cpc.spec.decisions import Conditioning
from cpc.spec.schema import SpecLike

_BAND = (0.05, 0.95)


@dataclass(frozen=True, kw_only=True)
class Simulation(Result):
    """The result of `simulate`: units by week, a scenario's effects, and one replication as tables."""

    scenario: str | None
    replications: int
    seed: int
    weeks: pl.DataFrame
    """Units by time, for the `category`, a scenario's `edited` products and each `product`."""
    effects: pl.DataFrame | None
    """What a scenario adds `during` its edits, `after` them, and `net`."""
    tables: Mapping[str, Content] = field(repr=False)
    """The first replication, and a spec for it."""

    def _fields(self) -> dict[str, Any]:
        effects = None if self.effects is None else self.effects.to_dicts()
        plain = {name: getattr(self, name) for name in ("scenario", "replications", "seed")}
        return plain | {"effects": effects, "weeks": self.weeks.to_dicts()}

    def _files(self) -> dict[str, Content]:
        tables = {f"simulated/{name}": content for name, content in self.tables.items()}
        return {"simulation.csv": self.weeks, "effects.csv": self.effects, **tables}


def simulate(
    fit: Fit,
    spec: SpecLike | None = None,
    *,
    scenario: str | None = None,
    period: str | None = None,
    replications: int = 100,
    seed: int | None = None,
    tastes: Conditioning | None = None,
    threads: int | None = None,
    progress: Progress = SILENT,
) -> Simulation:
    """Redraw the choices of the files' occasions from the start of `period`: the scenario's, or else the first."""
    if replications < 1:
        raise InputError("A simulation needs at least one replication.")
    with forecasting(fit, spec, threads, progress) as forecaster:
        seed, drawn = forecaster.spec.estimation.seed if seed is None else seed, []
        for window in _windows(forecaster, scenario, period):
            conditioning = tastes or ("population" if window.periods[0] == ESTIMATION else "posterior")
            drawn.append((window, replicate(forecaster, window, conditioning, replications, seed)))
        if not drawn:
            raise InputError(f"There is nothing to simulate. {' '.join(forecaster.warnings)} Name another --period.")
        weighted = any((window.dataset.occasions[WEIGHT] != 1).any() for window, _ in drawn)
        if weighted and forecaster.spec.estimation.weights is None:
            forecaster.warn(
                "The bands take each weighted person as one, who chooses once for all whom they stand for. If the "
                "weights count people, the bands are too wide: say which they are with `estimation.weights`."
            )
        if replications < 20:
            forecaster.warn("There are no bands, which need at least 20 replications.")
        return Simulation(
            scenario=scenario,
            replications=replications,
            seed=seed,
            weeks=pl.concat([_weeks(*part) for part in drawn], how="vertical_relaxed"),
            effects=None if scenario is None else _effects(forecaster, *drawn[0]),
            tables=simulated_files(forecaster.spec, [(window, found.first) for window, found in drawn]),
            made_from=made_from(
                fit,
                forecaster.spec,
                "simulate",
                scenario=scenario,
                period=period,
                replications=replications,
                seed=seed,
                tastes=tastes,
            ),
            warnings=forecaster.warnings,
            notes=forecaster.notes,
            trustworthy=forecaster.trustworthy,
        )


def _windows(forecaster: Forecaster, scenario: str | None, period: str | None) -> list[Window]:
    target = forecaster.target
    edited = None if scenario is None else forecaster.counterfactual(scenario)
    datasets = [target] if edited else list(forecaster.sample.datasets.values())
    known = list(dict.fromkeys(name for dataset in datasets for name in dataset.periods))
    if period is not None and period not in known:
        raise InputError(f"--period: '{period}' is not a period that is fitted or forecast. {suggest(period, known)}")
    if edited and period and known.index(period) > known.index(edited.period):
        raise InputError(
            f"--period: '{period}' comes after the scenario's, '{edited.period}'. Start no later than that."
        )
    first = period or (edited and edited.period)
    found = (
        resolve_window(forecaster, d, first or next(iter(d.periods)), edited)
        for d in datasets
        if first in (None, *d.periods)
    )
    return [window for window in found if window and (not edited or edited.period in window.periods)]


def _groups(window: Window, found: Replications) -> Iterator[tuple[str, str | None, Bools]]:
    """Each with its kind, its product and its place among the products."""
    names = np.array(found.products)
    if window.edited and window.edited.products:
        yield "edited", None, np.isin(names, window.edited.products)
    yield "category", None, found.inside
    yield from (("product", name, names == name) for name in found.products)


def _weeks(window: Window, found: Replications) -> pl.DataFrame:
    tables = []
    for kind, product, members in _groups(window, found):
        units, *baseline = found.swings[..., members].sum(axis=3)
        figures = _with_band("units", units) | {"actual": found.actual[:, members].sum(axis=1)}
        if baseline:
            figures |= {"baseline": baseline[0].mean(axis=0)} | _with_band("change", units - baseline[0])
        labels = {"dataset": pl.lit(window.dataset.name), "kind": pl.lit(kind), "product": pl.lit(product, pl.String)}
        tables.append(
            pl.DataFrame({"time": found.times, **figures}).select(*(v.alias(k) for k, v in labels.items()), pl.all())
        )
    return pl.concat(tables).fill_nan(None)


def _effects(forecaster: Forecaster, window: Window, found: Replications) -> pl.DataFrame:
    assert window.edited is not None
    assert found.baseline is not None
    touched = window.occasions[np.isin(window.dataset.shelf_of[window.occasions], window.edited.shelves)]
    edited = np.flatnonzero(found.times.is_in(weeks_of(window.dataset, touched).implode(), nulls_equal=True))
    if not len(edited):
        forecaster.warn("The scenario changes no shelf that anybody visits.")
    first, end = (edited[0], edited[-1] + 1) if len(edited) else (0, len(found.times))
    if end == len(found.times) > 1:
        forecaster.warn(
            "The scenario lasts to the end of the data, so no dip can follow it. End it sooner with `where`."
        )
    rows = []
    for kind, product, members in _groups(window, found):
        for stage, times in {"during": slice(first, end), "after": slice(end, None), "net": slice(first, None)}.items():
            units, baseline = (view[:, times][:, :, members].sum(axis=(1, 2)) for view in (found.units, found.baseline))
            swing, steady = found.swings[:, :, times][..., members].sum(axis=(2, 3))
            change, count = units - baseline, len(units)
            figures = {"baseline": baseline.mean(), **_with_band("change", swing - steady)}
            figures["simulation_error"] = change.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
            rows.append({"kind": kind, "product": product, "stage": stage} | {k: float(v) for k, v in figures.items()})
    return pl.DataFrame(rows, schema_overrides={"product": pl.String}).fill_nan(None)


def _with_band(name: str, values: Floats) -> dict[str, Floats]:
    """The mean over the replications, and the range that holds 90% of them."""
    lower, upper = np.quantile(values, _BAND, axis=0) + (0.0 if len(values) >= 20 else np.nan)
    return {name: values.mean(axis=0), f"{name}_lower_90": lower, f"{name}_upper_90": upper}
