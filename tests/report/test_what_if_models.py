"""The page against `predict` for each kind of model, and what it refuses."""

import base64
import json
import re

import numpy as np
import polars as pl
import pytest
import yaml

import cpc
from cpc.errors import InputError
from cpc.examples.example import write_example
from cpc.examples.incidence import incidence_truth
from cpc.report.what_if import tastes
from tests.support import toy
from tests.support.browser import by_product, predicted

pytestmark = pytest.mark.slow

_SHELF = "OVER (PARTITION BY occasion)"
_PRICES, _KNOWN, _FOUND = (1.1, 1.6, 1.2, 1.7, 0.9), (0.2, 0.1, 0.15, 0.1, 0.2), (0.9, 0.5, 1.0, 0.7, 0.8)
ROWS = [
    own | {"price": price, "known": known, "found": found}
    for own, price, known, found in zip(toy.PRODUCTS, _PRICES, _KNOWN, _FOUND, strict=True)
]
TODAY = {"products": ROWS, "calibrate": "known", "size": 5_000}
FUSED = toy.FUSED | {"markets": {"today": TODAY | {"availability": "found"}}}
SHOP = {"datasets": {"shop": toy.SHOP}, "markets": {"today": TODAY}, "utility": ["inside", "brand", "large", "price"]}


def with_terms(*terms, **variables):
    return SHOP | {"utility": [*SHOP["utility"], *terms, *variables], "variables": variables}


PROMOTED = {
    "utility": [*SHOP["utility"], "cut"],
    "variables": {"shown": "price < 1.1", "cut": "price < 0.9"},
    "choice": {"promotion": {"display": "shown", "feature": "large", "price_cut": "cut"}},
}
MODELS = {
    "functions of price": with_terms("large:price", logged="ln(price)", nine="round(price * 100) % 10 = 9"),
    "the shelf": with_terms(
        lowest=f"price = min(price) {_SHELF}",
        relative=f"price / avg(price) {_SHELF}",
        rows=f"large / count(1) {_SHELF}",
    ),
    "text and tiers": with_terms(
        tier="CASE WHEN price < 1 THEN 'low' WHEN price < 1.5 THEN 'middle' ELSE 'high' END",
        own="CASE WHEN lower(brand) LIKE 'c%' OR product IN ('A2', 'B1') THEN price * price ELSE 0 END",
    ),
    "people": with_terms(
        "loyal",
        "large:income",
        burden="price / exp(income / 4)",
        posh="CASE WHEN brand = 'B' THEN income ELSE 0 END",
        dear="CASE WHEN income > 0 THEN price > 1.3 ELSE 0 END",
    ),
    "product constants": SHOP | {"utility": ["product", "price"], "markets": {"today": {"products": ROWS}}},
    "nests": SHOP | {"choice": {"nested": {"small": ["A1", "B1"], "big": ["A2", "B2"]}}, "markets": FUSED["markets"]},
    "no outside good": SHOP | {"markets": {"today": TODAY | {"products": [row | {"known": 0.2} for row in ROWS]}}},
}


def page_of(project, document, at=None):
    fit = cpc.estimate(project.spec(document=document), at=at)
    return fit, cpc.write_what_if(fit, project.folder)


def data_of(page):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', page.written[0].read_text("utf-8"))[1])


def assert_edits_agree(project, fit, reader, within=1e-6):
    """After edits of every kind, the shares are `predict`'s, and the curve's peak is what its price really earns."""
    menus = {"Brand": "C", "Large": "yes"} if "brand" in fit.model.utility.levels else {}
    reader.price("A2", 0.89)
    reader.edit("A1", **menus)
    reader.remove("B2")
    reader.add("B1", "New", **menus)
    reader.price("New", 1.35)
    forecast = predicted(fit, project.folder / "config.yaml", reader.saved())
    assert reader.figures() == pytest.approx(by_product(forecast.shares), abs=within)
    measure, price, amount = re.search(r"(\w+) is highest at ([\d.]+), with ([\d,.]+),", reader.caption()).groups()
    reader.price("New", price)
    assert reader.figures(measure)["New"] == pytest.approx(float(amount.replace(",", "")), abs=0.051)


@pytest.mark.parametrize("name", MODELS)
def test_the_page_agrees_with_predict(name, project, read):
    fit, page = page_of(project, MODELS[name])
    assert_edits_agree(project, fit, read(page.written[0]))


@pytest.mark.parametrize(("widths", "within"), [({2: 10**9}, 1e-5), ({}, 5e-4)])
def test_a_fused_mixed_logit_agrees_however_tightly_its_draws_are_packed(project, read, monkeypatch, widths, within):
    monkeypatch.setattr(tastes, "_WIDTHS", widths)
    document = FUSED | {"random": {"brand[B]": "normal", "price": "negative_lognormal"}}
    fit, page = page_of(project, document, toy.TRUTH | {"price": 0.5, "sd(price)": 1.2})
    assert_edits_agree(project, fit, read(page.written[0]), within)


def test_under_purchase_incidence_the_page_is_the_choice_of_a_product(tmp_path, read):
    write_example(tmp_path, "incidence", size=0.05)
    shelf = pl.read_csv(tmp_path / "data" / "shelf.csv").unique("product", keep="first", maintain_order=True)
    products = pl.read_csv(tmp_path / "data" / "products.csv").join(shelf.drop("week"), on="product")
    with (spec := tmp_path / "config.yaml").open("a") as file:
        file.write(yaml.safe_dump({"markets": {"today": {"products": products.to_dicts()}}}))
    fit = cpc.estimate(spec, at=incidence_truth())
    reader = read(cpc.write_what_if(fit, tmp_path).written[0])
    reader.price(products["product"][0], 0.8 * products["price"][0])
    assert reader.figures() == pytest.approx(by_product(predicted(fit, spec, reader.saved()).shares), abs=1e-6)


def test_a_price_in_levels_is_interpolated(project, read):
    project.write(survey=project.tables["survey"].with_columns((pl.col("price") * 2).round() / 2))
    document = SHOP | {"datasets": {"survey": toy.SURVEY}, "base": {"price": 1}}
    fit, page = page_of(project, document)
    assert_edits_agree(project, fit, read(page.written[0]))


def test_columns_that_follow_the_price_follow_it_on_the_page(project, read):
    price = pl.col("price")
    shelf = project.tables["shelf"].with_columns(logged=price.log(), gap=price - price.mean().over("store", "week"))
    fit, page = page_of(project.write(shelf=shelf), with_terms("logged", "gap"))
    assert page.attributes == ["brand", "large"]
    assert_edits_agree(project, fit, read(page.written[0]))


def test_an_attribute_may_be_empty_for_the_brand_that_it_does_not_apply_to(project, read):
    survey = project.tables["survey"].with_columns(large=pl.when(pl.col("brand") != "C").then("large"))
    rows = [row | {"large": None} if row["brand"] == "C" else row for row in ROWS]
    document = SHOP | {"datasets": {"survey": toy.SURVEY}}
    fit, page = page_of(project.write(survey=survey), document | {"markets": {"today": TODAY | {"products": rows}}})
    reader = read(page.written[0])
    reader.add("C1", "Copy", Brand="A")
    assert "“large” for Copy" in reader.page.inner_text("#problem")
    reader.edit("Copy", Large="no")
    assert_edits_agree(project, fit, reader)


def test_the_evidence_is_that_of_the_product_as_it_is_set(project, read):
    fit, page = page_of(project, SHOP)
    reader = read(page.written[0])
    reader.add("A1", "New", Brand="C")
    for name in ("A2", "New"):
        reader.price(name, 9)
    (warning,) = [w for w in predicted(fit, project.folder / "config.yaml", reader.saved()).warnings if "New (" in w]
    for name in ("A2", "New"):
        low, high = map(float, re.findall(r"[\d.]+", reader.row(name).locator(".flag").inner_text()))
        assert f"{name} ({low:g} to {high:g})" in warning


def test_a_setting_with_no_value_is_named_and_shows_no_figures(project, read):
    reader = read(page_of(project, MODELS["functions of price"])[1].written[0])
    reader.price("B1", 0)
    assert "“logged” for B1" in reader.page.inner_text("#problem")
    assert set(reader.figures().values()) == {None}
    reader.price("B1", 1.2)
    assert reader.figures()["B1"] == pytest.approx(0.15)


def test_a_cost_follows_its_formula_and_is_not_lent_to_rivals(project, read):
    pricing = {"products": "brand = 'A'", "cost": "0.3 + 0.2 * large + 0.1 * price"}
    reader = read(page_of(project, SHOP | {"pricing": pricing})[1].written[0])
    reader.edit("A1", Large="yes")
    reader.price("A1", 2)
    assert reader.figures("profit")["A1"] == pytest.approx(1.3 * reader.figures("units")["A1"])
    assert reader.figures("profit")["B1"] is None


def test_warnings_are_on_the_page(project, read):
    rows = [row | {"known": known} for row, known in zip(ROWS, (0.0001, 0.5, 0.1, 0.1, 0.1), strict=True)]
    stopped = {"markets": {"today": TODAY | {"products": rows}}, "estimation": {"max_iterations": 1}}
    page = page_of(project, SHOP | stopped)[1]
    text = read(page.written[0]).page.inner_text("body")
    assert not page.trustworthy
    assert all(words in text for words in ("do not act", "did not converge", "The constants are large"))


def test_products_cannot_be_added_where_their_names_would_matter(project, read):
    page = page_of(project, with_terms(first="(product LIKE '%1') * price"))[1]
    assert any("cannot be added" in warning and "'first'" in warning for warning in page.warnings)
    assert read(page.written[0]).page.is_hidden("#add")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (with_terms(nine="CAST(price AS VARCHAR) LIKE '%9'"), "the term 'nine': it needs `like`"),
        (with_terms(afford="price < 1.3 + income / 3"), "'afford': it would have to tell .* only 1 of the people"),
        (with_terms(left="3 % price"), "the term 'left': it needs `%` by a value that might be 0"),
        (SHOP | PROMOTED, "the choice rule .*promotion"),
    ],
    ids=["text of a price", "single people", "a remainder", "another rule"],
)
def test_what_the_page_cannot_compute_is_refused_by_name(project, document, message):
    fit = cpc.estimate(project.spec("estimation={max_iterations: 2, starts: 1}", document=document))
    with pytest.raises(InputError, match=f"The page cannot compute .*{message}"):
        cpc.write_what_if(fit, project.folder)
    assert not (project.folder / "what-if.html").exists()


def test_the_page_holds_no_id_and_no_column_of_the_people(project):
    people = project.tables["households"].with_columns(pl.col("household") + 7_654_000)
    project.write(
        households=people, purchases=project.tables["purchases"].with_columns(pl.col("household") + 7_654_000)
    )
    page = page_of(project, with_terms("loyal", "price:income"))[1]
    data = data_of(page)
    assert not re.search(r"7654\d{3}|household|income", json.dumps(data | {"terms": None}))
    assert len(data["tastes"]["kinds"]) == people["prior"].n_unique()
    for column in (own for own in data["tastes"]["coefficients"] if own["width"]):
        assert not np.isin(
            np.frombuffer(base64.b64decode(column["bytes"]), "<f4"), people["income"].cast(pl.Float32)
        ).any()
