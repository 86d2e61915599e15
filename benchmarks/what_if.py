"""The what-if page for 30 products: its size, and how long it takes to answer each kind of control in Chromium."""

import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import yaml
from playwright.sync_api import Browser, sync_playwright

import cpc
from benchmarks.harness import choose, project
from cpc.examples import truth

_PRODUCTS, _REPEATS = 30, 9
_RELATIVE = "price / avg(price) OVER (PARTITION BY occasion)"
CASES: dict[str, dict[str, Any]] = {
    "mixed": {"name": "19 random coefficients, 5 covariates, availability", "market": {"availability": "found"}},
    "relative": {"name": "The same with a price relative to the shelf's mean, all available", "relative": True},
}
# From the event until the figures are laid out, and until the profit curve is too.
_TIMED = """async ([selector, repeats]) => {
    const times = [];
    for (let k = 0; k < repeats; k++) {
        const controls = document.querySelectorAll(selector), control = controls[k % controls.length];
        await new Promise(done => setTimeout(done, 100));
        const start = performance.now();
        if (control.type === 'range') control.stepDown(3);
        else if (control.options) control.selectedIndex = (control.selectedIndex + 1) % control.options.length;
        for (const type of control.type === 'button' ? ['click'] : ['input', 'change'])
            control.dispatchEvent(new Event(type));
        document.body.offsetHeight;
        const figures = performance.now() - start;
        while (document.getElementById('curve').ariaBusy === 'true') await new Promise(done => setTimeout(done));
        times.push([figures, performance.now() - start]);
    }
    return times;
}"""
_CONTROLS = {
    "drag a slider": ".chosen [type=range]",
    "move another slider": "[type=range]",
    "change a menu": ".editor select",
    "add a product": "#add",
}


def page_for(case: dict[str, Any], folder: Path) -> Path:
    rng, values = np.random.default_rng(1), truth.true_parameters()
    rows = truth.products().sample(_PRODUCTS, with_replacement=True, seed=1)
    rows = rows.with_columns(
        product=pl.format("{} {}", "brand", pl.int_range(_PRODUCTS)),
        price=(pl.col("usual_price") * rng.uniform(0.9, 1.2, _PRODUCTS)).round(2),
        other_price=0.0,
        known=rng.uniform(0.005, 0.03, _PRODUCTS).round(3),
        found=rng.uniform(0.6, 1, _PRODUCTS).round(2),
    )
    document = yaml.safe_load((folder / "config.yaml").read_text())
    market = {"products": rows.to_dicts(), "calibrate": "known", "size": 1e6} | case.get("market", {})
    document |= {"markets": {"today": market}, "pricing": {"products": "brand = 'Corfu'", "cost": "unit_cost"}}
    if case.get("relative"):
        document |= {"utility": [*document["utility"], "relative"], "variables": {"relative": _RELATIVE}}
        values |= {"relative": -0.5, "sd(relative)": 0.2} | {f"relative:{name}": 0.0 for name in truth.COVARIATES}
    (spec := folder / "page.yaml").write_text(yaml.safe_dump(document, sort_keys=False))
    fit, started = cpc.estimate(spec, at=values), time.perf_counter()
    page = cpc.write_what_if(fit, folder)
    seconds = time.perf_counter() - started
    print(f"{case['name']}: {page.n_draws:,} draws, {page.n_bytes / 1e6:.2f} MB, written in {seconds:.1f} s")
    return page.written[0]


def report(browser: Browser, path: Path) -> None:
    page, started = browser.new_page(), time.perf_counter()
    page.goto(path.as_uri())
    print(f"  {'open':22}{1e3 * (time.perf_counter() - started):4.0f} ms")
    page.click(".chosen .opener")
    for name, selector in _CONTROLS.items():
        figures, curve = np.median(page.evaluate(_TIMED, [selector, _REPEATS]), axis=0)
        print(f"  {name:22}{figures:4.0f} ms, with the profit curve {curve:4.0f} ms")


def main() -> None:
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        sys.exit("There is no Chromium on the PATH. Install it.")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser, example = playwright.chromium.launch(executable_path=program), project(Path(folder), "launch")
        for case in choose(CASES):
            report(browser, page_for(case, example))


if __name__ == "__main__":
    main()
