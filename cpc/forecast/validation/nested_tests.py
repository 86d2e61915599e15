"""Tests of each fit against those that contain it."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
import scipy

from cpc.errors import InputError
from cpc.estimation.results.fingerprint import checked_sample
from cpc.estimation.results.fit import Fit, current_spec
from cpc.estimation.sample import Sample
from cpc.estimation.selection.restrictions import Restrictions, obstacle, restrictions, same_choices
from cpc.estimation.weights import are_frequencies, is_weighted


@dataclass
class Tests:
    rows: list[tuple[str, str, float, int, float, str]] = field(default_factory=list)
    """The restricted run, the general one, the statistic, its degrees of freedom, its p-value and its kind."""
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def nested_tests(fits: Mapping[str, Fit]) -> Tests:
    """Test each pair of fits to the same choices in which one is a special case of the other, or say why not."""
    tests, samples = Tests(), dict[str, Sample]()
    for name, fit in fits.items():
        with suppress(InputError):  # The forecasts say what is wrong with its files.
            samples[name] = checked_sample(fit, current_spec(fit))[1]
    if any(is_weighted(sample) and not fits[name].spec.estimation.weights for name, sample in samples.items()):
        tests.warnings.append(
            "AIC, BIC and likelihood ratios grow with the scale of the weights, so they hold only if the weights count "
            "people. Say which kind they are with `estimation.weights: frequency` or `sampling`, and fit again."
        )
    for pair in combinations(fits, 2):
        restricted, general = sorted(pair, key=lambda name: fits[name].summary.n_parameters)
        small, large = fits[restricted], fits[general]
        if not (same_choices(small, large) and small.converged and large.converged):
            continue
        both = (samples[restricted], samples[general]) if samples.keys() >= set(pair) else None
        is_sampled = small.summary.sampling or large.summary.sampling
        reason = "a Bayesian fit has no maximum" if is_sampled else obstacle(small, large)
        if found := None if reason else restrictions(small, large, both):
            weighted = general not in samples or is_weighted(samples[general])
            sampled = weighted and not all(are_frequencies(fit.spec.estimation) for fit in (small, large))
            sampled |= any(fit.spec.estimation.cluster_by for fit in (small, large))
            reason = _test(tests, restricted, general, fits, found, sampled=sampled)
        elif not reason:
            reason = "neither is known to be a special case of the other"
        if reason:
            tests.notes.append(f"There is no test of '{restricted}' against '{general}': {reason}.")
    tests.rows.sort(key=lambda row: [list(fits).index(name) for name in row[:2]])
    return tests


def _test(
    tests: Tests, restricted: str, general: str, fits: Mapping[str, Fit], found: Restrictions, *, sampled: bool
) -> str | None:
    """Add the test, or return the reason why there is none. Sampling weights and shocks leave only Wald's."""
    small, large, pair = fits[restricted], fits[general], f"'{restricted}' against '{general}'"
    assert large.log_likelihood is not None and small.log_likelihood is not None
    statistic, errors = (
        2 * (large.log_likelihood - small.log_likelihood),
        (own.summary.simulation_error for own in (small, large)),
    )
    if statistic < -6 * math.hypot(*filter(None, errors)) - 1e-6:
        tests.warnings.append(
            f"'{general}' fits worse than '{restricted}', which it contains: it stopped at a local maximum."
        )
        return None
    if sampled:
        if not set(small.spec.estimation.cluster_by) <= set(large.spec.estimation.cluster_by):
            return f"with shared shocks it needs `estimation.cluster_by` in '{general}' too"
        if large.covariance is None or (
            are_frequencies(large.spec.estimation) and not large.spec.estimation.cluster_by
        ):
            return f"under sampling weights it needs robust errors in '{general}'"
        gaps, covariance = found.rows @ [*large.estimates.values()] - found.values, large.covariance.array
        variance = found.rows @ covariance @ found.rows.T
        if not (np.diag(variance) > 0).all():
            return "the Wald test needs standard errors, and some parameter is on the boundary"
        statistic = float(gaps @ np.linalg.lstsq(variance, gaps)[0])
    freed = large.summary.n_parameters - small.summary.n_parameters
    statistic = max(statistic, 0.0)  # A small negative one is simulation error.
    p_value = float(scipy.special.chdtrc(freed, statistic))
    tests.rows.append((restricted, general, statistic, freed, p_value, "Wald" if sampled else "likelihood ratio"))
    if found.at_limits:
        tests.warnings.append(f"The test of {pair} is conservative: it tests parameters at their limits.")
    if large.summary.selection:
        tests.warnings.append(f"The test of {pair} ignores that the shifters were chosen on these data.")
    return None
