"""Mixed logit against xlogit, jaxlogit and Biogeme, and Bayes against bayesm: time, memory and accuracy together.

Usage: python -m benchmarks.peers [electricity] [yogurt] [generated] [bayesm]

The peers are installed from PyPI into .venv/peers. `bayesm` needs R with that package, which Debian has as
r-cran-bayesm.
"""

import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Mapping
from functools import cache, partial
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import SHARED, Run, choose, measure, run, typical
from cpc.estimation.bayes.diagnostics import Diagnostics

PEERS = ("xlogit==0.2.7", "jaxlogit==1.0.0", "biogeme==3.3.2", "tomlkit==0.14.0", "pandas")
_TOOLS = ("xlogit", "xlogit-hessian", "jaxlogit", "biogeme")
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


def bayesm() -> None:
    if not (SHARED.is_dir() and shutil.which("Rscript")):
        print("Skipped: it needs Rscript, and the reference data beside this checkout.")
        return
    with tempfile.TemporaryDirectory() as name:
        keys = [
            word
            for key in (
                "random=all",
                "correlated=true",
                "estimation.method=bayes",
                "estimation.prior={df: 13, scale: 13}",
            )
            for word in ("--set", key)
        ]
        ours = [run(Path(name), "estimate", str(SHARED / "specs/camera.yaml"), *keys) for _ in range(2)][-1]
        script, rows = Path(__file__).with_name("bayesm.R"), SHARED / "data/camera/camera.csv"
        theirs = measure(Path(name), "Rscript", str(script), str(rows), "draws.csv")
        draws = pl.read_csv(Path(name) / "draws.csv").to_numpy().T
    sizes = {
        "cpc": (ours, ours.result["sampling"]["ess"]),
        "bayesm": (theirs, Diagnostics.of(draws[:, None]).ess.min()),
    }
    for tool, (found, size) in sizes.items():
        print(f"{tool}: least effective sample size {size:,.0f} in {found.cpu_seconds:.1f} CPU seconds")
    print(f"Ratio for each CPU second: {np.divide(*(size / found.cpu_seconds for found, size in sizes.values())):.0f}")
    means, errors = (
        np.array([own[key] for own in ours.result["parameters"].values()]) for key in ("estimate", "std_error")
    )
    print(f"The posterior means differ by at most {np.abs((draws.mean(axis=1) - means) / errors).max():.2f} deviations")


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
        } | {tool: partial(peer, tool, "rows.csv", ",".join(random)) for tool in _TOOLS}
        print(f"{name}: the maximum is {best['log_likelihood']:.2f} +- {best['simulation_error']:.2f}")
        print(f"{'':18} {'seconds':>8} {'ratio':>6} {'MB':>6} {'reported':>9} {'below':>7} {'errors off':>10}")
        ours = None
        for tool, fit in tools.items():
            try:
                found = fit()
            except SystemExit as failure:
                print(f"{tool:18} did not finish: {str(failure).strip().splitlines()[-2:]}", flush=True)
                continue
            ours = ours or found
            below = _exact_at(folder, best) - _exact_at(folder, found.result)
            errors = "sandwich" if tool in ("jaxlogit", "biogeme") else f"{_errors_off(found.result, best):.0%}"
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
    if not environment.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
    return python


if __name__ == "__main__":
    for case in choose({case.__name__: case for case in (electricity, yogurt, generated, bayesm)}):
        case()
