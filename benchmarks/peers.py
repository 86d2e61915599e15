"""Mixed logit against xlogit and jaxlogit: time, memory and accuracy together.

Usage: python -m benchmarks.peers [electricity] [yogurt] [generated]

The peers are installed from PyPI into .venv/peers.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import SHARED, Run, choose, measure, run, typical

PEERS = ("xlogit==0.2.7", "jaxlogit==1.0.0", "pandas")
_EXACT = "--set=estimation.draws=8192"
_PLAIN = "--set=estimation={integration: plain, draws: 1000}"


def electricity() -> None:
    terms = ["pf", "cl", "loc", "wk", "tod", "seas"]
    if (wide := _published("electricity")) is not None:
        _contest("Electricity", _long(wide, {j: {term: f"{term}{j}" for term in terms} for j in range(1, 5)}), terms)


def yogurt() -> None:
    brands = ["dannon", "hiland", "weight", "yoplait"]
    if (wide := _published("yogurt")) is not None:
        rows = _long(wide, {brand: {term: f"{term}.{brand}" for term in ("price", "feat")} for brand in brands})
        constants = {f"is_{brand}": (pl.col("product") == brand).cast(pl.Int8) for brand in brands[1:]}
        _contest("Yogurt", rows.with_columns(**constants), ["feat", *constants])


def generated(people: int = 400, tasks: int = 12, products: int = 4, terms: int = 8) -> None:
    rng = np.random.default_rng(1)
    design = rng.normal(size=(people, tasks, products, terms)).round(3)
    tastes = rng.normal(np.linspace(-1, 1, terms), np.linspace(0.4, 1.2, terms), (people, 1, 1, terms))
    utility = (design * tastes).sum(axis=3) + rng.gumbel(size=design.shape[:3])
    person, task, product = (index.ravel() for index in np.indices(utility.shape))
    columns = {f"x{k}": design[..., k].ravel() for k in range(terms)}
    ids = {"person": person, "occasion": person * tasks + task, "product": product}
    choice = (utility == utility.max(axis=2, keepdims=True)).ravel().astype(int)
    _contest("Generated", pl.DataFrame(ids | {"choice": choice} | columns), list(columns))


def _contest(name: str, rows: pl.DataFrame, random: list[str]) -> None:
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        rows.write_csv(folder / "rows.csv")
        spec = {"datasets": {"all": {"layout": "long", "choices": "rows.csv"}}, "utility": rows.columns[4:]}
        (folder / "config.yaml").write_text(json.dumps(spec | {"random": random}))
        best = run(folder, "estimate", _EXACT).result
        peer = partial(measure, folder, _peers_python(), str(Path(__file__).with_name("peer_fit.py")))
        tools: dict[str, Callable[[], Run]] = {
            "cpc": lambda: typical(folder, "estimate"),
            "cpc, plain 1,000": lambda: typical(folder, "estimate", _PLAIN),
        } | {
            tool: partial(peer, tool, "rows.csv", ",".join(random)) for tool in ("xlogit", "xlogit-hessian", "jaxlogit")
        }
        print(f"{name}: the maximum is {best['log_likelihood']:.2f} +- {best['simulation_error']:.2f}")
        print(f"{'':18} {'seconds':>8} {'ratio':>6} {'MB':>6} {'reported':>9} {'below':>7} {'errors off':>10}")
        ours = None
        for tool, fit in tools.items():
            found = fit()
            ours = ours or found
            below = _exact_at(folder, best) - _exact_at(folder, found.result)
            errors = "sandwich" if tool == "jaxlogit" else f"{_errors_off(found.result, best):.0%}"
            print(
                f"{tool:18} {found.seconds:8.1f} {found.seconds / ours.seconds:6.1f} {found.megabytes:6.0f} "
                f"{found.result['log_likelihood'] - best['log_likelihood']:+9.2f} {below:7.3f} "
                f"{errors:>10} {'' if found.result['converged'] else 'not converged'}",
                flush=True,
            )


def _exact_at(folder: Path, result: dict) -> float:
    (folder / "at.json").write_text(json.dumps({name: p["estimate"] for name, p in result["parameters"].items()}))
    return run(folder, "estimate", "--at=at.json", "--run=at", _EXACT).result["log_likelihood"]


def _errors_off(result: dict, best: dict) -> float:
    """The worst standard error of a mean, against the precise fit's inverse information."""
    means = [name for name in best["parameters"] if not name.startswith("sd(")]
    ours, theirs = (np.array([fit["parameters"][n]["std_error"] for n in means], float) for fit in (best, result))
    return float(np.abs(theirs / ours - 1).max())


def _published(name: str) -> pl.DataFrame | None:
    if (file := SHARED / "data" / name / f"{name}.csv").exists():
        return pl.read_csv(file, infer_schema_length=None)
    print(f"{name}: skipped, as the published data are not beside this checkout")
    return None


def _long(wide: pl.DataFrame, columns: Mapping[object, dict[str, str]]) -> pl.DataFrame:
    rows = (
        wide.select(
            person="id",
            occasion=pl.int_range(pl.len()),
            product=pl.lit(product),
            choice=(pl.col("choice") == product).cast(pl.Int8),
            **{term: pl.col(column).cast(pl.Float64) for term, column in own.items()},
        )
        for product, own in columns.items()
    )
    return pl.concat(rows).sort("occasion", "product")


@cache
def _peers_python() -> str:
    environment = Path(__file__).parents[1] / ".venv" / "peers"
    python = str(environment / "bin" / "python")
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
    return python


if __name__ == "__main__":
    for case in choose({case.__name__: case for case in (electricity, yogurt, generated)}):
        case()
