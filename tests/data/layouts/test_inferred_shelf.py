"""Receipts without a shelf, the rules for odd lines, and usage covariates."""

import polars as pl
import pytest

import cpc
from cpc.data.columns import LABEL, UNITS
from cpc.model.state.load import read_datasets
from tests.support import toy
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

LINES = [
    # household, trip, week, store, product, units, price
    (1, 1, 1, 1, "A", 2, 1.0),
    (1, 2, 2, 1, "A", 1, 1.2),
    (2, 1, 2, 2, "A", 1, 1.6),
    (3, 1, 2, 3, "B", 1, 2.0),
    (1, 3, 3, 1, "B", 3, 2.2),
    (2, 2, 4, 2, "A", 1, 0.8),
    (2, 2, 4, 2, "C", 1, 3.0),
    (3, 2, 5, 3, "D", 1, 5.0),
    (3, 3, 6, 3, "B", 1, 2.6),
]
PANEL = {
    "layout": "scanner",
    "choices": "lines.csv",
    "shelf": "infer",
    "infer": {"nearby": 1},
    "columns": {"person": "household", "occasion": "trip", "time": "week"},
    "periods": {"estimation": [3, 5], "later": [6, 6]},
}


def lines(*more):
    return pl.DataFrame(
        [*LINES, *more], ["household", "trip", "week", "store", "product", "units", "price"], orient="row"
    )


@pytest.fixture
def load(tmp_path):
    def load(*keys, utility=("price",), covariates=(), **tables):
        document = {"datasets": {"panel": PANEL}, "utility": list(utility), "covariates": list(covariates)}
        project = toy.Project(tmp_path, {"lines": lines()} | tables).write()
        spec = project.spec(*(f"datasets.panel.{key}" for key in keys), document=document)
        with spec.locating():
            return read_datasets(spec)["panel"]

    return load


def shelf(dataset, store, week, column="price"):
    return dict(dataset.shelves.filter(store=store, week=week).select(LABEL, column).iter_rows())


def bought(dataset):
    return dict(dataset.purchases.group_by(LABEL).agg(pl.col(UNITS).sum()).iter_rows())


def test_prices_come_from_the_store_then_the_chain_then_nearby_weeks(load):
    dataset = load()
    assert shelf(dataset, 1, 1) == {"A": 1.0}  # B is not sold yet.
    assert shelf(dataset, 1, 2) == {"A": 1.2, "B": 2.0}
    assert shelf(dataset, 3, 2) == {"A": pytest.approx(1.4), "B": 2.0}
    assert shelf(dataset, 1, 3) == {"A": pytest.approx(1.4), "B": 2.2}  # Of weeks 2 and 4, the earlier.
    assert shelf(dataset, 3, 5) == {"A": 0.8, "C": 3.0, "D": 5.0}  # B's sale in week 6 comes after estimation.
    assert shelf(dataset, 3, 6) == {"B": 2.6, "D": 5.0}
    assert mentions(dataset.notes, "17 prices: 52.9% from the store's own sales, 17.6% from other stores")


def test_a_price_may_be_computed_and_a_free_line_says_nothing(load):
    table = lines((2, 3, 5, 3, "A", 1, 0.0)).with_columns(paid=pl.col("price") * pl.col("units")).drop("price")
    dataset = load("infer.columns={price: paid / units}", lines=table)
    assert shelf(dataset, 3, 5)["A"] == 0.8
    assert mentions(dataset.notes, "1 line has no price above 0")
    assert mentions(refusal(load, lines=lines((2, 3, 5, 3, "E", 1, 0.0))), "lines.csv, row 11", "a price for 'E'")


def test_the_rest_become_the_outside_good_or_pools(load):
    assert bought(load("infer.top=2")) == {"A": 5, "B": 5, "other": 2}
    products = pl.DataFrame({"product": [*"ABCD"], "kind": [*"xxyy"], "brand": [*"pqrs"], "size": [1, 2, 3, 6]})
    pooled = load("infer.top=2", "infer.pool=[kind]", "products=products.csv", products=products)
    assert bought(pooled) == {"A": 5, "B": 5, "other y": 2}
    assert pooled.shelves.filter(product="other y", week=5).select("kind", "brand", "size", "price").rows() == [
        ("y", "mixed", 4.5, 5.0)
    ]


def test_promotions_are_joined(load):
    def promoted(*rows, rules="{}"):
        table = pl.DataFrame(rows, ["store", "week", "product", "display"], orient="row")
        return load("promotions=promotions.csv", f"rules={rules}", utility=["price", "display"], promotions=table)

    rows = [(1, 2, "B", 1), (1, 2, "B", 1), (2, 9, "A", 1), (3, 2, "A", 0)]
    assert shelf(promoted(*rows), 1, 2, "display") == {"A": 0, "B": 1}
    assert mentions(refusal(promoted, *rows, (3, 2, "A", 1)), "promotions.csv, row 6", "promotion_conflicts")
    assert shelf(promoted(*rows, (3, 2, "A", 1), rules="{promotion_conflicts: max}"), 3, 2, "display")["A"] == 1
    assert mentions(refusal(promoted, *rows[:3]), "no row for store 3", "unknown_promotions")
    assert promoted(*rows[:3], rules="{unknown_promotions: drop}").people.height == 2
    assert mentions(promoted(*rows[:3], rules="{unknown_promotions: zero}").notes, "3 rows", "count as not promoted")


def test_returns_and_zero_units(load):
    odd = lines((1, 4, 4, 1, "A", -2, 1.0), (2, 3, 5, 2, "B", -1, 2.0), (3, 4, 6, 3, "B", 0, None))
    assert mentions(refusal(load, lines=odd), "row 13", "rules.zero_units")
    assert mentions(refusal(load, "rules.zero_units=drop", lines=odd), "row 11", "rules.returns")
    assert bought(load("rules={zero_units: drop, returns: drop}", lines=odd)) == bought(load())
    net = load("rules={zero_units: drop, returns: net}", lines=odd)
    assert (bought(net)["A"], net.occasions.filter(person=1).select("trip", UNITS).rows()) == (3, [(1, 1), (3, 3)])
    assert mentions(net.notes, "1 line with 0 units", "2 returned units cancel earlier purchases; 1 matches none")


def test_repeated_lines(load):
    twice = lines(LINES[0], (1, 1, 1, 1, "A", 1, 1.0))
    assert [bought(load(f"rules.repeated_lines={rule}", lines=twice))["A"] for rule in ("add", "drop")] == [8, 6]
    assert mentions(refusal(load, "rules.repeated_lines=refuse", lines=twice), "row 11", "twice")


def test_missing_demographics(load):
    people = pl.DataFrame(
        {"household": [1, 2, 7], "income": [10, None, 30], "region": ["N", "S", "S"], "unused": [None, 1, 1]}
    )

    def under(rule):
        return load("people=people.csv", f"rules.missing_people={rule}", covariates=["income", "region"], people=people)

    assert mentions(refusal(under, "refuse"), "household 3 is not in")
    assert under("drop").people["person"].to_list() == [1]
    assert under("fill").people.select("income", "region").rows() == [(10, "N"), (20, "S"), (20, "unknown")]
    assert mentions(under("fill").notes, "2 people lack income, region")


def test_usage_comes_from_the_weeks_before_estimation(load):
    def usage(*keys):
        return load(*keys, lines=lines((4, 1, 4, 2, "A", 1, 0.8))).people.select("recency", "frequency", "spend").rows()

    assert usage("usage=true") == [(1, 2, 1.6), (1, 1, 1.6), (1, 1, 2.0), (2, 0, 0)]
    assert usage("usage={weeks: 1, spend: units}")[0] == (1, 1, 1)
    assert mentions(refusal(load, "usage=true", "periods=null"), "no occasion before estimation")


def test_respondents_take_their_usage_from_the_panel(project):
    survey, people = (project.tables[n].with_columns(pl.col("respondent") - 4990) for n in ("survey", "respondents"))
    keys = ["datasets.shop.usage=true", "datasets.survey.usage.from=shop", "covariates=[frequency, spend]"]
    datasets = read_datasets(project.write(survey=survey, respondents=people).spec(*keys))
    theirs, own = (datasets[name].people.select("person", "frequency", "spend") for name in ("shop", "survey"))
    assert own.head(50).equals(theirs.tail(50))
    assert own["frequency"].tail(10).sum() == 0 < own["frequency"].sum()


def test_an_inferred_shelf_serves_every_command_and_later_receipts_need_no_new_fit(project):
    receipts = project.tables["purchases"].join(project.tables["shelf"], ["store", "week", "product"], "left")
    project.write(purchases=receipts.filter(pl.col("week") < 10))
    fit = cpc.estimate(project.spec(*toy.FIXED_TASTES, "datasets.shop.shelf=infer", "datasets.shop.usage=true"))
    project.write(purchases=receipts)
    assert cpc.optimize_price(fit, by="zone").trustworthy
    cpc.simulate(fit, replications=1).save(project.folder)
    assert cpc.estimate(cpc.load_spec(project.folder / "simulated" / "config.yaml")).converged
