"""Random tastes: coefficients that are normal, or the exponential of a normal, across people."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints, Keys
from cpc.data.choices import Choices
from cpc.model.nodes import Belief, ChoiceRule, Draws, MovingSample, People, Posterior, TasteSample
from cpc.model.parameters import ParameterGroup
from cpc.model.tastes import quadratics
from cpc.model.tastes.points import points
from cpc.model.tastes.proposal import Normal, Points, Proposal, Quadratic, normalised
from cpc.model.tastes.spreads import Deviations

# Quadratics are fitted on draws of their own: scoring on those would overstate the log-likelihood.
_FITTING_DRAWS = (Draws(64, stream=1_001), Draws(128, stream=1_002), Draws(256, stream=1_003))
_LEAST_DEVIATION = 0.4
"""In units of utility. Nearer zero, refitting a quadratic would turn noise into curvature."""


@dataclass(frozen=True)
class RandomTastes:
    """beta = scale * (mean + S u), with u standard normal. Draws are placed on the latent normal b = beta."""

    spread: Deviations
    random: Ints
    """The random coefficients, among all K."""
    units: Floats
    """(K,)"""
    integrated: Ints
    """The dimensions of u that matter in the data at hand."""

    simulated = True
    learns = True

    @property
    def parameters(self) -> list[ParameterGroup]:
        return [self.spread]

    @property
    def block_size(self) -> tuple[int, int]:
        return max(8, 1_000 // len(self.units)), 4_096

    def describe(self) -> str:
        return f"random: {len(self.random)} normal"

    def restricted_to(self, occurring: Bools) -> Self:
        rows, columns = self.spread.entries
        return replace(self, integrated=np.unique(columns[occurring[self.random[rows]]]))

    def live_inputs(self, occurring: Bools) -> Bools:
        return np.concatenate([occurring, occurring[self.random[self.spread.entries[0]]], [True]])

    def posterior(
        self, rule: ChoiceRule, people: People, inputs: Floats, previous: Posterior | None = None
    ) -> Posterior:
        likelihood = _LatentLikelihood(self, rule, people.choices)
        prior, random = self._widened(self.prior(inputs)), self.random[self.integrated]
        if isinstance(previous, _Posterior):
            quadratic, rounds = previous.quadratic, _FITTING_DRAWS[1:2]
        else:
            quadratic, rounds = quadratics.at_mode(likelihood, prior, random), _FITTING_DRAWS[:]
        for draws in rounds:
            chunks = points(people.keys, len(random), draws, heavy=True)
            quadratic = quadratics.refit(quadratic, likelihood, prior, random, chunks)
        return _Posterior(self, likelihood, people.keys, inputs, quadratic)

    def population(self, people: People, inputs: Floats) -> Belief:
        return _Unweighted(self, people.keys, inputs, self.prior)

    def at_mode(self, rule: ChoiceRule, people: People, inputs: Floats, identified: Bools) -> Belief:
        known = identified[self.random]
        order = np.argsort(~known, kind="stable")

        def split(inputs: Floats) -> tuple[Normal, Floats]:
            """The prior of the identified coefficients, and the factor of the others given those."""
            prior = self.prior(inputs)
            factor = prior.factor[:, :, order]
            factor = factor @ np.linalg.qr(factor[0, self.random[order]].T)[0]
            return Normal(prior.mean, factor[:, :, : known.sum()]), factor[:, :, known.sum() :]

        likelihood = _LatentLikelihood(self, rule, people.choices)
        mode = quadratics.find_mode(likelihood, split(inputs)[0], tolerance=1e-10)[0]
        tangent = quadratics.tangent(likelihood, mode, self.units)

        def normal(inputs: Floats) -> Normal:
            prior, rest = split(inputs)
            return Normal(Proposal(prior, tangent).to_latent[:, :, -1:], rest)

        return _Unweighted(self, people.keys, inputs, normal)

    def prior(self, inputs: Floats) -> Normal:
        """The distribution of the latent tastes."""
        size, scale = len(self.units), np.exp(inputs[:, -1:])
        factor = np.zeros((len(inputs), size, len(self.integrated)))
        used, rows, columns = self._entries
        factor[:, rows, columns] = inputs[:, size + used] * scale
        return Normal((inputs[:, :size] * scale)[:, :, None], factor)

    def pull_back(self, inputs: Floats, gradient: Normal) -> Floats:
        """A gradient in the prior's mean and factor, as one in the inputs."""
        size, scale = len(self.units), np.exp(inputs[:, -1:])
        used, rows, columns = self._entries
        result = np.zeros(inputs.shape)
        result[:, :size] = gradient.mean[:, :, 0] * scale
        result[:, size + used] = gradient.factor[:, rows, columns] * scale
        result[:, -1] = (result * inputs).sum(axis=1)
        return result

    def mean(self, inputs: Floats) -> Floats:
        return self.prior(inputs).mean[:, :, 0]

    def coefficients(self, latent: Floats) -> Floats:
        return latent

    @cached_property
    def _entries(self) -> tuple[Ints, Ints, Ints]:
        """The spread parameters that matter here, and their rows and columns in the factor."""
        rows, columns = self.spread.entries
        used = np.flatnonzero(np.isin(columns, self.integrated) & np.isin(rows, self.integrated))
        return used, self.random[rows[used]], np.searchsorted(self.integrated, columns[used])

    def _widened(self, prior: Normal) -> Normal:
        rows, columns = self.random[self.integrated], np.arange(len(self.integrated))
        factor, diagonal = prior.factor.copy(), prior.factor[:, rows, columns]
        factor[:, rows, columns] = np.copysign(
            np.maximum(np.abs(diagonal), _LEAST_DEVIATION * self.units[rows]), diagonal
        )
        return Normal(prior.mean, factor)


@dataclass(frozen=True)
class _LatentLikelihood:
    tastes: RandomTastes
    rule: ChoiceRule
    choices: Choices

    def values(self, latent: Floats) -> Floats:
        return self.rule.log_likelihood(self.choices, self.tastes.coefficients(latent))

    def with_gradient(self, latent: Floats) -> tuple[Floats, Floats]:
        return self.rule.with_gradient(self.choices, self.tastes.coefficients(latent))


@dataclass(frozen=True)
class _Posterior:
    tastes: RandomTastes
    likelihood: _LatentLikelihood
    keys: Keys
    inputs: Floats
    quadratic: Quadratic

    def log_likelihood(self, inputs: Floats, draws: Draws) -> Floats:
        proposal = self._proposal(self.tastes.prior(inputs), draws)
        log_total = np.full(len(inputs), -np.inf)
        for chunk in self._points(draws):
            log_total = np.logaddexp(log_total, normalised(self._log_weights(proposal, chunk))[1])
        return log_total - np.log(draws.count)

    def with_gradient(self, inputs: Floats, draws: Draws) -> tuple[Floats, Floats]:
        proposal = self._proposal(self.tastes.prior(inputs), draws)
        moments = proposal.moments(self.likelihood, self._points(draws))
        return moments.log_total - np.log(draws.count), self.tastes.pull_back(
            inputs, proposal.pull_back(moments)
        )

    def sample(self, draws: Draws) -> TasteSample:
        return self.following(draws)(self.inputs)

    def following(self, draws: Draws) -> MovingSample:
        """The draws move with the inputs; the weights, which only mend the quadratic's misfit, stay."""
        proposal = self._proposal(self.tastes.prior(self.inputs), draws)
        chunks = list(self._points(draws))
        weights = normalised(np.hstack([self._log_weights(proposal, chunk) for chunk in chunks]))[0]
        z = np.concatenate([z for z, _ in chunks], axis=2)
        tastes, quadratic = self.tastes, self.quadratic  # not self, which would keep the choices in memory

        def sample(inputs: Floats) -> TasteSample:
            return TasteSample(
                tastes.coefficients(Proposal(tastes.prior(inputs), quadratic).to_latent @ z), weights
            )

        return sample

    def _log_weights(self, proposal: Proposal, chunk: Points) -> Floats:
        latent, log_ratio = proposal.place(chunk)
        return self.likelihood.values(latent) + log_ratio

    def _proposal(self, prior: Normal, draws: Draws) -> Proposal:
        return Proposal(prior, Quadratic.flat(*prior.mean.shape[:2]) if draws.plain else self.quadratic)

    def _points(self, draws: Draws) -> Iterator[Points]:
        return points(self.keys, len(self.tastes.integrated), draws, heavy=not draws.plain)


@dataclass(frozen=True)
class _Unweighted:
    """Latent tastes that are exactly normal."""

    tastes: RandomTastes
    keys: Keys
    inputs: Floats
    normal: Callable[[Floats], Normal]

    def sample(self, draws: Draws) -> TasteSample:
        return self.following(draws)(self.inputs)

    def following(self, draws: Draws) -> MovingSample:
        dimensions = self.normal(self.inputs).factor.shape[2]
        z = np.concatenate([z for z, _ in points(self.keys, dimensions, draws, heavy=False)], axis=2)
        weights = np.full((len(z), draws.count), 1 / draws.count)

        def sample(inputs: Floats) -> TasteSample:
            normal = self.normal(inputs)
            latent = np.concatenate([normal.factor, normal.mean], axis=2) @ z
            return TasteSample(self.tastes.coefficients(latent), weights)

        return sample
