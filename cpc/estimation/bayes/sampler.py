"""Chains that tune themselves, and then run until they agree."""

import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cpc.arrays import Floats
from cpc.estimation.bayes.diagnostics import Diagnostics
from cpc.estimation.bayes.gibbs import Gibbs
from cpc.estimation.bayes.hamiltonian import hamiltonian_move
from cpc.estimation.bayes.metric import Curvature, Metric
from cpc.estimation.bayes.posterior import Point, Posterior
from cpc.kernels.simd.lanes import CHAINS
from cpc.spec.schema import Estimation

_WINDOWS = ((3, 1.0), (4, 1.0), (5, 1.0), (8, 1.0), (15, 0.5), (15, 0.4), (15, 0.2))
"""The warm-up: the iterations of each part, and how strongly the step size follows the acceptance in it."""
_SETTLED = 4
"""The first window by which the chains have found the posterior."""
_ACCEPTANCE = 0.8
_FIRST_STEP, _LONGEST_STEP, _MOST_STEPS = 0.5, 2.5, 64
_FIRST_LENGTH, _LENGTHS, _TURN = 2.5, (1.5, 12.0), 0.95
"""Of a trajectory, in deviations of one block given the others; and the angle by which the slowest draw should turn."""
_STRETCH = 25
"""The iterations between two entries of a checkpoint."""
_FIRST_LOOK = 6
_SLOW, _BRISK = 6.0, 3.0
"""Draws for each effective one. If the first look finds them slow, trajectories are lengthened once more."""
_LEAST_ACCEPTANCE, _UNEVEN = 0.7, 8.0
"""Where a term's tastes hardly vary, chains stick in a narrow neck. Half of the moves then shrink by up to this."""
_LEAST_SPREAD = 0.25
_BAR = 20


@dataclass(frozen=True)
class Stretch:
    """What some iterations of all the chains leave."""

    theta: Floats
    """(iterations, parameters, chains)"""
    u: Floats
    """At the end."""
    step: Floats
    acceptance: Floats
    coefficients: Floats
    """Each person's mean, (people, K)."""
    fits: Floats
    """The mean log-likelihood of each person's choices at their own coefficients."""


@dataclass(frozen=True)
class Chains:
    """The draws that were kept, and what they say of each person."""

    draws: Floats
    """On the natural scale, (parameters, chains, iterations)."""
    diagnostics: Diagnostics
    """Of the free parameters."""
    coefficients: Floats
    fits: Floats
    n_discarded: int
    """The iterations of each chain before those."""
    acceptance: float


@dataclass
class Sampler:
    """Every stretch has random numbers of its own, so that a checkpoint can stand in for it."""

    posterior: Posterior
    settings: Estimation
    point: Point = field(init=False)
    metric: Metric = field(init=False)
    step: float = _FIRST_STEP
    length: float = _FIRST_LENGTH
    is_uneven: bool = False
    _count: int = 0

    def run(self, theta: Floats) -> Chains:
        """Sample from around these parameters, until the chains converge or reach `max_iterations`."""
        self._warm_up(theta)
        kept, wanted, warm_up = list[tuple[Floats, Stretch]](), _FIRST_LOOK, sum(count for count, _ in _WINDOWS)
        most, state = max(1, (self.settings.max_iterations - warm_up) // _STRETCH), ""
        for done in range(1, most + 1):
            self._say(done / (min(wanted, most) + 1), f"Sampling, iteration {warm_up + done * _STRETCH:,}{state}")
            stretch = self._advance(_STRETCH, gain=0.0)
            kept.append((self._natural(stretch), replace(stretch, theta=np.zeros(0), u=np.zeros(0))))
            if done < min(wanted, most):
                continue
            # The longer the chains need, the longer their start may have lingered.
            kept = kept[len(kept) - (done - done // 16) :]
            draws = np.concatenate([own for own, _ in kept], axis=2)
            found = Diagnostics.of(draws[self.posterior.free])
            if found.shortfall <= 1:
                break
            wanted = math.ceil(done * min(max(found.shortfall, 1.2), 2.0))
            if (lag := draws[0].size / found.ess.min()) > _SLOW and done == _FIRST_LOOK:
                self.length = min(self.length * math.sqrt(lag / _BRISK), _LENGTHS[1])
            self.is_uneven |= bool(np.mean([own.acceptance for _, own in kept]) < _LEAST_ACCEPTANCE)
            state = f": R-hat {found.rhat.max():.3f}, least ESS {found.ess.min():,.0f}"
        coefficients, fits, acceptance = (
            np.mean([getattr(own, name) for _, own in kept], axis=0) for name in ("coefficients", "fits", "acceptance")
        )
        return Chains(draws, found, coefficients, fits, warm_up + (done - len(kept)) * _STRETCH, float(acceptance))

    def _warm_up(self, theta: Floats) -> None:
        """Before each window, measure the curvature where the chains are. After it, see how far they moved."""
        self.point, curvature = self._scattered(theta), None
        for index, (count, gain) in enumerate(_WINDOWS):
            self._say(0.0, f"Warming up, part {index + 1} of {len(_WINDOWS)}")
            is_last = index == len(_WINDOWS) - 1
            if self.posterior.spread.correlated and index > 0 and not is_last:
                self._rebase()
            now = Curvature.at(self.posterior, self.point)
            curvature = now.blended(curvature) if curvature and is_last else now
            self.metric = Metric.of(self.posterior, curvature)
            draws = self._natural(self._advance(count, gain))[self.posterior.free]
            if index >= _SETTLED:
                jumps, spread = np.square(np.diff(draws)).mean(axis=(1, 2)), draws.var(axis=(1, 2))
                turn = math.acos(1 - min((jumps / np.maximum(2 * spread, 1e-300)).min(), 1.0))
                self.length = float(np.clip(self.length * np.clip(_TURN / max(turn, 0.1), 0.7, 2.0), *_LENGTHS))

    def _scattered(self, theta: Floats) -> Point:
        posterior, rng = self.posterior, self._generator()
        units, spread = posterior.model.parameters.units, posterior.spread
        # A start without spread in some direction, as maximum likelihood may end, has no density.
        theta, diagonal = theta.copy(), spread.parameters[: spread.size]
        diagonal = diagonal[posterior.free[diagonal]]
        theta[diagonal] = np.maximum(theta[diagonal], _LEAST_SPREAD * units[diagonal])
        apart = 0.5 * units[:, None] * rng.standard_normal((len(theta), CHAINS))
        apart[spread.parameters] = theta[spread.parameters, None] * np.expm1(rng.uniform(-0.5, 0.5, CHAINS))
        u = rng.standard_normal((posterior.n_people, spread.size, CHAINS))
        return posterior.at(theta[:, None] + apart * posterior.free[:, None], u)

    def _rebase(self) -> None:
        information = Curvature.at(self.posterior, self.point).people.mean(axis=0)
        spread, theta, u = self.posterior.spread.rebased(self.point.theta, self.point.u, information)
        self.posterior = self.posterior.with_spread(spread)
        self.point = self.posterior.at(theta, u)

    def _natural(self, stretch: Stretch) -> Floats:
        """(parameters, chains, iterations)"""
        theta = stretch.theta.transpose(1, 2, 0)
        return self.posterior.natural(theta.reshape(len(theta), -1)).reshape(theta.shape)

    def _advance(self, n_iterations: int, gain: float) -> Stretch:
        """Iterate, or recall having done so. With a `gain`, the step size follows the acceptance."""
        point, checkpoint = self.point, self.posterior.workers.checkpoint
        compute = partial(self._iterate, n_iterations, gain, self._generator())
        question = np.append(point.theta.ravel(), [self.step, self.length, n_iterations])
        packed = checkpoint.recall(question, compute) if checkpoint else compute()
        n, size = self.posterior.n_rows, self.posterior.model.n_coefficients
        shapes = [(n_iterations, *point.theta.shape), point.u.shape, (), (), (n, size), (n,)]
        parts = np.split(packed, np.cumsum([math.prod(shape) for shape in shapes])[:-1])
        stretch = Stretch(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))
        self.point, self.step = self.posterior.at(stretch.theta[-1].copy(), stretch.u.copy()), float(stretch.step)
        return stretch

    def _iterate(self, n_iterations: int, gain: float, rng: np.random.Generator) -> Floats:
        posterior, point, step, gibbs = self.posterior, self.point, self.step, Gibbs(self.posterior)
        thetas, chances, people, caution = [], [], [], np.ones(CHAINS)
        for _ in range(n_iterations):
            length = self.length * rng.uniform(0.5, 1.5)
            # One long step would swing a nearly normal posterior to its mirror image, and never change the distance.
            count, sizes = min(math.ceil(length / step), _MOST_STEPS), min(step, length) * caution
            if self.is_uneven:
                sizes *= np.minimum(_UNEVEN ** rng.uniform(-1, 1, CHAINS), 1.0)
            point, chance = hamiltonian_move(posterior, self.metric, point, sizes, count, rng)
            if gain:  # A chain that starts on a steep slope gets off it in shorter steps.
                caution = np.where(chance < 0.02, caution / 2, np.minimum(2 * caution, 1.0))
            point = gibbs.move(point, rng)
            step = min(step * math.exp(gain * (chance.mean() - _ACCEPTANCE)), _LONGEST_STEP)
            thetas.append(point.theta)
            chances.append(chance.mean())
            people.append([own.mean(axis=-1) for own in posterior.people_at(point)])
        means = (np.mean(own, axis=0) for own in zip(*people, strict=True))
        return np.concatenate([thetas, point.u, step, np.mean(chances), *means], axis=None)

    def _generator(self) -> np.random.Generator:
        self._count += 1
        return np.random.Generator(np.random.SFC64([self.settings.seed, self._count]))

    def _say(self, share: float, text: str) -> None:
        done = round(share * _BAR)
        self.posterior.workers.progress.status(f"{'━' * done}{'─' * (_BAR - done)} {text}")
