"""Hierarchical Bayes: a wide study, the choice of the default prior, and simulation-based calibration.

Usage: python -m benchmarks.bayes [wide] [prior] [calibration]
"""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
from scipy import stats

import cpc
from benchmarks.harness import SHARED, choose, run
from cpc.check import check
from cpc.estimation.bayes import prior as priors

_CORRELATED = ["random=all", "correlated=true", "estimation.method=bayes"]
_STUDIES = [(100, 8, (4, 3, 3)), (400, 12, (4, 3, 3)), (150, 10, (6, 4, 4, 3, 3, 2)), (300, 12, (8, 5, 5, 4, 4, 3, 3))]
"""People, fitted tasks, and each attribute's levels."""
_HELD_OUT, _CONCEPTS = 10, 4


def wide() -> None:
    if not SHARED.is_dir():
        print("Skipped: it needs the reference data beside this checkout.")
        return
    with tempfile.TemporaryDirectory() as name:
        fitted = run(Path(name), "estimate", str(SHARED / "specs/wide_conjoint.yaml"))
        (cell,) = run(Path(name), "validate", "--holdout").result["cells"]
    print(f"Converged in {fitted.seconds:.0f} s, {fitted.cpu_seconds:.0f} CPU seconds: {fitted.result['sampling']}")
    print(f"Held out: log-likelihood {cell['log_likelihood_given_history']:.1f}, hit rate {cell['hit_rate']:.1%}")


def prior() -> None:
    """Short chains are enough for forecasts."""
    candidates: dict[str, dict[str, float]] = {f"df Q + {1 + extra}": {"_EXTRA_DF": extra} for extra in (4, 15, 45)}
    table = []
    for label, spec in _studies():
        size = len(check(spec := cpc.load_spec(spec, ["estimation.max_iterations=165"])).classes)
        scores = {
            "bayesm's": _held_out(cpc.load_spec(spec, [f"estimation.prior={{df: {size + 3}, scale: {size + 3}}}"]))
        }
        for name, settings in candidates.items():
            with patch.multiple(priors, **settings):
                scores[name] = _held_out(spec)
        table.append({name: 1000 * (score - max(scores.values())) for name, score in scores.items()})
        print(f"{label}: {', '.join(f'{name} {loss:.1f}' for name, loss in table[-1].items())}", flush=True)
    print("Log-likelihood lost in 1,000 held-out tasks, on average:", pl.DataFrame(table).mean().row(0, named=True))


def calibration(replicates: int = 200, people: int = 25, tasks: int = 6) -> None:
    """Draw a truth from the prior and data from the truth. The truth's rank among the draws must then be uniform."""
    rng, ranks, df, scale = np.random.default_rng(0), [], 6, 1.0
    for seed in range(replicates):
        covariance = stats.invwishart(df, scale * np.eye(2)).rvs(random_state=rng)
        means, design = rng.multivariate_normal([0, 0], 100 * covariance), rng.normal(0, 0.7, (people, tasks, 3, 2))
        tastes = rng.multivariate_normal(means, covariance, people)
        rows = _rows(np.einsum("itjk,ik->itj", design, tastes), {"x": design[..., 0], "y": design[..., 1]}, rng)
        settings = {"method": "bayes", "prior": {"df": df, "scale": scale}, "seed": seed, "max_iterations": 265}
        spec = {"datasets": {"survey": {"layout": "long", "choices": rows}}, "utility": ["x", "y"], "random": "all"}
        try:
            fit = cpc.estimate(spec | {"correlated": True, "estimation": settings})
        except cpc.InputError:  # One term predicts every choice. Leaving data out by what they hold biases no rank.
            continue
        deviations = np.sqrt(np.diag(covariance))
        truth = [*means, *deviations, covariance[0, 1] / deviations.prod()]
        ranks.append((fit.draws.drop("chain", "draw").to_numpy() < truth).mean(axis=0))
    for name, own in zip(fit.estimates, np.transpose(ranks), strict=True):
        covered = np.mean(np.abs(own - 0.5) < 0.475)
        print(f"{name}: uniform with p {stats.kstest(own, 'uniform').pvalue:.2f}; 95% intervals cover {covered:.0%}")


def _studies() -> Iterator[tuple[str, cpc.Spec]]:
    """Attributes that differ in how much people disagree on them, without common factors and with two."""
    for seed, (people, tasks, levels) in enumerate(_STUDIES * 2):
        rng, loading = np.random.default_rng(seed), 0.7 * (seed >= len(_STUDIES))
        shape, factors, columns = (people, tasks + _HELD_OUT, _CONCEPTS), rng.normal(size=(people, 2)), {}
        price = rng.choice([1.0, 1.5, 2.0, 2.5], shape)
        utility = -price * np.exp(rng.normal(0, 0.5, (people, 1, 1)) + 0.4 * loading * factors[:, :1, None])
        for index, count in enumerate(levels):
            shared = factors @ rng.normal(0, loading, (2, count))
            worths = rng.normal(0, 0.7, count) + rng.lognormal(-0.3, 0.5) * (rng.normal(size=(people, count)) + shared)
            shown = rng.integers(count, size=shape)
            utility += worths[np.arange(people)[:, None, None], shown]
            columns[f"a{index}"] = np.char.add("level ", shown.astype(str))
        periods = {"estimation": [1, tasks], "later": [tasks + 1, tasks + _HELD_OUT]}
        dataset = {"layout": "long", "choices": _rows(utility, columns | {"price": price}, rng), "periods": periods}
        spec = cpc.load_spec({"datasets": {"survey": dataset}, "utility": [*columns, "price"]}, _CORRELATED)
        yield f"{people} people, {tasks} tasks, {sum(levels) - len(levels) + 1} part-worths, loadings {loading}", spec
    if SHARED.is_dir():
        periods = [
            "datasets.survey.columns.time=task",
            "datasets.survey.periods={estimation: [1, 10], later: [11, 16]}",
        ]
        yield "Camera, 10 tasks", cpc.load_spec(SHARED / "specs/camera.yaml", [*_CORRELATED, *periods])


def _rows(utility: np.ndarray, columns: dict[str, np.ndarray], rng: np.random.Generator) -> pl.DataFrame:
    (person, task, product), drawn = np.indices(utility.shape) + 1, utility + rng.gumbel(size=utility.shape)
    ids = {"person": person, "occasion": task, "time": task, "product": product}
    table = ids | {"choice": 1 * (drawn == drawn.max(axis=2, keepdims=True))} | columns
    return pl.DataFrame({name: values.ravel() for name, values in table.items()})


def _held_out(spec: cpc.Spec) -> float:
    chosen = cpc.predict(cpc.estimate(spec), holdout=True).predictions.filter(pl.col("units") > 0)
    return float(np.log(chosen["probability"].to_numpy()).mean())


if __name__ == "__main__":
    for case in choose({"wide": wide, "prior": prior, "calibration": calibration}):
        case()
