"""The joint log density of the parameters and of each person's standard normal tastes u, in all chains at once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cpc.arrays import Bools, Floats, Ints, aligned
from cpc.estimation.bayes.contrasts import Contrasts
from cpc.estimation.bayes.prior import NormalPrior, WishartPrior
from cpc.estimation.bayes.spread import Spread
from cpc.estimation.cohorts import cohorts_of, nodes_of
from cpc.estimation.sample import Sample
from cpc.model.link import Link
from cpc.model.model import Model
from cpc.model.parameters.groups import ParameterGroup
from cpc.model.protocols import People
from cpc.model.tastes.covariance import Deviations
from cpc.model.tastes.shared import SharedScorer, SharedTastes
from cpc.model.tastes.underlying import LikelihoodOfNormal
from cpc.parallel.workers import Workers
from cpc.spec.schema import Spec

_MOST_PEOPLE, _MOST_ROWS = 2_048, 65_536


@dataclass(frozen=True)
class Point:
    """A place in each chain, with the log density there and its gradient. The last axis runs through the chains."""

    theta: Floats
    u: Floats
    """(people, Q, chains)"""
    value: Floats
    by_theta: Floats
    by_u: Floats


@dataclass(frozen=True)
class Group:
    """Some people of one dataset."""

    people: People
    part: slice
    """Their rows of u."""
    places: Ints
    """(people, datasets): their places among the people of all fitted datasets, or -1."""
    link: Link
    likelihood: LikelihoodOfNormal

    @cached_property
    def wiring(self) -> tuple[np.ndarray, Floats]:
        """The parameters that feed the coefficients, and the matrix that turns them into a (covariates, K) table."""
        link, size = self.link, len(self.likelihood.underlying.scaled)
        wires = np.flatnonzero(link.slot < size)
        parameters, which = np.unique(link.parameter[wires], return_inverse=True)
        matrix = np.zeros((self.people.covariates.shape[1] * size, len(parameters)))
        matrix[link.covariate[wires] * size + link.slot[wires], which] = 1.0
        return parameters, matrix

    def latent(self, values: Floats, spread: Spread, factor: Floats, u: Floats) -> Floats:
        """Return the people's latent tastes, (n, K, chains)."""
        return self._spread(*self._scaled(values, spread, factor)[:2], spread, u)

    def score(self, values: Floats, spread: Spread, factor: Floats, u: Floats, by_u: Floats) -> Floats:
        """Add to these people's part of `by_u`. Return the gradient in the model's values, and then their value."""
        (table, factor, scales), underlying = self._scaled(values, spread, factor), self.likelihood.underlying
        each, slopes = self.likelihood.with_gradient(self._spread(table, factor, spread, u))
        if self._is_weighted:
            slopes *= self.people.weights[:, None, None]
        by_factor, total = (
            spread.pull_back(factor, u[self.part], slopes, by_u[self.part]),
            np.zeros((len(values) + 1, values.shape[1])),
        )
        by_table = (self.people.covariates.T @ slopes.reshape(len(slopes), -1)).reshape(table.shape)
        if scales is not None:
            by_scales = (by_table * table).sum(axis=0)
            by_scales[spread.random] += (by_factor * factor).sum(axis=1)
            total[self._scale] = underlying.multiplied @ by_scales + underlying.moved @ by_table[0]
            by_table, by_factor = by_table * scales, by_factor * scales[spread.random, None]
        total[self.wiring[0]] = self.wiring[1].T @ by_table.reshape(-1, values.shape[1])
        total[spread.parameters], total[-1] = spread.by_parameters(by_factor), self.people.weights @ each
        return total

    def _scaled(self, values: Floats, spread: Spread, factor: Floats) -> tuple[Floats, Floats, Floats | None]:
        """What the covariates and u multiply in this dataset, and any scale that has gone into those, (K, chains)."""
        (parameters, matrix), underlying = self.wiring, self.likelihood.underlying
        table = (matrix @ values[parameters]).reshape(-1, len(underlying.scaled), values.shape[1])
        table[0, self.link.ones] = 1.0
        if self._scale is None:
            return table, factor, None
        table *= (scales := np.exp(np.outer(underlying.multiplied, values[self._scale])))
        table[0] += np.outer(underlying.moved, values[self._scale])
        return table, factor * scales[spread.random, None], scales

    def _spread(self, table: Floats, factor: Floats, spread: Spread, u: Floats) -> Floats:
        latent = aligned(len(self.people), *table.shape[1:])
        if len(table) == 1:
            latent[:] = table
        else:
            np.matmul(self.people.covariates, table.reshape(len(table), -1), out=latent.reshape(len(latent), -1))
        spread.add(factor, u[self.part], latent, spread.random)
        return latent

    @cached_property
    def _scale(self) -> int | None:
        return next(iter(self.link.parameter[self.link.slot == self.link.n_inputs - 1]), None)

    @cached_property
    def _is_weighted(self) -> bool:
        return bool((self.people.weights != 1).any())


@dataclass(frozen=True)
class Posterior:
    """What is sampled. A person's latent tastes are their means plus S u."""

    model: Model
    groups: list[Group]
    normal: NormalPrior
    wishart: WishartPrior
    free: Bools
    workers: Workers

    @classmethod
    def of(cls, model: Model, sample: Sample, spec: Spec, theta: Floats, workers: Workers) -> Self:
        spread, contrasts = Spread.of(model, model.parameters.all_fixed(spec.fixed)), Contrasts(model, sample)
        groups, first = [], 0
        for everyone in cohorts_of(model, sample):
            tastes, link = nodes_of(model, everyone.people.dataset)
            for cohort in map(everyone.of, everyone.people.blocks(_MOST_PEOPLE, _MOST_ROWS)):
                people = cohort.people
                inputs = link.inputs(model.parameters.for_model(theta), people.covariates)
                if isinstance(tastes, SharedTastes):
                    scorer = tastes.scorer(model.rule, people, inputs, None, chains=True)
                else:
                    scorer = model.rule.chain_scorer(people.choices, people.keys, tastes.mean(inputs)[:, :, None])
                part = slice(first, first := first + len(people))
                groups.append(Group(people, part, cohort.places, link, LikelihoodOfNormal(tastes.underlying, scorer)))
        wishart = WishartPrior.of(model, contrasts, spread, spec.estimation.prior)
        normal = NormalPrior.of(model, sample, contrasts, spread, wishart.tied)
        return cls(model, groups, normal, wishart, model.parameters.free(spec.fixed), workers)

    @property
    def spread(self) -> Spread:
        return self.wishart.spread

    def with_spread(self, spread: Spread) -> Self:
        return replace(self, wishart=replace(self.wishart, spread=spread))

    @cached_property
    def n_rows(self) -> int:
        """The people of all fitted datasets. Unlike `n_people`, it counts somebody who is in two of them twice."""
        return 1 + max(int(group.places.max()) for group in self.groups)

    @property
    def n_people(self) -> int:
        return self.groups[-1].part.stop

    def at(self, theta: Floats, u: Floats, *, valued: bool = True) -> Point:
        """Return the point. Unless it is `valued`, only its gradient is right."""
        parameters, factor, by_u = (
            self.model.parameters,
            self.spread.factor(theta),
            np.negative(u, out=aligned(*u.shape)),
        )
        values = self._values(theta)

        def score(group: Group) -> Floats:
            with np.errstate(all="ignore"):  # A trajectory may diverge, and is then rejected.
                return group.score(values, self.spread, factor, u, by_u)

        total = (
            score(self.groups[0]) if len(self.groups) == 1 else sum(self.workers.map(score, self.groups), np.zeros(()))
        )
        by_theta = total[:-1]
        if parameters.are_transformed:
            by_theta = np.column_stack([*map(parameters.pull_back, theta.T, by_theta.T)])
        value = total[-1] + self.normal.add_to(theta, by_theta) + self.wishart.add_to(theta, by_theta)
        return Point(theta, u, value - 0.5 * np.einsum("nqc,nqc->c", u, u) if valued else value, by_theta, by_u)

    def people_at(self, point: Point) -> tuple[Floats, Floats]:
        """Return each person's coefficients (people, K, chains), and the log-likelihood of their choices there."""
        values, factor = self._values(point.theta), self.spread.factor(point.theta)

        count = self.n_rows
        coefficients, fits = (
            np.empty((count, self.model.n_coefficients, values.shape[1])),
            np.empty((count, values.shape[1])),
        )

        def fill(group: Group) -> None:
            parts = [(group.likelihood, latent := group.latent(values, self.spread, factor, point.u))]
            if isinstance(scorer := group.likelihood.scorer, SharedScorer):
                parts = [(part, view.tastes(latent)) for view, part in zip(scorer.views, scorer.parts, strict=True)]
            for places, (likelihood, own) in zip(group.places.T, parts, strict=True):
                coefficients[places[places >= 0]] = likelihood.underlying.coefficients(own)[places >= 0]
                fits[places[places >= 0]] = likelihood.values(own)[places >= 0]

        list(self.workers.map(fill, self.groups))
        return coefficients, fits

    def natural(self, theta: Floats) -> Floats:
        """Return the parameters as they are reported, for each column of theta."""
        natural, first = theta.copy(), 0
        for group in self.model.parameters.groups:
            span = slice(first, first := first + len(group.names))
            if type(group) is not ParameterGroup and not isinstance(group, Deviations):
                natural[span] = np.column_stack([*map(group.natural, theta[span].T)])
        natural[self.spread.parameters] = self.spread.natural(theta)
        return natural

    def _values(self, theta: Floats) -> Floats:
        parameters = self.model.parameters
        return np.column_stack([*map(parameters.for_model, theta.T)]) if parameters.are_transformed else theta
