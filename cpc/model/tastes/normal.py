"""Random tastes: each person's coefficients are a draw from a population, and are integrated out.

The likelihood is equation 3 of docs/methods/model.md.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats, Keys
from cpc.kernels.simd.lanes import WIDTH
from cpc.model.protocols import (
    ChoiceRule,
    DrawFunction,
    Draws,
    People,
    Posterior,
    Scorer,
    TasteDistribution,
    TasteSample,
)
from cpc.model.tastes.distributions import NORMAL
from cpc.model.tastes.integration import laplace
from cpc.model.tastes.integration.importance import Normal, Points, Proposal, Quadratic, normalised
from cpc.model.tastes.integration.sobol import points
from cpc.model.tastes.underlying import LikelihoodOfNormal, UnderlyingNormal

# Quadratics are fitted on draws of their own: scoring on those would overstate the log-likelihood.
_FITTING_DRAWS = [Draws(64, stream=1_001), Draws(128, stream=1_002), Draws(256, stream=1_003)]


@dataclass(frozen=True)
class RandomTastes:
    """Tastes that are functions of a normal vector, integrated on draws that are placed for each person."""

    underlying: UnderlyingNormal

    simulated = True
    learns = True
    n_segments = 1

    @property
    def n_inputs(self) -> int:
        return len(self.underlying.units) + len(self.underlying.covariance.names) + 1

    @property
    def block_size(self) -> tuple[int, int]:
        return (2 if len(self.underlying.units) <= 32 else 1) * WIDTH, 32_768

    def describe(self) -> str:
        counts = Counter(self.underlying.distributions[k].name for k in self.underlying.random)
        kinds = [f"{counts[name]} {name}" for name in sorted(counts, key=lambda name: name != NORMAL.name)]
        return f"random, {self.underlying.covariance.adjective}: {' and '.join(kinds)}"

    def restricted_to(self, occurring: Bools) -> Self:
        return type(self)(self.underlying.restricted_to(occurring))

    def live_inputs(self, occurring: Bools) -> Bools:
        return np.concatenate(
            [occurring, occurring[self.underlying.random[self.underlying.covariance.entries[0]]], [True]]
        )

    def mean(self, inputs: Floats) -> Floats:
        return self.underlying.mean(inputs)

    def by_segment(self, inputs: Floats) -> TasteSample:
        return TasteSample(self.mean(inputs)[:, :, None], np.ones((len(inputs), 1)))

    def scorer(self, rule: ChoiceRule, people: People, inputs: Floats, previous: Scorer | None) -> Scorer:
        return rule.scorer(people.choices, people.keys, self.mean(inputs)[:, :, None], previous)

    def posterior(
        self, rule: ChoiceRule, people: People, inputs: Floats, previous: Posterior | None = None
    ) -> Posterior:
        earlier = previous.likelihood.scorer if isinstance(previous, _Posterior) else None
        likelihood = LikelihoodOfNormal(self.underlying, self.scorer(rule, people, inputs, earlier))
        prior, random = self.underlying.widened_prior(inputs), self.underlying.random[self.underlying.integrated]
        if isinstance(previous, _Posterior):
            quadratic, rounds = (
                previous.quadratic,
                [] if np.array_equal(inputs, previous.inputs) else _FITTING_DRAWS[1:2],
            )
        else:
            quadratic, rounds = laplace.at_mode(likelihood, prior, random), _FITTING_DRAWS
        for draws in rounds:
            chunks = points(people.keys, len(random), draws, heavy=True)
            quadratic = laplace.refit(quadratic, likelihood, prior, random, chunks)
        return _Posterior(self.underlying, likelihood, people.keys, inputs, quadratic)

    def population(self, people: People, inputs: Floats) -> TasteDistribution:
        return _ExactlyNormal(self.underlying, people.keys, inputs, self.underlying.prior)

    def at_mode(self, rule: ChoiceRule, people: People, inputs: Floats, identified: Bools) -> TasteDistribution:
        underlying = self.underlying
        known = np.pad(identified, (0, len(underlying.units) - len(identified)), constant_values=True)[
            underlying.random
        ]
        order = np.argsort(~known, kind="stable")

        def split(inputs: Floats) -> tuple[Normal, Floats]:
            """The prior of the identified coefficients, and the factor of the others given those."""
            prior = underlying.prior(inputs)
            factor = prior.factor[:, :, order]
            factor = factor @ np.linalg.qr(factor[0, underlying.random[order]].T)[0]
            return Normal(prior.mean, factor[:, :, : known.sum()]), factor[:, :, known.sum() :]

        likelihood = LikelihoodOfNormal(underlying, self.scorer(rule, people, inputs, None))
        mode = laplace.find_mode(likelihood, split(inputs)[0], tolerance=1e-10)[0]
        tangent = laplace.tangent(
            likelihood, mode, underlying.units, np.union1d(np.flatnonzero(underlying.scaled), underlying.random)
        )

        def normal(inputs: Floats) -> Normal:
            prior, rest = split(inputs)
            return Normal(Proposal(prior, tangent).to_latent[:, :, -1:], rest)

        return _ExactlyNormal(underlying, people.keys, inputs, normal)


@dataclass(frozen=True)
class _Posterior:
    underlying: UnderlyingNormal
    likelihood: LikelihoodOfNormal
    keys: Keys
    inputs: Floats
    quadratic: Quadratic

    def log_likelihood(self, inputs: Floats, draws: Draws) -> Floats:
        proposal = self._proposal(inputs, draws)
        chunks = [normalised(self._log_weights(proposal, chunk))[1] for chunk in self._points(draws)]
        return np.logaddexp.reduce(chunks, axis=0) - np.log(draws.count)

    def within_segments(self, inputs: Floats, draws: Draws) -> Floats:
        return self.log_likelihood(inputs, draws)[:, None]

    def with_gradient(self, inputs: Floats, draws: Draws) -> tuple[Floats, Floats]:
        proposal = self._proposal(inputs, draws)
        moments = proposal.moments(self.likelihood, self._points(draws))
        return moments.log_total - np.log(draws.count), self.underlying.pull_back(inputs, proposal.pull_back(moments))

    def sample(self, draws: Draws) -> TasteSample:
        return self.as_function(draws)(self.inputs)

    def as_function(self, draws: Draws) -> DrawFunction:
        """The draws move with the inputs; the weights, which only mend the quadratic's misfit, stay."""
        proposal, chunks = self._proposal(self.inputs, draws), list(self._points(draws))
        weights = normalised(np.hstack([self._log_weights(proposal, chunk) for chunk in chunks]))[0]
        z = np.concatenate([z for z, _ in chunks], axis=2)
        underlying, quadratic = self.underlying, self.quadratic  # not self, which would keep the choices in memory

        def sample(inputs: Floats) -> TasteSample:
            return TasteSample(
                underlying.coefficients(Proposal(underlying.prior(inputs), quadratic).to_latent @ z), weights
            )

        return sample

    def _log_weights(self, proposal: Proposal, chunk: Points) -> Floats:
        b, log_ratio = proposal.place(chunk)
        return self.likelihood.values(b) + log_ratio

    def _proposal(self, inputs: Floats, draws: Draws) -> Proposal:
        prior = self.underlying.prior(inputs)
        return Proposal(prior, Quadratic.flat(*prior.mean.shape[:2]) if draws.plain else self.quadratic)

    def _points(self, draws: Draws) -> Iterator[Points]:
        return points(self.keys, len(self.underlying.integrated), draws, heavy=not draws.plain)


@dataclass(frozen=True)
class _ExactlyNormal:
    underlying: UnderlyingNormal
    keys: Keys
    inputs: Floats
    normal: Callable[[Floats], Normal]

    def sample(self, draws: Draws) -> TasteSample:
        return self.as_function(draws)(self.inputs)

    def as_function(self, draws: Draws) -> DrawFunction:
        dimensions = self.normal(self.inputs).factor.shape[2]
        z = np.concatenate([z for z, _ in points(self.keys, dimensions, draws, heavy=False)], axis=2)
        weights = np.full((len(z), draws.count), 1 / draws.count)

        def sample(inputs: Floats) -> TasteSample:
            normal = self.normal(inputs)
            return TasteSample(self.underlying.coefficients(normal.factor @ z[:, :-1] + normal.mean), weights)

        return sample
