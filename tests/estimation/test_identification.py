import polars as pl
import pytest

import cpc
from cpc.check import check
from tests.support import toy
from tests.support.messages import mentions, refusal

EXTENDED = ["utility=[inside, brand, large, price, loyal, organic, fiber, display]"]


@pytest.fixture
def extended(project):
    survey = (
        project.tables["survey"].with_row_index("n").with_columns(organic=pl.col("n") % 2, fiber=pl.col("n") % 3 // 2)
    )
    products = project.tables["products"].with_columns(organic=(pl.col("brand") == "B").cast(int), fiber=0)
    return project.write(
        survey=survey, products=products, shelf=project.tables["shelf"].with_columns(display=pl.col("price") < 1)
    )


def test_classes(extended):
    checked = check(extended.spec(*EXTENDED))
    assert checked.classes == dict.fromkeys(toy.MEANS, "common") | {
        "organic": "hidden",
        "fiber": "new",
        "display": "market only",
    }
    assert mentions(checked.notes, "survey: it lacks display")


@pytest.mark.parametrize(("term", "lacking"), [("organic", "shop"), ("fiber", "shop"), ("display", "survey")])
def test_shifters_need_both_datasets(extended, term, lacking):
    message = refusal(cpc.estimate, extended.spec(*EXTENDED, f"shifters.shop=[{term}]"))
    assert mentions(message, f"shift(shop, {term}) cannot be identified", f"'{lacking}' alone")


def test_a_link_needs_something_to_pool(untouched):
    everything = "shifters.shop=[inside, brand, large, price, loyal]"
    assert mentions(
        refusal(check, untouched.spec(everything, "random=null", "covariates=null")),
        "scale(shop)",
        "nothing left to pool",
    )
    for pooled in (["random=null"], ["covariates=null"], ["random=null", "covariates=null", "fixed.scale(shop)=1"]):
        assert "shift(shop, loyal)" in check(untouched.spec(everything, *pooled)).parameters


@pytest.mark.parametrize(
    ("variable", "expected"),
    [
        ("0", "never differs"),
        ("2 * price - large", "fixed combination of large, price"),
        ("1000 + price", "fixed combination of inside, price"),
    ],
)
def test_a_term_that_adds_nothing_is_named(untouched, variable, expected):
    spec = untouched.spec(f"variables.extra={variable}", "utility=[inside, brand, large, price, extra]")
    assert mentions(refusal(cpc.estimate, spec), "utility.4", "extra cannot be identified", expected)


def test_fixing_a_redundant_term_identifies_the_rest(untouched):
    spec = untouched.spec("variables.extra=2 * price", "utility=[inside, brand, price, extra]", "fixed.extra=0")
    assert cpc.estimate(spec).converged


def test_a_constant_covariate_is_named(untouched):
    assert mentions(
        refusal(check, untouched.spec("variables.one=1", "covariates={price: [one]}")), "price:one cannot be identified"
    )


def test_a_perfect_predictor_is_refused(project):
    answered = project.tables["survey"].filter(pl.col("choice").sum().over("respondent", "task") > 0)
    project.write(survey=answered.with_columns(leak="choice"))
    spec = project.spec("datasets.shop=null", "shifters=null", "pricing=null", "utility=[brand, price, leak]")
    assert mentions(refusal(cpc.estimate, spec), "leak", "predicts every choice perfectly")
