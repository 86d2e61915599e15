"""Bias and coverage of `last` and `loyalty`, with and without `initial_shares`.

Usage: python -m benchmarks.initial_shares [panels] [tea]
"""

import tempfile
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

import cpc
from benchmarks.harness import choose
from cpc.examples.example import write_example
from cpc.examples.habits import HABIT, PRICE, Panel
from cpc.examples.sku import sku_truth

SEEDS, TEA_SEEDS = range(101, 121), range(1, 4)
_FEW_STARTS = {"estimation": {"starts": 2}}
PANELS: dict[str, tuple[Panel, dict[str, Any]]] = {
    "loyalty, random tastes, 12 + 12 weeks": (Panel("random", "loyalty", 0, 12, 12), {}),
    "loyalty, two segments, 12 + 12 weeks": (Panel("segments", "loyalty", 0, 12, 12), _FEW_STARTS),
    "last, random tastes, 6 + 6 weeks": (Panel("random", "last", 0, 6, 6), {}),
    "last, random tastes, 0 + 8 weeks after 20 unseen": (Panel("random", "last", 20, 0, 8), {}),
    "loyalty, random tastes, 0 + 12 weeks after 20 unseen": (Panel("random", "loyalty", 20, 0, 12), {}),
    "loyalty, fixed tastes, 12 + 12 weeks": (Panel("fixed", "loyalty", 0, 12, 12), {}),
    "loyalty, random tastes fitted as fixed, 12 + 12 weeks": (Panel("random", "loyalty", 0, 12, 12), {"random": []}),
}


def _found(fit: cpc.Fit, name: str, truth: float) -> tuple[float, bool]:
    """An estimate, and whether its 95% interval holds the truth. One with no error has no interval that could."""
    own = fit.summary.parameters[name]
    return own.estimate, abs(own.estimate - truth) < 1.96 * (own.std_error or 0.0)


def panels() -> None:
    print(f"Mean estimate (coverage) of the habit's coefficient, {HABIT}, and the price's, {PRICE}")
    for title, (panel, keys) in PANELS.items():
        for key in (False, True):
            fits = [cpc.estimate(panel.spec(seed, initial_shares=key, **keys)) for seed in SEEDS]
            figures = []
            for term, truth in (("habit", HABIT), ("price", PRICE)):
                names = [f"segment({s}, {term})" for s in (1, 2)] if panel.tastes == "segments" else [term]
                mean, covered = np.mean([_found(fit, name, truth) for fit in fits for name in names], axis=0)
                figures.append(f"{term} {mean:.2f} ({covered:.0%})")
            failed = sum(not fit.converged for fit in fits)
            print(f"{title:54} {'with' if key else 'without':8}", *figures, f"{failed} not converged", flush=True)


def _matched(fit: cpc.Fit, truth: dict[str, float]) -> dict[str, float]:
    """The true coefficients under the fit's numbering of the segments."""
    own = {name: value for name, value in truth.items() if name.startswith("segment(")}
    orders = (
        {f"segment({order[int(n[8]) - 1]}{n[9:]}": v for n, v in own.items()} for order in permutations((1, 2, 3))
    )
    return min(orders, key=lambda named: sum(abs(fit.estimates[name] - value) for name, value in named.items()))


def tea() -> None:
    """Each fit starts at the truth, to spare the search."""
    truth, late = sku_truth(), "datasets.panel.periods.estimation=[27, 78]"
    keys = ["segments.count=3", "estimation.starts=1", f"start={truth}"]
    cases = {"every week fitted": [], "26 weeks set aside": [late], "with the key": [late, "initial_shares=true"]}
    rows: dict[str, list] = {title: [] for title in cases}
    for seed in TEA_SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            write_example(Path(folder), "sku", seed, 1.5)
            for title, own in cases.items():
                fit = cpc.estimate(cpc.load_spec(Path(folder, "config.yaml"), [*keys, *own]))
                found = {name: (*_found(fit, name, value), value) for name, value in _matched(fit, truth).items()}
                estimate, covered, true = np.array([row for name, row in found.items() if "loyalty" in name]).T
                everything = np.mean([row[1] for row in found.values()])
                rows[title].append((everything, covered.mean(), np.mean(estimate - true), max(abs(estimate - true))))
    for title, own_rows in rows.items():
        everything, covered, bias, worst = np.array(own_rows).T
        print(
            f"Tea, {title}: {everything.mean():.0%} of the intervals cover ({everything.min():.0%} to "
            f"{everything.max():.0%}). Loyalties: {covered.mean():.0%} cover, mean error {bias.mean():+.2f}, "
            f"largest {worst.max():.2f}"
        )


if __name__ == "__main__":
    for case in choose({"panels": panels, "tea": tea}):
        case()
