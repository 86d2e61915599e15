"""The probability of one person's sequence of choices under autoregressive normal errors.

A chain is the error of one product or one attribute level; the products' come first. A particle draws, on each
occasion, the attribute errors, then the errors of the products bought, and then each rival's below those. Given the
earlier draws the rivals are independent, so an occasion costs one pass over the shelf.

A first run makes the `Plan`. Later runs at other parameters follow it, and so are smooth in them and still unbiased.

The errors follow equation 23 of docs/methods/history.md.
"""

import math
from typing import NamedTuple

import numpy as np

from cpc.arrays import Bools, Floats, Ints
from cpc.kernels.compiling import helper, kernel
from cpc.kernels.simd.normal import cumulative, density, quantile, scrambled, stratified
from cpc.kernels.simd.vector_math import dot, exp_nonpositive, log_positive, sum_of

_SOFTNESS = 0.6
"""With it, a soft maximum of the rivals' means is near the mean of the best of their utilities."""
_LOWEST_BOUND = -11.0


class Sequence(NamedTuple):
    """A history of occasions, with the chains of errors that each row draws on."""

    occasion_start: Ints
    chains: Ints
    """(rows, 1 + attributes): the product's chain, then its levels'. Chain -1 is always zero."""
    bought: Bools
    component: Ints
    """For each chain: 0 for a product's, or its attribute counted from 1."""


class Plan(NamedTuple):
    """Where the simulator places its draws on each occasion of a history."""

    shift: Floats
    """(occasions, chains): the mean of each innovation."""
    twist: Floats
    """(occasions, chains): the slope of the later choices' log-likelihood in each error."""
    sharpness: Floats
    """For each occasion: 1 / sqrt(1 + the variance of the best rival's utility)."""
    broadcast: Floats
    """For each row bought: the deviation of its draw."""
    resampled: Bools
    ancestors: np.ndarray
    """(occasions, particles)"""
    corrections: Floats
    """(occasions, particles): what resampling adds to the log weight."""


class Tape(NamedTuple):
    """What the way back needs: (occasions, chains + 1, particles) each."""

    error: Floats
    first: Floats
    """A rival's hazard; any other chain's innovation."""
    second: Floats
    """A rival's slope of its innovation in its bound; a bought product's slope of its centre in the rivals' lead."""
    third: Floats
    """A rival's weight in the soft maximum; for a bought product, 1 if it is the lowest."""


@kernel
def forward(
    sequence: Sequence,
    utility: Floats,
    rho: Floats,
    sigma: Floats,
    key: np.uint64,
    plan: Plan,
    planning: bool,
    tape: Tape,
    log_weight: Floats,
) -> None:
    """Fill `log_weight`, whose mean exponential is the probability. `rho` and `sigma` are by component."""
    starts, chains, bought, component = sequence
    size, count = len(component), len(log_weight)
    carried, means = np.zeros((size, count)), np.empty((size, count))
    uniforms, lead, lowest, work = np.empty(count), np.empty(count), np.empty(count), np.empty(count)
    on_shelf = np.empty(size, np.bool_)
    log_weight[:] = 0.0
    for t in range(len(starts) - 1):
        error, first, second, third = tape.error[t], tape.first[t], tape.second[t], tape.third[t]
        shift, salt = plan.shift[t], scrambled(key + np.uint64(t))
        on_shelf[:], n_rivals = False, 0
        for row in range(starts[t], starts[t + 1]):
            on_shelf[chains[row, 0]] = True
            n_rivals += not bought[row]
        for r in range(count):
            error[size, r] = 0.0
        for chain in range(size):
            if not (n_rivals and on_shelf[chain]):
                stratified(salt + np.uint64(chain), uniforms)
                step = _deviation(rho[component[chain]], sigma[component[chain]], t)
                _free(uniforms, shift[chain], step, carried[chain], first[chain], error[chain], log_weight)

        if n_rivals:
            step = _deviation(rho[0], 1.0, t)
            lead[:], lowest[:], work[:] = -1e300, 1e300, 0.0
            for row in range(starts[t], starts[t + 1]):
                own = means[chains[row, 0]]
                _mean(chains[row], utility[row], carried, error, 1 / step, own)
                if not bought[row]:
                    for r in range(count):
                        lead[r] = own[r] if own[r] > lead[r] else lead[r]
            for row in range(starts[t], starts[t + 1]):
                if not bought[row]:
                    own, weight = means[chains[row, 0]], third[chains[row, 0]]
                    for r in range(count):
                        weight[r] = exp_nonpositive((own[r] - lead[r]) * (1 / _SOFTNESS))
                        work[r] += weight[r]
            if planning:
                plan.sharpness[t] = 1 / math.sqrt(1 + 1 / (1 + math.log(sum_of(work) / count)))
            for r in range(count):
                lead[r] += _SOFTNESS * log_positive(work[r])
                work[r] = 1 / work[r]

            for row in range(starts[t], starts[t + 1]):
                if bought[row]:
                    chain = chains[row, 0]
                    _centre(means[chain], lead, shift[chain], plan.sharpness[t], first[chain], second[chain])
                    if planning:
                        plan.broadcast[row] = math.sqrt(1 - sum_of(second[chain]) / count)
                    stratified(salt + np.uint64(chain), uniforms)
                    _skewed(uniforms, plan.broadcast[row], first[chain], log_weight)
                    for r in range(count):
                        error[chain, r] = carried[chain, r] + step * first[chain, r]
                        means[chain, r] += first[chain, r]
                        lowest[r] = min(lowest[r], means[chain, r])

            lead[:] = 1.0
            for row in range(starts[t], starts[t + 1]):
                chain = chains[row, 0]
                own, weight = means[chain], third[chain]
                if bought[row]:
                    for r in range(count):
                        weight[r] = 1.0 if own[r] == lowest[r] else 0.0
                    continue
                for r in range(count):
                    weight[r] *= work[r]
                stratified(salt + np.uint64(chain), uniforms)
                _bound(lowest, own, shift[chain], uniforms, first[chain], second[chain], lead)
                _below(uniforms, shift[chain], step, carried[chain], second[chain], error[chain], log_weight)
            for r in range(count):
                log_weight[r] += log_positive(lead[r])

        if t + 2 < len(starts):
            if planning:
                _plan_resampling(plan, t, error, log_weight, salt, work)
            ancestors = plan.ancestors[t]
            for chain in range(size):
                own, before, keeps = carried[chain], error[chain], rho[component[chain]]
                if plan.resampled[t]:
                    for r in range(count):
                        own[r] = keeps * before[ancestors[r]]
                else:
                    for r in range(count):
                        own[r] = keeps * before[r]
            if plan.resampled[t]:
                for r in range(count):
                    work[r] = log_weight[ancestors[r]] + plan.corrections[t, r]
                for r in range(count):
                    log_weight[r] = work[r]


@kernel
def backward(
    sequence: Sequence,
    utility: Floats,
    rho: Floats,
    sigma: Floats,
    plan: Plan,
    tape: Tape,
    weight: Floats,
    by_utility: Floats,
    by_errors: Floats,
) -> None:
    """Add the derivatives of the particles' log weights, times `weight`. `by_errors` is (2, components): rho, sigma."""
    starts, chains, bought, component = sequence
    size, count = len(component), len(weight)
    by_error, on_shelf = np.zeros((size + 1, count)), np.empty(size, np.bool_)
    by_mean, by_lowest, by_lead, work = np.empty((size, count)), np.empty(count), np.empty(count), np.empty(count)
    for t in range(len(starts) - 2, -1, -1):
        error, first, second, third = tape.error[t], tape.first[t], tape.second[t], tape.third[t]
        by_deviation, step = np.zeros(len(rho)), _deviation(rho[0], 1.0, t)
        on_shelf[:], n_rivals, by_lowest[:], by_lead[:] = False, 0, 0.0, 0.0
        for row in range(starts[t], starts[t + 1]):
            chain = chains[row, 0]
            on_shelf[chain] = True
            if not bought[row]:
                n_rivals += 1
                own, later, hazard, slope, shift = (
                    by_mean[chain],
                    by_error[chain],
                    first[chain],
                    second[chain],
                    plan.shift[t, chain],
                )
                for r in range(count):
                    own[r] = -(weight[r] * hazard[r] + (step * later[r] - weight[r] * shift) * slope[r])
                    by_lowest[r] -= own[r]
        for row in range(starts[t], starts[t + 1]):
            chain = chains[row, 0]
            if n_rivals and bought[row]:
                for r in range(count):
                    direct = by_lowest[r] * third[chain, r]
                    through = (step * by_error[chain, r] - weight[r] * first[chain, r] + direct) * second[chain, r]
                    by_mean[chain, r] = direct - through
                    by_lead[r] += through
        if t == 0:
            for chain in range(size):
                by_deviation[0] += dot(by_error[chain], error[chain]) / step if component[chain] == 0 else 0.0
        for row in range(starts[t], starts[t + 1] if n_rivals else 0):
            own, share, pull = by_mean[chains[row, 0]], third[chains[row, 0]], 1.0 - bought[row]
            for r in range(count):
                own[r] = (own[r] + pull * share[r] * by_lead[r]) * (1 / step)
            total = sum_of(own)
            by_utility[row] += total
            for k in range(chains.shape[1]):
                later = by_error[chains[row, k]]
                for r in range(count):
                    later[r] += own[r]
                if t == 0:
                    by_deviation[0] -= (dot(own, error[chains[row, k]]) if k else total * utility[row]) / step
        for chain in range(size):
            by_deviation[component[chain]] += dot(by_error[chain], first[chain]) if component[chain] else 0.0
        for k in range(len(rho)):
            widening = _deviation(rho[k], 1.0, t)
            by_errors[1, k] += by_deviation[k] * widening
            by_errors[0, k] += by_deviation[k] * sigma[k] * rho[k] * widening**3 * (t == 0)

        if t > 0:
            if plan.resampled[t - 1]:
                _to_ancestors(weight, plan.ancestors[t - 1], work)
            for chain in range(size):
                later, keeps = by_error[chain], rho[component[chain]]
                if plan.resampled[t - 1]:
                    _to_ancestors(later, plan.ancestors[t - 1], work)
                by_errors[0, component[chain]] += dot(later, tape.error[t - 1, chain])
                for r in range(count):
                    later[r] *= keeps


@kernel
def look_ahead(sequence: Sequence, slopes: Floats, rho: Floats, sigma: Floats, shift: Floats, twist: Floats) -> None:
    """A normal innovation's mean, given the choices, is its deviation times the log-likelihood's slope in it.

    `slopes` are those in each row's utility. A product's own occasion is left to the bound and the centre.
    """
    starts, chains, _, component = sequence
    ahead = np.zeros(len(component) + 1)
    for t in range(len(starts) - 2, -1, -1):
        for chain in range(len(component)):
            ahead[chain] *= rho[component[chain]]
            twist[t, chain] = ahead[chain]
        for row in range(starts[t], starts[t + 1]):
            for chain in chains[row]:
                ahead[chain] += slopes[row]
        for chain in range(len(component)):
            k = component[chain]
            shift[t, chain] = _deviation(rho[k], sigma[k], t) * (ahead[chain] if k else twist[t, chain])


@helper
def _deviation(rho: float, sigma: float, t: int) -> float:
    """Of an innovation. The first is the stationary error itself."""
    return sigma if t else sigma / math.sqrt(1 - rho * rho)


@helper
def _free(
    uniforms: Floats, shift: float, step: float, carried: Floats, drawn: Floats, error: Floats, log_weight: Floats
) -> None:
    for r in range(len(uniforms)):
        drawn[r] = shift + quantile(uniforms[r])
    for r in range(len(uniforms)):
        error[r] = carried[r] + step * drawn[r]
        log_weight[r] += shift * (0.5 * shift - drawn[r])


@helper
def _mean(chains: Ints, utility: float, carried: Floats, error: Floats, per_step: float, mean: Floats) -> None:
    """Of a product's utility before its own innovation, in units of that."""
    own = carried[chains[0]]
    for r in range(len(mean)):
        mean[r] = (utility + own[r]) * per_step
    for k in range(1, len(chains)):
        own = error[chains[k]]
        for r in range(len(mean)):
            mean[r] += own[r] * per_step


@helper
def _centre(mean: Floats, lead: Floats, shift: float, sharpness: float, centre: Floats, slope: Floats) -> None:
    """The mean of a bought product's innovation if the best rival's utility were normal, and its slope in the lead."""
    for r in range(len(mean)):
        margin = (shift + mean[r] - lead[r]) * sharpness
        held = margin if margin > _LOWEST_BOUND else _LOWEST_BOUND
        height = density(held)
        hazard = height / cumulative(held, height)
        centre[r] = shift + sharpness * (hazard + held - margin)
        slope[r] = sharpness * sharpness * (hazard * (hazard + held) if margin > _LOWEST_BOUND else 1.0)


@helper
def _skewed(uniforms: Floats, broadcast: float, drawn: Floats, log_weight: Floats) -> None:
    """Add a draw to each centre. Its upper tail is the longer, as is that of the innovation given the choice."""
    skew, broadcast = 0.4 * broadcast * (1 - broadcast), 1.05 * broadcast
    for r in range(len(uniforms)):
        normal = quantile(uniforms[r])
        root = math.sqrt(1 + normal * normal)
        drawn[r] += broadcast * normal + skew * (root - 1.35)
        log_weight[r] += 0.5 * (normal * normal - drawn[r] * drawn[r]) + log_positive(broadcast + skew * normal / root)


@helper
def _bound(
    lowest: Floats, mean: Floats, shift: float, uniforms: Floats, hazard: Floats, slope: Floats, chance: Floats
) -> None:
    """Multiply `chance` by that of a rival staying below, and confine its uniforms to that."""
    for r in range(len(mean)):
        bound = lowest[r] - mean[r] - shift
        bound = bound if bound > _LOWEST_BOUND else _LOWEST_BOUND
        height = density(bound)
        below = cumulative(bound, height)
        hazard[r], slope[r] = height / below, uniforms[r] * height
        uniforms[r] *= below
        both = chance[r] * below
        chance[r] = both if both > 1e-270 else 1e-270


@helper
def _below(
    uniforms: Floats, shift: float, step: float, carried: Floats, slope: Floats, error: Floats, log_weight: Floats
) -> None:
    for r in range(len(uniforms)):
        uniforms[r] = quantile(uniforms[r])
    for r in range(len(uniforms)):
        slope[r] /= density(uniforms[r])
        error[r] = carried[r] + step * (shift + uniforms[r])
        log_weight[r] -= shift * (0.5 * shift + uniforms[r])


@helper
def _plan_resampling(plan: Plan, t: int, error: Floats, log_weight: Floats, salt: np.uint64, odds: Floats) -> None:
    """Where under half the particles count, choose ancestors in proportion to their weight and their prospects."""
    count, top = len(odds), -1e300
    for r in range(count):
        odds[r] = log_weight[r]
    for chain in range(plan.twist.shape[1]):
        own, twist = error[chain], plan.twist[t, chain]
        for r in range(count):
            odds[r] += twist * own[r]
    for r in range(count):
        top = max(top, odds[r])
    for r in range(count):
        odds[r] = exp_nonpositive(odds[r] - top)
    total = sum_of(odds)
    plan.resampled[t] = total * total < 0.5 * count * dot(odds, odds)
    ancestor, reached, offset = 0, odds[0], float(scrambled(salt - np.uint64(1)) >> np.uint64(11)) / 2**53
    for r in range(count if plan.resampled[t] else 0):
        while reached < (r + offset) / count * total and ancestor < count - 1:
            ancestor += 1
            reached += odds[ancestor]
        plan.ancestors[t, r], plan.corrections[t, r] = ancestor, math.log(total / (count * odds[ancestor]))


@helper
def _to_ancestors(values: Floats, ancestors: np.ndarray, work: Floats) -> None:
    for r in range(len(values)):
        work[r], values[r] = values[r], 0.0
    for r in range(len(values)):
        values[ancestors[r]] += work[r]
