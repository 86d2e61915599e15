"""The derivatives of the probit's simulated probability, by going back through what the particles drew."""

import numpy as np

from cpc.arrays import Floats
from cpc.kernels.compiling import helper, routine
from cpc.kernels.probit.particles import Plan, Scratch, Sequence, Tape, add, deviation
from cpc.kernels.simd.lanes import across, for_singles
from cpc.kernels.simd.lanes import load_singles as load
from cpc.kernels.simd.lanes import store_singles as store

_WEIGHT, _BY_LOWEST, _BY_LEAD, _SPARE = range(4)
_LEAST_WEIGHT = 1e-12
"""Smaller ones count as zero, as their products would be too small for single precision."""


@routine
def backward(
    sequence: Sequence,
    utility: Floats,
    rho: Floats,
    sigma: Floats,
    plan: Plan,
    tape: Tape,
    work: Scratch,
    by_utility: Floats,
    by_errors: Floats,
) -> None:
    """Add the derivatives of the particles' log weights, times the weights in `work.doubles`.

    `by_errors` is (2, components): in rho, and in sigma.
    """
    component, by_error, each = sequence.component, work.by_chain[0], work.by_particle
    weights = each[_WEIGHT].flat
    for r, weight in enumerate(work.doubles[0]):
        weights[r] = weight if weight > _LEAST_WEIGHT else 0.0
    for chain, r in np.ndindex(by_error.shape[:2]):
        store(by_error, (chain, r), for_singles(0.0))
    for t in range(len(sequence.occasion_start) - 2, -1, -1):
        now, by_step = Tape(tape.error[t], tape.first[t], tape.second[t], tape.third[t]), 0.0
        for chain, k in enumerate(component):
            by_step += _dot(by_error, now.error, chain) if t == 0 and k == 0 else 0.0
        if _into_means(sequence, deviation(rho[0], 1.0, t), t, plan, now, work):
            by_step -= _from_means(sequence, utility, deviation(rho[0], 1.0, t), t, now, work, by_utility)
        _by_deviation(by_step / deviation(rho[0], 1.0, t), rho, sigma, 0, t, by_errors)
        for chain, k in enumerate(component):
            if k:
                _by_deviation(_dot(by_error, now.first, chain), rho, sigma, k, t, by_errors)
        if t > 0 and plan.resampled[t - 1]:
            _to_ancestors(each[_WEIGHT], plan.ancestors[t - 1], each[_SPARE])
            for chain in range(len(component)):
                _to_ancestors(by_error[chain], plan.ancestors[t - 1], each[_SPARE])
        for chain, k in enumerate(component[: len(component) * (t > 0)]):
            by_errors[0, k] += _dot(by_error, tape.error[t - 1], chain)
            for r in range(each.shape[1]):
                store(by_error, (chain, r), rho[k] * load(by_error, (chain, r)))


@helper
def _into_means(sequence: Sequence, step: float, t: int, plan: Plan, now: Tape, work: Scratch) -> bool:
    """Find the derivatives in the products' means and in the rivals' lead. False if there is no rival."""
    (starts, chains, bought, _), by_error, by_mean, each = (
        sequence,
        work.by_chain[0],
        work.by_chain[1],
        work.by_particle,
    )
    tiles, has_rivals = each.shape[1], False
    for r in range(tiles):
        store(each, (_BY_LOWEST, r), for_singles(0.0))
        store(each, (_BY_LEAD, r), for_singles(0.0))
    for row in range(starts[t], starts[t + 1]):
        chain, has_rivals = chains[row, 0], has_rivals or not bought[row]
        for r in range(0 if bought[row] else tiles):
            weight = load(each, (_WEIGHT, r))
            by_drawn = step * load(by_error, (chain, r)) - weight * plan.shift[t, chain]
            by_bound = weight * load(now.first, (chain, r)) + by_drawn * load(now.second, (chain, r))
            store(by_mean, (chain, r), 0.0 - by_bound)
            add(each, _BY_LOWEST, r, by_bound)
    for row in range(starts[t], starts[t + 1]):
        chain = chains[row, 0]
        for r in range(tiles if has_rivals and bought[row] else 0):
            direct = load(each, (_BY_LOWEST, r)) * load(now.third, (chain, r))
            by_drawn = step * load(by_error, (chain, r)) - load(each, (_WEIGHT, r)) * load(now.first, (chain, r))
            through = (by_drawn + direct) * load(now.second, (chain, r))
            store(by_mean, (chain, r), direct - through)
            add(each, _BY_LEAD, r, through)
    return has_rivals


@helper
def _from_means(
    sequence: Sequence, utility: Floats, step: float, t: int, now: Tape, work: Scratch, by_utility: Floats
) -> float:
    """Pass those on to the utilities and the errors. On the first occasion, return their product with the same."""
    (starts, chains, bought, _), by_error, by_mean, each = (
        sequence,
        work.by_chain[0],
        work.by_chain[1],
        work.by_particle,
    )
    product = 0.0
    for row in range(starts[t], starts[t + 1]):
        total, with_errors, pull = for_singles(0.0), for_singles(0.0), 1.0 - bought[row]
        for r in range(each.shape[1]):
            at = (chains[row, 0], r)
            own = (load(by_mean, at) + pull * load(now.third, at) * load(each, (_BY_LEAD, r))) * (1 / step)
            total += own
            for k in range(chains.shape[1]):
                add(by_error, chains[row, k], r, own)
            for k in range(1, chains.shape[1] if t == 0 else 0):
                with_errors += own * load(now.error, (chains[row, k], r))
        by_utility[row] += across(total)
        product += across(with_errors) + across(total) * utility[row] if t == 0 else 0.0
    return product


@helper
def _by_deviation(derivative: float, rho: Floats, sigma: Floats, k: int, t: int, by_errors: Floats) -> None:
    """Add what follows from a derivative in the deviation of a component's innovations."""
    widening = deviation(rho[k], 1.0, t)
    by_errors[1, k] += derivative * widening
    by_errors[0, k] += derivative * sigma[k] * rho[k] * widening**3 * (t == 0)


@helper
def _dot(first: Floats, second: Floats, chain: int) -> float:
    total = for_singles(0.0)
    for r in range(first.shape[1]):
        total += load(first, (chain, r)) * load(second, (chain, r))
    return across(total)


@helper
def _to_ancestors(values: Floats, ancestors: np.ndarray, spare: Floats) -> None:
    """Give each particle the sum of its descendants' values."""
    for r in range(len(values)):
        store(spare, r, load(values, r))
        store(values, r, for_singles(0.0))
    source, target = spare.flat, values.flat
    for r in range(len(ancestors)):
        target[ancestors[r]] += source[r]
