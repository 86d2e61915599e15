"""An empty cell stops a command if, and only if, it could matter."""

import math

import polars as pl
import pytest

import cpc
from tests.support import surveys
from tests.support.messages import mentions, refusal
from tests.support.surveys import LAYOUTS, LEVELS, TRUTH, WITH_NONE, evaluated, in_layout, plain_choices, spec_of

ROWS = surveys.simulated(people=30)
HIDDEN, DELOS = pl.col("occasion") == 2, pl.col("brand") == "Delos"
everywhere = pytest.mark.parametrize("layout", LAYOUTS)


def emptied(name, where, rows=ROWS):
    return rows.with_columns(pl.when(~where).then(name))


def survey(rows, layout="long", **keys):
    return in_layout(layout, rows, ["choice"], choice="choice") | keys


def coded(rows):
    codes = {name: dict(zip(own, range(1, 9), strict=False)) for name, own in LEVELS.items()}
    return rows.with_columns(pl.col(n).replace_strict(own, default=0, return_dtype=int) for n, own in codes.items())


@everywhere
@pytest.mark.parametrize("name", ["size", "price"])
def test_an_attribute_may_be_hidden_in_a_task(layout, name):
    rows = emptied(name, HIDDEN)
    for own in (survey(rows, layout), survey(coded(rows), layout, levels=LEVELS)):
        fit = evaluated(own)
        assert fit.log_likelihood == pytest.approx(plain_choices(rows))
        told = fit.warnings if name == "price" and "levels" not in own else fit.summary.notes
        assert mentions(told, f"'{name}' is empty for every product of 30 occasions")


@everywhere
@pytest.mark.parametrize("name", ["size", "price"])
def test_an_attribute_need_not_apply_to_a_brand(layout, name):
    fit = evaluated(survey(rows := emptied(name, DELOS), layout))
    assert fit.log_likelihood == pytest.approx(plain_choices(rows))
    assert mentions([*fit.summary.notes, *fit.warnings], f"'{name}' is always empty for brand[Delos]")


@pytest.mark.parametrize("where", [HIDDEN, DELOS], ids=["hidden", "exempt"])
@pytest.mark.parametrize("filler", surveys.SIZES)
def test_whatever_stood_there_would_give_the_same_fit(where, filler):
    rows = emptied("size", where)
    fit, filled = (cpc.estimate(spec_of(survey(own))) for own in (rows, rows.fill_null(filler)))
    assert fit.log_likelihood == pytest.approx(filled.log_likelihood)
    assert fit.estimates["size[large]"] == pytest.approx(filled.estimates["size[large]"], abs=1e-5)


def test_a_factor_of_zero_makes_a_gap_harmless():
    rows = emptied("price", DELOS).with_columns(priced=(~DELOS).cast(int))
    spec = {"datasets": {"survey": {"layout": "long", "choices": rows}}, "utility": ["priced:price"]}
    fit = cpc.estimate(spec, at={"priced:price": -1.0})
    assert fit.log_likelihood == pytest.approx(plain_choices(rows, {"price": -1.0}))


@pytest.mark.parametrize(
    ("rows", "utility"),
    [
        (emptied("size", DELOS), ["size", "price"]),
        (emptied("size", DELOS & HIDDEN), ["brand", "size"]),
        (emptied("size", DELOS), ["brand", "size", "price", "size:price"]),
        (emptied("size", HIDDEN), ["size", "price", "size:price"]),
        (emptied("size", pl.lit(True)), ["size", "price"]),
    ],
    ids=["no constant", "sometimes", "no slope", "hidden beside a price", "always"],
)
def test_a_gap_that_could_matter_is_refused(rows, utility):
    problem = refusal(cpc.estimate, {"datasets": {"survey": survey(rows)}, "utility": utility})
    assert mentions(problem, "'size' is empty", "coalesce(size, 'LEVEL')")


def test_what_is_not_a_number_is_not_hidden():
    spec = spec_of(survey(ROWS), variables={"price": "ln(price * abs(occasion - 2))"})
    assert "not a finite number" in refusal(cpc.estimate, spec)


def test_a_stray_code_0_and_codes_from_0_are_refused():
    stray = survey(coded(emptied("size", DELOS & HIDDEN)), levels=LEVELS)
    assert "give 0 a label or an amount under `levels.size`" in refusal(evaluated, stray)
    shifted = survey(coded(ROWS).with_columns(pl.col("brand") - 1), levels=LEVELS)
    assert "'brand' is 0, which `levels` lacks" in refusal(evaluated, shifted)


@everywhere
def test_beside_none_a_hidden_attribute_is_a_level(layout):
    rows = emptied("size", HIDDEN, ROWS.with_columns(pl.col("choice") * pl.col("buy")))
    values = WITH_NONE | {"size[not shown]": 0.3}
    fit = evaluated(survey(rows, layout, outside=True), values)
    assert fit.log_likelihood == pytest.approx(plain_choices(rows.fill_null("not shown"), values))
    assert "'price' is empty" in refusal(evaluated, survey(emptied("price", HIDDEN), layout, outside=True), WITH_NONE)


@pytest.mark.slow
@pytest.mark.parametrize("where", [HIDDEN, DELOS], ids=["hidden", "exempt"])
def test_every_command_passes_over_such_cells(where, cli, tmp_path):
    surveys.shown(emptied("size", where), "choice").write_csv(tmp_path / "rows.csv")
    products = [
        {"product": "a", "brand": "Arden", "size": "large", "price": 1.5},
        {"product": "d", "brand": "Delos", "size": "small" if where is HIDDEN else None, "price": 1.0},
    ]
    more = {
        "markets": {"shop": {"products": products}},
        "scenarios": {"dear": {"set": [{"price": "price + 0.5", "where": "brand = 'Delos'"}]}},
    }
    surveys.write(tmp_path, spec_of({"layout": "long", "choices": "rows.csv", "holdout": 0.3}, TRUTH, **more))
    values = {name: own["estimate"] for name, own in cli("estimate", "--json")["parameters"].items()}
    for command in ("check", "validate", "predict --scenario dear", "elasticities", "simulate", "report"):
        cli(*command.split())
    shares = cli("predict", "--market", "shop", "--json")["shares"]
    right = [math.exp(surveys.log_chance(product, products, values)) for product in products]
    assert [row["predicted"] for row in shares] == pytest.approx(right)
    assert cpc.estimate(
        spec_of(survey(emptied("size", where)), segments=2, estimation={"starts": 2})
    ).summary.importance
