"""The probability of one person's sequence of choices under autoregressive normal errors.

A particle draws, on each occasion, the attribute errors, then the errors of the products bought, and then each rival's
below those. Given the earlier draws the rivals are independent, so an occasion costs one pass over the shelf.

A first run makes the `Plan`. Later runs at other parameters follow it, and so are smooth in them and still unbiased.

The errors follow equation 23 of docs/methods/history.md.
"""

import math

import numpy as np

from cpc.arrays import Floats, Keys
from cpc.kernels.compiling import helper, lean_kernel, routine
from cpc.kernels.probit.backward import backward
from cpc.kernels.probit.particles import Plan, Scratch, Sequence, Tape, add, deviation, mark_shelf
from cpc.kernels.rows.hashing import scrambled
from cpc.kernels.simd.lanes import SINGLES, Lanes, across, for_singles, larger, root, where_less
from cpc.kernels.simd.lanes import load_singles as load
from cpc.kernels.simd.lanes import store_singles as store
from cpc.kernels.simd.singles import (
    LN_2,
    below_and_above,
    density,
    exp,
    exponent,
    log_positive,
    mantissa,
    quantile,
)
from cpc.kernels.simd.vector_math import exp_nonpositive

_SOFTNESS = 0.6
"""With it, a soft maximum of the rivals' means is near the mean of the best of their utilities."""
_LOWEST_BOUND, _HIGHEST_BOUND, _LEAST_SOFT = -11.0, 7.5, -30.0
"""Beyond these, numbers would soon be too small for single precision."""
_GAIN, _LEAD, _TOTAL, _LOWEST, _CHANCE = range(5)


@lean_kernel
def simulate(
    sequence: Sequence,
    utility: Floats,
    rho: Floats,
    sigma: Floats,
    keys: Keys,
    plans: Plan,
    planning: bool,
    tape: Tape,
    work: Scratch,
    logs: Floats,
    by_utility: Floats,
    by_errors: Floats,
) -> None:
    """Fill in the log of the probability by each group of particles, which has a key, and add to its derivatives.

    `rho` and `sigma` are by component. `by_utility` is (groups, rows), or empty if it is not wanted, and `by_errors` is
    (groups, 2, components).
    """
    log_weight = work.doubles[0]
    for g in range(len(keys)):
        resampling = plans.resampled[g], plans.ancestors[g], plans.corrections[g]
        plan = Plan(plans.shift, plans.twist, plans.sharpness[g], plans.broadcast[g], *resampling)
        _forward(sequence, utility, rho, sigma, keys[g], plan, planning, tape, work)
        top, total = _exponentiate(log_weight)
        logs[g] = top + math.log(total / len(log_weight))
        if len(by_utility):
            for r in range(len(log_weight)):
                log_weight[r] /= total
            backward(sequence, utility, rho, sigma, plan, tape, work, by_utility[g], by_errors[g])


@routine
def _forward(
    sequence: Sequence,
    utility: Floats,
    rho: Floats,
    sigma: Floats,
    key: np.uint64,
    plan: Plan,
    planning: bool,
    tape: Tape,
    work: Scratch,
) -> None:
    """Fill the log weights, whose mean exponential is the probability."""
    component, each, moved, log_weight = sequence.component, work.by_particle, work.by_chain[0], work.doubles[0]
    tiles, before = each.shape[1], moved
    log_weight[:] = 0.0
    for chain, r in np.ndindex(moved.shape[:2]):
        store(moved, (chain, r), for_singles(0.0))
    for t in range(len(sequence.occasion_start) - 1):
        slot, salt, n_rivals = (
            t % len(tape.error),
            scrambled(key + np.uint64(t)),
            mark_shelf(sequence, t, work.on_shelf),
        )
        now = Tape(tape.error[slot], tape.first[slot], tape.second[slot], tape.third[slot])
        for r in range(tiles):
            store(now.error, (len(component), r), for_singles(0.0))
            store(each, (_GAIN, r), for_singles(0.0))
        for chain, k in enumerate(component):
            if not (n_rivals and work.on_shelf[chain]):
                step, shift, stream = deviation(rho[k], sigma[k], t), plan.shift[t, chain], _stream(salt, chain, work)
                for r in range(tiles):
                    uniform = _uniforms(stream, r, work)
                    drawn = shift + quantile(uniform, 1.0 - uniform)
                    store(now.first, (chain, r), drawn)
                    store(now.error, (chain, r), rho[k] * load(before, (chain, r)) + step * drawn)
                    add(each, _GAIN, r, shift * (0.5 * shift - drawn))
        if n_rivals:
            _weigh_rivals(sequence, utility, rho[0], t, before, now, work)
            _draw_bought(sequence, rho[0], t, salt, plan, planning, before, now, work)
            _draw_rivals(sequence, rho[0], t, salt, plan, before, now, work)
        for r, lane in np.ndindex(tiles, SINGLES):
            log_weight[r * SINGLES + lane] += each[_GAIN, r, lane]
        before = now.error
        if t + 2 < len(sequence.occasion_start):
            if planning:
                _plan_resampling(plan, t, now.error, salt, work)
            if plan.resampled[t]:
                _resample(plan, t, now.error, moved, work)
                before = moved


@routine
def _weigh_rivals(
    sequence: Sequence, utility: Floats, rho: float, t: int, before: Floats, now: Tape, work: Scratch
) -> None:
    """Find each product's mean before its own innovation, in units of that, and the soft maximum of the rivals'."""
    (starts, chains, bought, _), means, each = sequence, work.by_chain[1], work.by_particle
    per_step = 1 / deviation(rho, 1.0, t)
    for r in range(each.shape[1]):
        lead, total = for_singles(-1e30), for_singles(0.0)
        for row in range(starts[t], starts[t + 1]):
            mean = utility[row] + rho * load(before, (chains[row, 0], r))
            for k in range(1, chains.shape[1]):
                mean += load(now.error, (chains[row, k], r))
            store(means, (chains[row, 0], r), mean * per_step)
            if not bought[row]:
                lead = larger(mean * per_step, lead)
        for row in range(starts[t], starts[t + 1]):
            if not bought[row]:
                weight = exp(larger((load(means, (chains[row, 0], r)) - lead) * (1 / _SOFTNESS), _LEAST_SOFT))
                store(now.third, (chains[row, 0], r), weight)
                total += weight
        store(each, (_LEAD, r), lead + _SOFTNESS * log_positive(total))
        store(each, (_TOTAL, r), total)
        store(each, (_LOWEST, r), for_singles(1e30))


@routine
def _draw_bought(
    sequence: Sequence,
    rho: float,
    t: int,
    salt: np.uint64,
    plan: Plan,
    planning: bool,
    before: Floats,
    now: Tape,
    work: Scratch,
) -> None:
    """Each innovation is centred on its mean if the best rival's utility were normal. Its upper tail is the longer."""
    (starts, chains, bought, _), means, each = sequence, work.by_chain[1], work.by_particle
    if planning:
        plan.sharpness[t] = 1 / math.sqrt(1 + 1 / (1 + math.log(_mean(each, _TOTAL))))
    step, sharpness = deviation(rho, 1.0, t), plan.sharpness[t]
    for row in range(starts[t], starts[t + 1]):
        if not bought[row]:
            continue
        chain = chains[row, 0]
        shift, stream = plan.shift[t, chain], _stream(salt, chain, work)
        for r in range(each.shape[1]):
            margin = (shift + load(means, (chain, r)) - load(each, (_LEAD, r))) * sharpness
            held = _bounded(margin)
            height = density(held)
            hazard = height / below_and_above(held, height)[0]
            store(now.first, (chain, r), shift + sharpness * (hazard + larger(held - margin, 0.0)))
            store(
                now.second, (chain, r), sharpness**2 * where_less(margin, _LOWEST_BOUND, 1.0, hazard * (hazard + held))
            )
        if planning:
            plan.broadcast[row] = math.sqrt(1 - _mean(now.second, chain))
        skew, width = 0.4 * plan.broadcast[row] * (1 - plan.broadcast[row]), 1.05 * plan.broadcast[row]
        for r in range(each.shape[1]):
            uniform = _uniforms(stream, r, work)
            normal = quantile(uniform, 1.0 - uniform)
            length = root(1.0 + normal * normal)
            drawn = load(now.first, (chain, r)) + width * normal + skew * (length - 1.35)
            add(each, _GAIN, r, 0.5 * (normal * normal - drawn * drawn) + log_positive(width + skew * normal / length))
            store(now.first, (chain, r), drawn)
            store(now.error, (chain, r), rho * load(before, (chain, r)) + step * drawn)
            add(means, chain, r, drawn)
            reached, lowest = load(means, (chain, r)), load(each, (_LOWEST, r))
            store(each, (_LOWEST, r), where_less(reached, lowest, reached, lowest))


@routine
def _draw_rivals(
    sequence: Sequence, rho: float, t: int, salt: np.uint64, plan: Plan, before: Floats, now: Tape, work: Scratch
) -> None:
    """Draw each rival below the lowest that was bought, and weigh the particle by the chance of that."""
    (starts, chains, bought, _), means, each = sequence, work.by_chain[1], work.by_particle
    step, tiles = deviation(rho, 1.0, t), each.shape[1]
    for r in range(tiles):
        store(each, (_CHANCE, r), for_singles(1.0))
        store(each, (_LEAD, r), for_singles(0.0))  # From here on, the chance's powers of two.
        store(each, (_TOTAL, r), 1.0 / load(each, (_TOTAL, r)))
    for row in range(starts[t], starts[t + 1]):
        chain = chains[row, 0]
        if bought[row]:
            for r in range(tiles):
                store(now.third, (chain, r), where_less(load(each, (_LOWEST, r)), load(means, (chain, r)), 0.0, 1.0))
                for other in range(starts[t], row):  # Only the first of those that tie is the lowest.
                    if bought[other]:
                        add(
                            now.third,
                            chain,
                            r,
                            0.0 - load(now.third, (chain, r)) * load(now.third, (chains[other, 0], r)),
                        )
            continue
        shift, stream = plan.shift[t, chain], _stream(salt, chain, work)
        for r in range(tiles):
            room = load(each, (_LOWEST, r)) - load(means, (chain, r)) - shift
            bound, uniform = _bounded(room), _uniforms(stream, r, work)
            height = density(bound)
            below, above = below_and_above(bound, height)
            drawn = quantile(uniform * below, 1.0 - uniform + uniform * above)
            moves = uniform * exp(0.5 * (drawn - bound) * (drawn + bound))
            # Beyond the lowest bound, the draw is moved the rest of the way and weighed by the ratio of densities.
            rest = where_less(room, _LOWEST_BOUND, room - bound, 0.0)
            drawn += rest
            store(now.first, (chain, r), where_less(room, _LOWEST_BOUND, 0.0 - drawn, height / below))
            store(now.second, (chain, r), where_less(room, _LOWEST_BOUND, 1.0, moves))
            store(now.third, (chain, r), load(now.third, (chain, r)) * load(each, (_TOTAL, r)))
            store(now.error, (chain, r), rho * load(before, (chain, r)) + step * (shift + drawn))
            add(each, _GAIN, r, rest * (0.5 * rest - drawn) - shift * (0.5 * shift + drawn))
            chance = load(each, (_CHANCE, r)) * below
            store(each, (_CHANCE, r), mantissa(chance))
            add(each, _LEAD, r, exponent(chance))
    for r in range(tiles):
        add(each, _GAIN, r, log_positive(load(each, (_CHANCE, r))) + LN_2 * load(each, (_LEAD, r)))


@routine
def _plan_resampling(plan: Plan, t: int, error: Floats, salt: np.uint64, work: Scratch) -> None:
    """Where under half the particles count, choose ancestors in proportion to their weight and their prospects."""
    (log_weight, odds), each = (work.doubles[0], work.doubles[1]), work.by_particle
    count = len(odds)
    for r in range(each.shape[1]):
        prospects = for_singles(0.0)
        for chain in range(plan.twist.shape[1]):
            prospects += plan.twist[t, chain] * load(error, (chain, r))
        store(each, (_GAIN, r), prospects)
        for lane in range(SINGLES):
            odds[r * SINGLES + lane] = log_weight[r * SINGLES + lane] + each[_GAIN, r, lane]
    total, squares = _exponentiate(odds)[1], 0.0
    for own in odds:
        squares += own * own
    plan.resampled[t] = total * total < 0.5 * count * squares
    ancestor, reached, offset = 0, odds[0], float(scrambled(salt - np.uint64(1)) >> np.uint64(11)) / 2**53
    for r in range(count if plan.resampled[t] else 0):
        while reached < (r + offset) / count * total and ancestor < count - 1:
            ancestor += 1
            reached += odds[ancestor]
        plan.ancestors[t, r], plan.corrections[t, r] = ancestor, math.log(total / (count * odds[ancestor]))


@routine
def _resample(plan: Plan, t: int, error: Floats, moved: Floats, work: Scratch) -> None:
    ancestors, log_weight, spare = plan.ancestors[t], work.doubles[0], work.doubles[1]
    for chain in range(len(error) - 1):
        source, target = error[chain].flat, moved[chain].flat
        for r in range(len(ancestors)):
            target[r] = source[ancestors[r]]
    for r in range(len(ancestors)):
        spare[r] = log_weight[ancestors[r]] + plan.corrections[t, r]
    for r in range(len(ancestors)):
        log_weight[r] = spare[r]


@helper
def _exponentiate(logs: Floats) -> tuple[float, float]:
    """Turn logarithms into odds against the highest. Return that, and the sum of the odds."""
    top, total = -1e300, 0.0
    for own in logs:
        top = max(top, own)
    for r in range(len(logs)):
        logs[r] = exp_nonpositive(logs[r] - top)
    for own in logs:
        total += own
    return top, total


@helper
def _stream(salt: np.uint64, chain: int, work: Scratch) -> tuple[np.int64, float]:
    """An order of the particles for one chain, and a uniform shift, with which each particle's draw is uniform."""
    bits = scrambled(salt + np.uint64(chain))
    return np.int64(bits & np.uint64(len(work.orders) - 1)), (float(bits >> np.uint64(44)) + 0.5) / 2**20


@helper
def _uniforms(stream: tuple[np.int64, float], r: int, work: Scratch) -> Lanes:
    """One tile of a stream's uniforms. All of them together have one in each slice of (0, 1)."""
    shifted = load(work.orders, (stream[0], r)) + stream[1]
    return where_less(shifted, 1.0, shifted, shifted - 1.0)


@helper
def _bounded(x: Lanes) -> Lanes:
    return larger(where_less(x, _HIGHEST_BOUND, x, _HIGHEST_BOUND), _LOWEST_BOUND)


@helper
def _mean(array: Floats, k: int) -> float:
    total = for_singles(0.0)
    for r in range(array.shape[1]):
        total += load(array, (k, r))
    return across(total) / array[k].size
