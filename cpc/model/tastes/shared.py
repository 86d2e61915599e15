"""One draw of tastes for a person who is in several datasets.

Their latent vector has the K tastes before any dataset's link, and then each of those datasets' shifts and log scales.
Only the first part is random, so the usual integration serves, on a likelihood that adds up the datasets.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints, aligned
from cpc.model.link import Link
from cpc.model.protocols import (
    ChoiceRule,
    DrawFunction,
    Draws,
    People,
    Scorer,
    TasteDistribution,
    TasteSample,
)
from cpc.model.tastes.distributions import NORMAL
from cpc.model.tastes.money import IN_UTILITY
from cpc.model.tastes.normal import RandomTastes
from cpc.model.tastes.underlying import LikelihoodOfNormal, UnderlyingNormal


@dataclass(frozen=True)
class View:
    """How one dataset sees the latent vector."""

    underlying: UnderlyingNormal
    shifted: Ints
    """The tastes that it shifts, and below, where those shifts are."""
    shifts: Ints
    scale: int | None

    def tastes(self, latent: Floats) -> Floats:
        """Return the dataset's own latent tastes, (n, K, R)."""
        own = aligned(len(latent), len(self.underlying.scaled), latent.shape[2])
        own[:] = latent[:, : own.shape[1]]
        own[:, self.shifted] += latent[:, self.shifts]
        if self.scale is not None:
            own[:, self.underlying.multiplied] *= np.exp(latent[:, self.scale, None])
            own[:, self.underlying.moved] += latent[:, self.scale, None]
        return own

    def pull_back(self, latent: Floats, own: Floats, by_own: Floats, gradient: Floats) -> None:
        """Add to the `gradient` in the latent vector what one in the dataset's `own` tastes gives."""
        if self.scale is not None:
            multiplied = self.underlying.multiplied
            gradient[:, self.scale] = (by_own * own)[:, multiplied].sum(axis=1) + by_own[:, self.underlying.moved].sum(
                axis=1
            )
            by_own[:, multiplied] *= np.exp(latent[:, self.scale, None])
        gradient[:, : own.shape[1]] += by_own
        gradient[:, self.shifts] = by_own[:, self.shifted]

    def coefficients(self, latent: Floats) -> Floats:
        return self.underlying.coefficients(self.tastes(latent))


@dataclass(frozen=True)
class SharedScorer:
    """The log-likelihood of people's choices in all the datasets, at their latent vectors."""

    views: Sequence[View]
    parts: Sequence[LikelihoodOfNormal]

    def log_likelihood(self, coefficients: Floats, draws: Draws) -> Floats:
        return np.sum(
            [part.values(view.tastes(coefficients)) for view, part in zip(self.views, self.parts, strict=True)], axis=0
        )

    def with_gradient(self, coefficients: Floats, draws: Draws) -> tuple[Floats, Floats]:
        total, gradient = np.zeros(coefficients.shape[::2]), np.zeros(coefficients.shape)
        for view, part in zip(self.views, self.parts, strict=True):
            values, by_own = part.with_gradient(own := view.tastes(coefficients))
            view.pull_back(coefficients, own, by_own, gradient)
            total += values
        return total, gradient


@dataclass(frozen=True)
class SharedTastes(RandomTastes):
    """Random tastes for people whose `shared` choices are in these datasets. Its samples are of the latent vector."""

    datasets: tuple[str, ...]
    views: Sequence[View]
    link: Link

    @classmethod
    def of(cls, tastes: RandomTastes, links: dict[str, Link]) -> Self:
        """Give each parameter that only one of the datasets' links has a place of its own in the latent vector."""
        underlying, first = tastes.underlying, next(iter(links.values()))
        size, common = (
            len(underlying.scaled),
            np.isin(first.parameter, reduce(np.intersect1d, [own.parameter for own in links.values()])),
        )
        views, added = [], list[int]()
        for link in links.values():
            own = ~np.isin(link.parameter, first.parameter[common])
            slots, places = link.slot[own], size + len(added) + np.arange(own.sum())
            views.append(
                View(underlying, slots[slots < size], places[slots < size], next(iter(places[slots >= size]), None))
            )
            added += link.parameter[own].tolist()
        count, slots = len(added), first.slot[common]
        link = replace(
            first,
            parameter=np.append(first.parameter[common], added).astype(np.int64),
            covariate=np.pad(first.covariate[common], (0, count)),
            slot=np.append(slots + count * (slots >= size), size + np.arange(count)),
            n_inputs=first.n_inputs + count,
        )
        units, plain = np.pad(underlying.units, (0, count), constant_values=1.0), np.zeros(size + count, bool)
        latent = replace(underlying, distributions=[NORMAL] * len(units), scaled=plain, units=units, money=IN_UTILITY)
        return cls(latent, tuple(links), views, link)

    def restricted_to(self, occurring: Bools) -> Self:
        return self

    def scorer(
        self, rule: ChoiceRule, people: People, inputs: Floats, previous: Scorer | None, *, chains: bool = False
    ) -> Scorer:
        latent, make = self.mean(inputs)[:, :, None], rule.chain_scorer if chains else rule.scorer
        scorers = (
            make(choices, people.keys, view.coefficients(latent))
            for view, choices in zip(self.views, people.shared, strict=True)
        )
        return previous or SharedScorer(
            self.views, [LikelihoodOfNormal(self.views[0].underlying, own) for own in scorers]
        )

    def seen_in(self, dataset: str, joint: TasteDistribution, inputs: Floats, own_inputs: Floats) -> TasteDistribution:
        """Return a distribution at these `inputs` as one of a dataset's coefficients, whose link gave `own_inputs`."""
        return _SeenIn(self.views[self.datasets.index(dataset)], joint, inputs, own_inputs)


@dataclass(frozen=True)
class _SeenIn:
    view: View
    joint: TasteDistribution
    inputs: Floats
    own_inputs: Floats

    def sample(self, draws: Draws) -> TasteSample:
        return self.as_function(draws)(self.own_inputs)

    def as_function(self, draws: Draws) -> DrawFunction:
        """At other inputs, the other datasets' shifts and scales stay as they are."""
        view, function, usual, own_inputs = self.view, self.joint.as_function(draws), self.inputs, self.own_inputs
        size = len(view.underlying.scaled)

        def sample(inputs: Floats) -> TasteSample:
            joint, change = usual.copy(), inputs - own_inputs
            joint[:, :size] += change[:, :size]
            joint[:, size - change.shape[1] : -1] += change[:, size:-1]
            if view.scale is not None:
                joint[:, view.scale] += change[:, -1]
            return replace(found := function(joint), coefficients=view.coefficients(found.coefficients))

        return sample
