"""Rank-normalised split R-hat and effective sample sizes (Vehtari and others 2021), for all parameters at once."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtri

from cpc.arrays import Floats

MOST_RHAT, LEAST_ESS = 1.01, 400.0
_TAILS = (0.05, 0.95)
_CELLS = 2**20


@dataclass(frozen=True)
class Diagnostics:
    """A value for each parameter."""

    rhat: Floats
    ess: Floats
    """In the bulk."""
    ess_tail: Floats

    @classmethod
    def of(cls, draws: Floats) -> Self:
        """Diagnose draws (parameters, chains, iterations)."""
        parts = np.array_split(draws, -(-draws.size // _CELLS))
        return cls(*np.hstack([_diagnose(part) for part in parts if len(part)]))

    @property
    def shortfall(self) -> float:
        """About how many times as long the chains must be. They have converged if this is at most 1."""
        return float(self.shortfalls.max())

    @property
    def shortfalls(self) -> Floats:
        """The same for each parameter."""
        return np.maximum((self.rhat**2 - 1) / (MOST_RHAT**2 - 1), LEAST_ESS / np.minimum(self.ess, self.ess_tail))


def _diagnose(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    split = np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)
    pooled = split.reshape(len(split), -1)
    median, *ends = np.quantile(draws.reshape(len(draws), -1), (0.5, *_TAILS), axis=1)[:, :, None, None]
    bulk, folded = (
        _normal_scores(own).reshape(split.shape) for own in (pooled, np.abs(split - median).reshape(pooled.shape))
    )
    tail = np.minimum(*(_effective_size(1.0 * (split <= end)) for end in ends))
    # A chain that never moved has no variance, and has not converged.
    return np.array(
        [np.nan_to_num(np.maximum(_rhat(bulk), _rhat(folded)), nan=99.0, posinf=99.0), _effective_size(bulk), tail]
    )


def _normal_scores(values: Floats) -> Floats:
    """A rejected move repeats a draw, and such ties share their mean rank."""
    count, order = values.shape[1], np.argsort(values, axis=1)
    ordered, places = np.take_along_axis(values, order, axis=1), np.arange(count)
    begins = np.diff(ordered, axis=1, prepend=-np.inf) > 0
    first = np.maximum.accumulate(places * begins, axis=1)
    last = count - 1 - np.maximum.accumulate(places * np.roll(begins, -1, axis=1)[:, ::-1], axis=1)[:, ::-1]
    scores = np.empty(values.shape)
    table = ndtri((np.arange(2 * count - 1) / 2 + 1 - 3 / 8) / (count + 1 / 4))
    np.put_along_axis(scores, order, table[first + last], axis=1)
    return scores


def _rhat(chains: Floats) -> Floats:
    length, within = chains.shape[2], chains.var(axis=2, ddof=1).mean(axis=1)
    with np.errstate(all="ignore"):
        return np.sqrt((length - 1) / length + chains.mean(axis=2).var(axis=1, ddof=1) / within)


def _effective_size(chains: Floats) -> Floats:
    """By Geyer's initial monotone sequence of autocorrelations."""
    _, count, length = chains.shape
    means, padded = chains.mean(axis=2, keepdims=True), 1 << (2 * length - 1).bit_length()
    spectrum = np.fft.rfft(chains - means, padded)
    covariances = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1))[:, : length // 2 * 2] / length
    within, total = covariances[:, :1] * length / (length - 1), covariances[:, :1] + means.var(axis=1, ddof=1)
    with np.errstate(all="ignore"):
        correlations = np.nan_to_num(1 - (within - covariances) / total, nan=1.0)
    correlations[:, 0] = 1.0
    pairs = np.minimum.accumulate(correlations[:, ::2] + correlations[:, 1::2], axis=1).clip(0.0)
    # The even correlation that follows them steadies the estimate for chains that alternate.
    following = np.take_along_axis(np.pad(correlations, ((0, 0), (0, 1))), 2 * (pairs > 0).sum(axis=1)[:, None], 1)
    time = 2 * pairs.sum(axis=1) - 1 + following[:, 0].clip(0.0)
    return count * length / np.maximum(time, 1 / np.log10(count * length))
