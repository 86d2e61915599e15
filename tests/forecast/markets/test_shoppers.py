"""Who a market's shoppers are, and what a run keeps of them."""

import numpy as np
import polars as pl
import pytest

import cpc
from tests.support import toy
from tests.support.markets import TODAY, shares_of, survey, with_market
from tests.support.messages import mentions, refusal

ONE = [{"product": "X", "price": 1.0}]


def logistic(utility):
    return 1 / (1 + np.exp(-utility))


def test_a_person_whose_weight_changes_between_tasks_has_their_mean():
    keen = pl.col("person") % 2
    columns = {"keen": keen, "weight": (1 + 2 * keen) * (1 + pl.col("occasion") % 2)}
    fit = survey(["inside", "price", "keen:price"], {"inside": 1.0, "price": -2.0, "keen:price": 1.5}, columns=columns)
    found = shares_of(cpc.predict(fit, with_market(fit, ONE), market="today"))
    assert found["X"] == pytest.approx(0.25 * logistic(-1) + 0.75 * logistic(0.5))


@pytest.mark.parametrize("column", ["respondent", "person"])
def test_a_run_keeps_no_ids_even_if_the_model_reads_them(project, column):
    keys = ["datasets.shop=null", "shifters=null", "random=null", "covariates=null", "base=null"]
    keys += ["utility=[inside, price, 'late:price']", f"variables.late={column} > 5015"]
    fit = project.at_truth(*keys, values={"inside": 1.0, "price": -2.0, "late:price": 1.5})
    found = shares_of(cpc.predict(fit, spec := with_market(fit, ONE), market="today"))
    assert found["X"] == pytest.approx(0.25 * logistic(-1) + 0.75 * logistic(0.5))
    assert fit.evidence.datasets == {}
    (project.folder / "survey.csv").unlink()
    assert mentions(refusal(cpc.predict, fit, spec, market="today"), "reads the ids", "data are needed")


def test_groups_with_the_same_tastes_find_the_same_products(untouched):
    fit = untouched.at_truth(*toy.FIXED_TASTES, values=toy.MEANS | toy.LINK | {"loyal": 0.0, "price:income": 0.0})
    rows = [row | {"found": found} for row, found in zip(TODAY, (0.5, 0.3, 0.1), strict=True)]
    splits = cpc.predict(fit, with_market(fit, rows, availability="found"), market="today", by="prior").splits
    spreads = splits.group_by("product").agg(pl.col("predicted").max() - pl.col("predicted").min())
    assert spreads["predicted"].max() < 0.003
