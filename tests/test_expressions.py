import polars as pl
import pytest

from cpc.data.columns import OCCASION
from cpc.data.expressions import parse
from tests.conftest import mentions, refusal

FRAME = pl.DataFrame(
    {OCCASION: [0, 0, 1], "n": [1, 2, 3], "x": [0.1, 0.25, None], "sku": ["1", "2", "30"], "a.b": [1, 1, 0]}
)


def compute(text):
    return parse(text, ("variables", "v")).evaluate(FRAME).to_list()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n / 3.0", [1 / 3, 2 / 3, 1.0]),
        ("n / 7", [1 / 7, 2 / 7, 3 / 7]),
        ("2.0 / 3.0", [2 / 3] * 3),
        ('"a.b" * .5', [0.5, 0.5, 0.0]),
        ("coalesce(x, 0) > 0.2", [False, True, False]),
        ("x IN (0.1, 0.3)", [True, False, None]),
        ("sku = 2", [False, True, False]),
        ("sku NOT IN (1, 30)", [False, True, False]),
        ("sku < 10", [True, True, False]),
        ("concat(sku, ' 1.5')", ["1 1.5", "2 1.5", "30 1.5"]),
        ("n - min(n) OVER (PARTITION BY occasion)", [0, 1, 0]),
    ],
)
def test_values(text, expected):
    assert compute(text) == [pytest.approx(x, rel=1e-15) if isinstance(x, float) else x for x in expected]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("n +", "cannot read"),
        ("nn + 1", "Did you mean 'n'?"),
        ("n x", "stray word"),
        ("sqr(n)", "Did you mean 'sqrt'?"),
        ("n / avg(n)", "one choice set"),
        ("sum(n) OVER (PARTITION BY sku)", "one choice set"),
        ("n IN (SELECT n FROM other)", "query"),
        ("n = 'one'", "cannot compute"),
    ],
)
def test_mistakes(text, expected):
    assert mentions(refusal(compute, text), "variables.v", expected)


def test_a_number_is_no_condition():
    assert mentions(refusal(parse("n", ("where",)).condition, FRAME), "not a condition")
