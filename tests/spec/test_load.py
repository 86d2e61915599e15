import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import cpc
from cpc.spec.load import spec_from
from tests.support.messages import mentions, refusal

MINIMAL = """datasets:
  panel:
    layout: long
    choices: data/choices.csv
utility: [price]
"""


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides):
        (tmp_path / "spec.yaml").write_text(text, encoding="utf-8")
        return cpc.load_spec(tmp_path / "spec.yaml", overrides)

    return load


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (MINIMAL + "randon: all", ["line 6", "randon", "Did you mean 'random'?"]),
        (MINIMAL.replace("layout", "layuot"), ["line 3", "Did you mean 'layout'?"]),
        (MINIMAL.replace("long", "lnog"), ["line 3", "Did you mean 'long'?"]),
        (MINIMAL + "utility: [feat]", ["line 6", "repeated", "first on line 5"]),
        (MINIMAL + "estimation:\n  draws: many", ["line 7", "estimation.draws", "whole number"]),
        (MINIMAL + "pricing:\n  products: a = 1\n  cost: 1\n  prices: {form: 1}", ["line 9", "Did you mean 'from'?"]),
        (MINIMAL + "pricing: {products: a = 1}", ["line 6", "`cost` is missing"]),
        (MINIMAL + "target: pannel", ["line 6", "Did you mean 'panel'?"]),
        (MINIMAL + "shifters: {panel: [price]}", ["line 6", "reference dataset has no shift"]),
        (MINIMAL + "random: {price: lognorml}", ["line 6", "Did you mean 'lognormal'?"]),
        (MINIMAL + "experience: {attributes: [a, product]}", ["line 6", "always there"]),
        (MINIMAL + "choice: {probit: {atributes: [a]}}", ["Did you mean 'attributes'?"]),
        (MINIMAL + "choice: {nested: {a: [b]}}", ["line 6", "two products or more"]),
        (MINIMAL + "choice: {nested: {a: [b, c], d: [c, e]}}", ["'c' is listed twice"]),
        (MINIMAL + "choice: {promotion: {display: a, feature: b}}", ["`price_cut` is missing"]),
        (MINIMAL + "choice: {promotion: {display: a, feature: b, price_cut: c}}", ["'c' must also be a term"]),
        (MINIMAL + "choice: {promotoin: {}}", ["Did you mean 'promotion'?"]),
        (MINIMAL + "random: [brand[A]]", ["line 6", "not valid YAML", "quotes"]),
        (MINIMAL + "correlated: true", ["no random terms"]),
        (MINIMAL.replace("utility: [price]", ""), ["`utility` is missing"]),
        ("- a list", ["YAML map"]),
        ("a: &a [*a]", ["too deeply nested"]),
    ],
)
def test_mistakes_get_a_place_and_a_remedy(load, text, expected):
    assert mentions(refusal(load, text), "spec.yaml", *expected)


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("datasets.panel.columns={persn: id}", "Did you mean 'person'?"),
        ("datasets.panel.periods={fit: [1, 2]}", "must be called `estimation`"),
        ("datasets.panel.periods={estimation: [1, 5], later: [5, 9]}", "overlaps"),
        ("datasets.panel.periods={estimation: [5, 1]}", "comes after"),
        ("datasets.panel.layout=scanner", "needs a `shelf`"),
        ("datasets.panel.fit=false", "every dataset"),
        ("utility.name=1", "has no entry 'name'"),
        ("utility", "key.path=VALUE"),
    ],
)
def test_mistakes_in_overrides(load, override, expected):
    assert mentions(refusal(load, MINIMAL, override), expected)


def test_an_error_in_an_override_names_it_rather_than_a_line(load):
    assert refusal(load, MINIMAL, "estimation.seed=x").startswith("--set estimation.seed=x")


def test_overrides_add_replace_and_remove(load):
    spec = load(MINIMAL + "random: all", "random=null", "utility.0=cost", "fixed.size[0.5]=1e-3", "pricing.below=null")
    assert (spec.random, spec.utility, spec.fixed, spec.pricing) == ((), ("cost",), {"size[0.5]": 0.001}, None)


def test_values_are_read_as_people_mean_them(load):
    spec = load("\ufeff" + MINIMAL + "base: {organic: No, code: 007, size: 2}\nrandom:\nvariables: {one: 1}")
    assert spec.base == {"organic": "No", "code": "007", "size": "2"}
    assert spec.variables == {"one": "1"}


def test_paths_are_relative_to_the_spec(load, tmp_path):
    assert load(MINIMAL).datasets["panel"].choices == tmp_path / "data" / "choices.csv"


def test_a_resolved_spec_is_a_spec_again(untouched):
    spec = untouched.spec("scenarios.a={add: [{product: N, like: A1, price: 1}], set: [{price: price * 2}]}")
    assert spec_from(spec.resolved(), spec.source).resolved() == spec.resolved()


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text("abc", max_size=2), inner, max_size=3),
    max_leaves=6,
)


@given(st.data())
def test_any_value_anywhere_gives_a_spec_or_a_message(untouched, data):
    spec = untouched.spec()
    document = holder = spec.resolved()
    while True:
        key = data.draw(st.sampled_from(list(holder)))
        if not (isinstance(holder[key], dict) and holder[key] and data.draw(st.booleans())):
            break
        holder = holder[key]
    holder[key] = data.draw(VALUES)
    try:
        assert spec_from(document, spec.source).datasets
    except cpc.InputError as error:
        assert "config.yaml" in str(error)


@given(st.text(" \n\t:-[]{}&*!|>'\"#?,ab1", max_size=30))
def test_any_text_gives_a_spec_or_a_message(load, text):
    with contextlib.suppress(cpc.InputError):
        assert load(MINIMAL + text).utility
