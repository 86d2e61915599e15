"""The draws of tastes that `predict` uses, packed for the page without anything that singles out a person."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from cpc.arrays import Floats, Ints
from cpc.errors import listing
from cpc.forecast.markets.forecaster import MarketForecaster
from cpc.model.rules.nested import NestedRule
from cpc.report.what_if.formulas import BeyondThePageError, Translator, for_json
from cpc.report.what_if.terms import PageTerm

FEWEST_PEOPLE = 5
_MOST_KINDS = 64
_WIDTHS = {4: 600_000, 2: 1_900_000}
"""The bytes for each number, and the most bytes of draws that may be so wide. Beyond these, a number has one."""


def traits_of(terms: Sequence[PageTerm]) -> list[int]:
    """List the traits by which the terms tell shoppers apart."""
    return sorted({step.value for term in terms for step in term.step.walk() if step.op == "trait"})


def tastes_for_page(forecaster: MarketForecaster, translator: Translator, terms: Sequence[PageTerm]) -> dict[str, Any]:
    """Return the draws in order of segment and kind of shopper, with a coefficient for each of the terms."""
    dataset, tastes, rule = forecaster.target, forecaster.shoppers.tastes, forecaster.model.rule
    kinds, kind_of = _kinds(forecaster, translator, terms)
    n_draws = tastes.weights.shape[1]
    occasion, draw = np.divmod(np.arange(dataset.occasions.height * n_draws), n_draws)
    group = draw // (n_draws // tastes.n_segments) * len(kinds) + kind_of[dataset.person_of[occasion]]
    order = np.argsort(group, kind="stable")
    occasion, draw, group, person = occasion[order], draw[order], group[order], dataset.person_of[occasion[order]]

    weights = tastes.weights[person, draw] * dataset.demand_weight[occasion]
    weights /= weights.sum()
    coefficients = [sum(tastes.coefficients[person, k, draw] * own[person] for k, own in term.parts) for term in terms]
    places = range(rule.first_place, rule.first_place + len(rule.nests)) if isinstance(rule, NestedRule) else ()
    size = sum(len(values) for values in map(np.asarray, coefficients) if not _is_constant(values))
    width = next((width for width, most in _WIDTHS.items() if size * width <= most), 1)
    names, starts, counts = np.unique(group, return_index=True, return_counts=True)
    numbered = forecaster.spec.markets[dataset.name].availability is not None
    return {
        "segments": np.bincount(group // len(kinds), weights).tolist(),
        "kinds": [[*map(for_json, kind)] for kind in kinds],
        "groups": [
            {"segment": name // len(kinds), "kind": name % len(kinds), "start": start, "end": start + count}
            for name, start, count in zip(names.tolist(), starts.tolist(), counts.tolist(), strict=True)
        ],
        "coefficients": [packed(np.asarray(values), width) for values in coefficients],
        "nests": [packed(tastes.coefficients[person, k, draw], 4) for k in places],
        "weights": packed(weights, 4),
        "numbers": packed(occasion * float(numbered), 4),
    }


def packed(values: Floats, width: int) -> dict[str, Any]:
    """Give each number `width` bytes. Under 4, steps are finest near the median, so that a long tail costs little."""
    if _is_constant(values):
        return {"width": 0, "centre": float(values[0])}
    if width == 4:
        return {"width": 4, "centre": 0, "bytes": base64.b64encode(values.astype("<f4").tobytes()).decode()}
    centre = float(np.median(values))
    spread = float(np.median((gaps := np.abs(values - centre))[gaps > 0]))
    squeezed = np.arcsinh((values - centre) / spread)
    low, step = float(squeezed.min()), float(np.ptp(squeezed)) / (256**width - 1)
    text = base64.b64encode(np.rint((squeezed - low) / step).astype(f"<u{width}").tobytes()).decode()
    return {"width": width, "centre": centre, "spread": spread, "low": low, "step": step, "bytes": text}


def _is_constant(values: Floats) -> bool:
    return bool(np.ptp(values) <= 1e-12 * np.abs(values).max())


def _kinds(forecaster: MarketForecaster, translator: Translator, terms: Sequence[PageTerm]) -> tuple[list[tuple], Ints]:
    """The distinct values of the traits, and each shopper's place among them. Each must stand for several people."""
    people, traits = translator.people, traits_of(terms)
    if not traits:
        return [()], np.zeros(people.height, int)
    rows = pl.DataFrame({str(k): translator.traits[k] for k in traits}).select(pl.all().cast(pl.String)).rows()
    distinct = {row: place for place, row in enumerate(dict.fromkeys(rows))}
    kind_of = np.array([distinct[row] for row in rows])

    evidence = forecaster.market.sample.evidence.datasets[forecaster.market.source]
    stored = pl.DataFrame(evidence.people, strict=False).with_columns(pl.Series("#count", evidence.counts))
    columns = [name for name in evidence.people if name in people.columns and not name.startswith("#")]
    shoppers = people.select(*columns, pl.Series("#kind", kind_of)).unique()
    counts = stored.join(shoppers, on=columns, nulls_equal=True).group_by("#kind").agg(pl.col("#count").sum())
    fewest = counts["#count"].to_numpy().min()
    if fewest < FEWEST_PEOPLE or len(distinct) > _MOST_KINDS:
        names = listing(dict.fromkeys(repr(term.name) for term in terms if traits_of([term])))
        cause = f"one of which is only {fewest:g} of the people" if fewest < FEWEST_PEOPLE else "which are too many"
        raise BeyondThePageError(
            f"{names}: it would have to tell {len(distinct):,} kinds of shoppers apart, {cause}. It holds at most "
            f"{_MOST_KINDS} kinds, each of at least {FEWEST_PEOPLE} people, so group the people's values"
        )
    return [tuple(None if text is None else float(text) for text in row) for row in distinct], kind_of
