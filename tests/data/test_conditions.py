"""A condition selects what the user meant, and a name that selects nothing is reported."""

import numpy as np
import polars as pl
import pytest
import yaml

import cpc
from cpc.check import check
from cpc.model.state.load import read_datasets
from cpc.spec.mentions import Mentions
from tests.support.messages import mentions
from tests.support.scenarios import edited_shelves

pytestmark = pytest.mark.slow

PRODUCTS = {"Corfu": ("corfu", 1, 101), "Corfu Lite": ("corfu", 2, 102), "Arden": ("arden", 1, 205)}
MARKET = {"layout": "long", "choices": "rows.csv", "outside": True}
PRICING = {"products": "brand = 'corfu'", "cost": 0.5}


@pytest.fixture
def spec_with(tmp_path):
    rng, rows = np.random.default_rng(1), []
    for occasion in range(90):
        prices = rng.uniform(1, 2, 3).round(2)
        chosen = np.argmax(np.append(3 - 2 * prices, 0) + rng.gumbel(size=4))
        for index, (product, (brand, cup, sku)) in enumerate(PRODUCTS.items()):
            rows.append(
                {"person": occasion // 3, "occasion": occasion, "store": f"00{occasion % 2 + 1}", "product": product}
                | {"brand": brand, "cup": cup, "sku": sku, "price": prices[index], "choice": int(index == chosen)}
                | {"region": "test" if occasion < 6 else "north" if occasion < 45 else "south"}
            )
    pl.DataFrame(rows).write_csv(tmp_path / "rows.csv")
    pl.DataFrame(rows).with_columns(pl.col("brand").replace("arden", "delos")).write_csv(tmp_path / "other.csv")

    def load(market=None, **sections):
        document = {"datasets": {"market": MARKET | (market or {})}, "utility": ["inside", "brand", "price"]}
        (tmp_path / "spec.yaml").write_text(yaml.safe_dump(document | sections, sort_keys=False))
        return cpc.load_spec(tmp_path / "spec.yaml")

    return load


def unmatched(spec):
    return [warning for warning in check(spec).warnings if "matches no value" in warning]


@pytest.mark.parametrize(
    ("condition", "name", "meant"),
    [
        ("product IN ('Corfu', 'Corfu Light')", "'Corfu Light'", "Corfu Lite"),
        ("product NOT IN ('Arden', 'Corfu Lit')", "'Corfu Lit'", "Corfu Lite"),
        ("'Ardn' <> product", "'Ardn'", "Arden"),
        ("CASE brand WHEN 'ardn' THEN false ELSE true END", "'ardn'", "arden"),
        ("product NOT LIKE 'arden%'", "'arden%'", "Arden"),
        ("lower(product) <> 'Arden'", "'Arden'", "arden"),
        ("sku IN (101, 1020)", "1020", "102"),
        ("store <> 1002", "1002", "002"),
    ],
)
@pytest.mark.parametrize("key", ["pricing.products", "variables.x", "datasets.market.where"])
def test_a_name_that_matches_nothing_is_reported(spec_with, key, condition, name, meant):
    sections = {
        "pricing.products": {"pricing": PRICING | {"products": condition}},
        "variables.x": {"variables": {"x": condition}},
        "datasets.market.where": {"market": {"where": f"{condition} OR price > 0"}},
    }
    (warning,) = unmatched(spec_with(**sections[key]))
    assert mentions(warning, f"{key}: {name}", f"Did you mean '{meant}'?")


def test_every_key_that_holds_a_condition_is_looked_at(spec_with):
    typo = "brand IN ('corfu', 'korfu')"
    cost = "CASE WHEN brand = 'korfu' THEN 1 ELSE 0.5 END"
    line = {"products": typo, "cost": cost, "below": {"products": "brand IN ('arden', 'korfu')"}}
    spec = spec_with(
        {"holdout": "person IN (3, 300)", "volume": cost},
        scenarios={"s": {"drop": typo, "set": [{"where": "brand <> 'korfu'", "price": cost}]}},
        pricing={"products": {"own": line}},
        line={"assortment": {"products": typo, "limit": 1}},
        promotions={"products": typo},
    )
    assert {warning.partition(":")[0] for warning in unmatched(spec)} == {
        *("datasets.market.holdout", "datasets.market.volume", "line.assortment.products", "promotions.products"),
        *("scenarios.s.drop", "scenarios.s.set.0.where", "scenarios.s.set.0.price"),
        *("pricing.products.own.products", "pricing.products.own.cost", "pricing.products.own.below.products"),
    }


def test_a_level_of_a_variable_is_looked_for_among_its_results(spec_with):
    variables = {"tier": "CASE WHEN price > 9 THEN 'dear' ELSE 'cheap' END", "maker": "upper(brand)"}
    products = "tier IN ('dear', 'cheap', 'cheep') AND maker IN ('CORFU', 'corfu')"
    found = unmatched(spec_with(variables=variables, pricing=PRICING | {"products": products}))
    assert [warning.split()[1] for warning in found] == ["'cheep'", "'corfu'"]


def test_names_that_are_somewhere_are_not_reported(spec_with):
    spec = spec_with(
        datasets={"other": MARKET | {"choices": "other.csv"}, "market": MARKET | {"where": "region <> 'test'"}},
        variables={"a": "brand = 'delos'", "b": "product = 'New' OR cup = 3", "c": "price = 7 OR sku % 9 = 8"},
        scenarios={"launch": {"add": [{"product": "New", "like": "Corfu", "cup": 3}]}},
        pricing=PRICING | {"scenario": "launch", "products": "product LIKE 'N%' AND store IN (1, '002')"},
    )
    assert unmatched(spec) == []


def test_a_decision_is_told_of_names_that_are_removed_or_not_launched(spec_with):
    spec = spec_with(
        {"where": "store <> 2"},
        variables={"second": "store = 2"},
        scenarios={"launch": {"add": [{"product": "New", "like": "Corfu"}]}},
        pricing={"products": "store IN (1, 2) AND product <> 'New'", "cost": "if(product = 'New', 1, 0.5)"},
    )
    assert [warning.split(" matches")[0] for warning in unmatched(spec)] == [
        "pricing.products: 2",
        "pricing.products: 'New'",
    ]


def test_mentions_come_from_the_tree(spec_with):
    variables = {"a": "length(x) > 2 AND '2024-03-01' <= signup", "b": 'joined BETWEEN opened AND "closed on"'}
    found = Mentions.of(spec_with(variables=variables), "market")
    assert (found.dated, found.ordered) == ({"signup"}, {"joined", "opened", "closed on"})
    assert "x" in found.columns
    assert "length" not in found.columns


def selected(spec, scenario="s"):
    """The products that a scenario changes."""
    return {name.lower() for name in edited_shelves(spec, scenario).products}


@pytest.mark.parametrize(
    ("condition", "products"),
    [
        ("product IN ('Corfu', 'Corfu Lite')", {"corfu", "corfu lite"}),
        ("'Corfu' <> product", {"arden", "corfu lite"}),
        ("product LIKE 'Corfu%'", {"corfu", "corfu lite"}),
        ("left(product, 1) = 'C'", {"corfu", "corfu lite"}),
        ("CASE product WHEN 'Corfu' THEN 1 ELSE 0 END", {"corfu"}),
        ("copy = 'Corfu'", {"corfu"}),
        ("cup = 2", {"corfu lite"}),
        ("cup IN ('large', '1') AND brand = 'corfu'", {"corfu", "corfu lite"}),
        ("sku = 205", {"arden"}),
    ],
)
def test_a_condition_may_use_the_files_spelling(spec_with, condition, products):
    levels = {"cup": ["small", "large"], "sku": {"101": 6, "102": 12, "205": 18}}
    scenarios = {"s": {"set": [{"where": condition, "price": 9}]}}
    spec = spec_with({"levels": levels}, base={"brand": "corfu"}, variables={"copy": "product"}, scenarios=scenarios)
    assert selected(spec) == products
    assert unmatched(spec) == []


def test_the_model_may_name_codes(spec_with):
    market = {"levels": {"region": {"test": "T", "north": "N", "south": "S"}, "cup": ["small", "large"]}}
    market |= {"where": "region <> 'test'", "holdout": "region = 'south'"}
    spec = spec_with(market, variables={"large": "cup = 2"})
    dataset = read_datasets(spec)["market"]
    assert (dataset.occasions.height, len(dataset.estimation_sample)) == (84, 39)
    rows = dataset.choice_sets(np.arange(1)).columns(["product", "large"])
    assert rows.filter("large")["product"].to_list() == ["Corfu Lite"]
    assert unmatched(spec) == []


def test_a_code_that_is_another_label_is_not_guessed(spec_with):
    spec = spec_with({"levels": {"cup": [2, 4]}}, scenarios={"s": {"set": [{"where": "cup IN (1, 4)", "price": 9}]}})
    assert selected(spec) == {"corfu lite"}
    assert mentions(*unmatched(spec), "1 matches no value of 'cup'")


def test_questions_in_the_files_spelling_use_the_same_fit(spec_with):
    fit = cpc.estimate(spec_with(base={"brand": "corfu"}))
    cost = "CASE WHEN product = 'Corfu' THEN 0.9 ELSE 0.2 END"
    filed = {"products": "product IN ('Corfu', 'Corfu Lite')", "cost": cost}
    respelled = {key: text.replace("'Corfu'", "'corfu'") for key, text in filed.items()}
    first, second = (cpc.optimize_price(fit, spec_with(base={"brand": "corfu"}, pricing=p)) for p in (filed, respelled))
    assert first.profit == second.profit

    added = {"s": {"add": [{"product": "New", "like": "Corfu", "cup": 2}]}}
    spec = spec_with({"levels": {"cup": ["small", "large"]}}, base={"brand": "corfu"}, scenarios=added)
    shelves = edited_shelves(spec, "s").dataset.shelves
    assert shelves.filter(product="New").select("sku", "cup").unique().rows() == [(101, "large")]


def test_an_id_that_got_its_zeros_back_may_be_named_without_them(spec_with, tmp_path):
    pl.read_csv(tmp_path / "rows.csv", schema_overrides={"store": pl.Int64}).write_csv(tmp_path / "bare.csv")
    pl.DataFrame({"store": ["001", "002"], "town": ["a", "b"]}).write_csv(tmp_path / "stores.csv")
    spec = spec_with({"choices": "bare.csv", "stores": "stores.csv", "where": "store <> '2'"})
    assert read_datasets(spec)["market"].occasions["store"].unique().to_list() == ["001"]
    assert unmatched(spec) == []
