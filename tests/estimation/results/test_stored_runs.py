"""Run folders that earlier releases wrote must open whole, wherever the project has been moved."""

import json
import shutil

import pytest

import cpc
from tests.support.paths import ROOT

pytestmark = pytest.mark.slow

STORED = ROOT / "tests" / "stored"
PRICED = {
    "format_1/runs/mixed": (0.8, 6.736945, 4.423916, 10.043209),
    "format_1/runs/segments": (0.8, 6.743393, 4.515317, 11.800141),
}
"""The best price, its profit and the ends of the interval, as the release that wrote each run gave them."""


def holds(now, then):
    """Later versions may add fields."""
    if isinstance(then, dict):
        return all(holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return all(holds(*pair) for pair in zip(now, then, strict=True))
    return now == then


@pytest.mark.parametrize("run", [str(path.relative_to(STORED)) for path in sorted(STORED.glob("*/runs/*"))])
def test_it_opens_whole_and_gives_the_same_likelihood_and_price(run, tmp_path, cli):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    then, fit = json.loads((tmp_path / run / "fit.json").read_text()), cpc.load_fit(run)
    fit.save("again")
    now = json.loads((tmp_path / "again" / "fit.json").read_text())
    assert holds(now, {key: value for key, value in then.items() if key not in ("format", "source", "spec")})
    assert fit.people.height == then["n_people"]

    cells = cli("validate", "--run", run, "--json")["cells"]
    fitted = sum(cell["log_likelihood"] for cell in cells if cell["people"] == cell["period"] == "estimation")
    assert fitted == pytest.approx(then["log_likelihood"], abs=1e-6 + 10 * then["simulation_error"])
    best = cli("optimize-price", "--run", run, "--json")
    found = (best["prices"][0]["price"], best["profit"], *best["profit_interval"])
    assert found == pytest.approx(PRICED[run], rel=1e-5)
