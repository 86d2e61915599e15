"""Expressions as the page's script computes them, against cpc's own."""

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpc.data.casts import as_numbers
from cpc.data.columns import OCCASION
from cpc.data.expressions import parse
from cpc.report.what_if.formulas import ON_NUMBERS, Translator, listed
from cpc.report.what_if.write import script_of

pytestmark = pytest.mark.slow

SIZES, BRANDS = [-2, 0, 3, None], ["Arden", "Brio", None]
ROWS = [
    {"price": price, "levels": [k % len(SIZES), k % len(BRANDS)]}
    for k, price in enumerate([0.0, 0.5, 1.0, 1.25, 2.5, 2.675, 8.0, -1.5, 100.0, None, 0.99, 3.0])
]
FRAME = pl.DataFrame(
    {"price": row["price"], "size": SIZES[row["levels"][0]], "brand": BRANDS[row["levels"][1]], OCCASION: 0}
    for row in ROWS
)
LEAVES = ["price", "price * size", "price - 1", "size", "2", "0.5", "length(brand)", "(brand = 'Brio')", "(price > 1)"]
FORMS = [
    *(f"({{0}} {op} {{1}})" for op in ("+", "-", "*", "/", "<", "<=", ">", ">=", "=", "<>", "AND", "OR", "XOR")),
    *(f"{name}({{0}})" for name in ("abs", "sign", "ceil", "floor", "round", "ln", "log2", "log10", "log1p", "exp")),
    *(f"{name}({{0}})" for name in ("sqrt", "cbrt", "sin", "cos", "-", "NOT ")),
    *(f"{name}({{0}}, {{1}})" for name in ("pow", "log", "greatest", "least", "coalesce", "nullif")),
    *(f"{name}({{0}}) OVER (PARTITION BY occasion)" for name in ("avg", "min", "max", "sum", "count", "median")),
    *(f"CAST({{0}} AS {kind})" for kind in ("INTEGER", "DOUBLE", "BOOLEAN")),
    *(
        "({0} // 2)",
        "({0} % 0.75)",
        "round({0}, 2)",
        "round({0}, -1)",
        "({0} IS NULL)",
        "({0} IN (1, 2.5, {1}))",
        "({0} BETWEEN {1} AND 2)",
    ),
    *("CASE WHEN {0} THEN {1} END", "CASE WHEN {0} > 1 THEN {1} WHEN {1} THEN 7 ELSE {0} END"),
]


@pytest.fixture(scope="module")
def page(browser):
    page = browser.new_page()
    page.add_script_tag(content=script_of("formulas.js"))
    return page


def assert_agrees(page, text):
    expression, menus = parse(text, ()), [pl.DataFrame({"size": SIZES}), pl.DataFrame({"brand": BRANDS})]
    steps, _ = listed([Translator([], {"price"}, menus, pl.DataFrame()).expression(expression)])
    found = page.evaluate("([steps, rows]) => evaluate(steps, rows, []).at(-1)", [steps, ROWS])
    found, expected = as_numbers(pl.Series(found, dtype=pl.Float64)), as_numbers(expression.evaluate(FRAME))
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-12, abs=1e-12, nan_ok=True), text


def test_every_operator(page):
    texts = [form.format(*pair) for form in FORMS for pair in (("price", "size"), ("(price * size)", "(price - 1)"))]
    assert {node.op for text in texts for node in parse(text, ()).tree.walk()} >= ON_NUMBERS
    for text in texts:
        assert_agrees(page, text)


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from(FORMS), min_size=2, max_size=2), st.lists(st.sampled_from(LEAVES), min_size=3, max_size=3)
)
def test_one_operator_within_another(page, forms, leaves):
    first, second, third = (f"({leaf})" for leaf in leaves)
    inner = f"({forms[0].format(first, second)})"
    if not (inner.count("OVER") and "OVER" in forms[1]) and "INTEGER" not in forms[1]:  # cpc refuses those
        assert_agrees(page, forms[1].format(inner, third))
