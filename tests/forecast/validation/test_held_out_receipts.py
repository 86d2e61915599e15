"""Held-out purchases are not scored on a shelf that gives them away."""

import math

import numpy as np
import polars as pl
import pytest

import cpc
from tests.support import toy
from tests.support.messages import mentions

pytestmark = pytest.mark.slow

SHOP = {"layout": "scanner", "choices": "lines.csv", "shelf": "infer", "holdout": "person >= 3"}
DOCUMENT = {"datasets": {"shop": SHOP | {"periods": {"estimation": [30, 60], "later": [61, 80]}}}, "utility": ["price"]}


def at_random(folder, *keys, products=20, coupons=0.0, slope=0.0):
    """Six people, each in a store of their own, who buy one product a week whatever its price."""
    rng, rows = np.random.default_rng(0), np.arange(6 * 80)
    lines = {"person": rows % 6, "store": rows % 6, "time": rows // 6 + 1}
    lines |= {"product": rng.integers(products, size=len(rows)), "price": 2.0 - (rng.random(len(rows)) < coupons)}
    project = toy.Project(folder, {"lines": pl.DataFrame(lines)}).write()
    spec = project.spec(*(f"datasets.shop.{key}" for key in keys), document=DOCUMENT)
    return cpc.estimate(spec, at={"price": slope})


def test_a_shelf_that_holds_what_was_bought_and_lacks_the_rest_gives_no_figures(tmp_path):
    fit = at_random(tmp_path, "infer.nearby=2")
    validation = cpc.validate(fit)
    assert validation.cells["withheld"].is_null().to_list() == [True, False, False, False]
    assert validation.cells["log_likelihood"].is_null().to_list() == [False, True, True, True]
    assert mentions(validation.warnings, "holdout people, period estimation", "raise `infer.nearby` to")
    assert mentions(cpc.predict(fit, holdout=True).warnings, "no test of the predictions")
    comparison = cpc.compare({"one": fit, "two": fit})
    assert comparison.cells["hit_probability"].null_count() == 6
    report = cpc.write_report(fit, tmp_path)
    assert mentions(report.findings, "could not test the model")


def test_the_remedy_gives_the_true_model_s_score(tmp_path):
    validation = cpc.validate(at_random(tmp_path, "infer.nearby=40"), holdout=True)
    assert (validation.cells["log_likelihood"] / validation.cells["n_choices"]).to_numpy() == pytest.approx(
        -math.log(20)
    )
    assert (validation.warnings, mentions(validation.notes, "include the held-out ones")) == ([], True)


def test_first_sales_cannot_be_mended_by_looking_further(tmp_path):
    fit = at_random(tmp_path, "infer.nearby=40", "periods.estimation=[1, 60]")
    [warning] = cpc.validate(fit, holdout=True).warnings
    assert mentions(warning, "holdout people, period estimation", "first sales")
    assert "nearby" not in warning


def test_a_purchase_that_sets_its_own_price_is_scored_again_without_it(tmp_path):
    """A coupon shows only on the line that used it, so it seems to explain the choice."""
    fit = at_random(tmp_path, "infer.nearby=40", "holdout=null", products=2, coupons=0.1, slope=-1.0)
    lines = pl.read_csv(tmp_path / "lines.csv").to_dicts()

    def usual(product, week, without=None):
        rest = [line for line in lines if line["product"] == product and line is not without]
        nearest = min((line["time"] for line in rest), key=lambda time: (abs(time - week), time))
        return np.median([line["price"] for line in rest if line["time"] == nearest])

    gain = 0.0
    for line in (line for line in lines if line["time"] > 60):
        rival, blind = usual(1 - line["product"], line["time"]), usual(line["product"], line["time"], line)
        gain += math.log((1 + math.exp(blind - rival)) / (1 + math.exp(line["price"] - rival)))
    assert mentions(cpc.validate(fit).warnings, "set their own price", f"is {gain:.1f} lower")
    assert mentions(cpc.predict(fit).warnings, "set their own price")
