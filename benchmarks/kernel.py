"""The cost of one product and one draw beside that of one exponential, and what a second thread adds.

Usage: python -m benchmarks.kernel
"""

import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import cpc
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.sample import read_sample
from cpc.model.protocols import Draws
from cpc.parallel.workers import working

_DRAWS = Draws(128)


def quickest(calls: dict[str, Callable[[], object]]) -> dict[str, float]:
    """Seconds. The calls take turns, so that a busy spell of the machine cannot favour one."""
    rounds = [[timeit.timeit(call, number=1) for call in calls.values()] for _ in range(40)]
    return dict(zip(calls, np.min(rounds, axis=0), strict=True))


def main() -> None:
    spec = cpc.load_spec(Path(__file__).parents[1] / "configs" / "launch.yaml")
    sample = read_sample(spec)
    model = sample.model(spec)
    theta = model.parameters.vector(cpc.estimate(spec).estimates)
    x, out = -np.random.default_rng(1).random(4_096), np.empty(4_096)
    calls: dict[str, Callable[[], object]] = {"numpy.exp": lambda: [np.exp(x, out=out) for _ in range(100)]}
    counts = {"numpy.exp": 100 * len(x)}
    for name in sample.fitted:
        people = sample.fitted_people(name).of(slice(0, 64))
        beta = model.tastes.population(people, model.inputs(theta, name, people.covariates)).sample(_DRAWS).coefficients
        scorer = model.rule.scorer(people.choices, people.keys, beta)
        for label, call in (("value", scorer.log_likelihood), ("with gradient", scorer.with_gradient)):
            calls[f"{name}, {label}"] = partial(call, beta, _DRAWS)
            counts[f"{name}, {label}"] = len(people.choices.units) * _DRAWS.count
    with working(1) as one, working(2) as two:
        for label, workers in (("whole evaluation", one), ("  on two threads", two)):
            calls[label] = partial(Likelihood.at(theta, model, sample, workers).with_gradient, theta, _DRAWS)
            counts[label] = sum(len(choices.units) for choices in sample.fitted.values()) * _DRAWS.count
        costs = {label: seconds / counts[label] * 1e9 for label, seconds in quickest(calls).items()}
    for label, cost in costs.items():
        print(f"{label:24} {cost:5.2f} ns {cost / costs['numpy.exp']:5.2f} exponentials")
    print(f"Two threads are {costs['whole evaluation'] / costs['  on two threads']:.2f} times as fast as one")


if __name__ == "__main__":
    main()
