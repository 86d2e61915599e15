import pickle
import subprocess
import sys
from datetime import date, datetime

import polars as pl
import pytest

from cpc.data.columns import OCCASION
from cpc.data.expressions import conjuncts, parse
from tests.support.messages import mentions, refusal

FRAME = pl.DataFrame(
    {OCCASION: [0, 0, 1], "n": [1, 2, 3], "x": [0.1, 0.25, None], "sku": ["1", "2", "30"], "a.b": [1, 1, 0]}
    | {"store": ["003", "n/a", "12"], "order": [True, False, True], "left": ["Ab", "b c", None]}
    | {"day": [date(2024, 1, 31), date(2024, 3, 1), None], "at": [datetime(2024, 1, 31, 18)] * 3}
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
        ("count(*) OVER (PARTITION BY person, occasion)", [2, 2, 1]),
        ("sum(n * 4000000000000000000) OVER (PARTITION BY occasion)", [1.2e19] * 3),
        ("avg(order) OVER (PARTITION BY occasion)", [0.5, 0.5, 1.0]),
        ("2 + 2 IN (1, 4, 2.5)", [True] * 3),
        ("10 > sku", [True, True, False]),
        ("3 = store", [True, False, False]),
        ("CASE store WHEN 3 THEN 'a' WHEN '12' THEN 'b' END", ["a", None, "b"]),
        ("CASE WHEN store <> 'n/a' THEN store % 2 ELSE -1 END", [1, -1, 0]),
        ("n IN ('001', 'Week 3')", [True, False, True]),
        ("'Yes' = order", [True, False, True]),
        ("n * 49 / 49", [1, 2, 3]),
        ("floor(log10(n * 1000))", [3, 3, 3]),
        ("log(n * 4, 2)", [2.0, 3.0, 3.584962500721156]),
        ("ln(n - 2) > 0", [False, False, False]),
        ("round(n + 0.5)", [2, 2, 4]),
        ("round(n * 7, -1)", [10, 10, 20]),
        ("(n > 1) = order", [False, False, True]),
        ("(n = 1) | (n = 2) & (n = 3)", [True, False, False]),
        ("n <=> 2", [False, True, False]),
        ("left(left, 1) || n", ["A1", "b2", None]),
        ("left NOT ILIKE 'a%'", [False, True, None]),
        ("concat(n * n * n, '-', substr(n * 100, 2))", ["1-00", "8-00", "27-00"]),
        ("day - DATE '2024-01-01'", [30, 60, None]),
        ("day + INTERVAL '1 month' IN ('2024-02-29', 20240402)", [True, False, None]),
        ("'2024-01-31' >= at AND at > '2024-01-31 12:00'", [True] * 3),
        ("extract(month FROM day)", [1, 3, None]),
        pytest.param("n" + " + 1" * 400, [401, 402, 403], id="longest"),
        pytest.param("abs(" * 50 + "n" + ")" * 50, [1, 2, 3], id="deepest"),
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
        ("store < 5", '"n/a" is not a number'),
        ("2 > x >= 1", "BETWEEN"),
        ("CASE WHEN 1 < n < 3 THEN 1 END", "chained comparison"),
        ("n = x = 1", "chained comparison"),
        ("n > 1 & n < 3", "Write AND and OR"),
        ("n > 0 || x > 0", "write OR"),
        ("n = 1 OR 2", "IN (1, 2)"),
        ("log(n)", "ln(x)"),
        ("log(10, n)", "log10(x)"),
        ("n ^ 2", "pow("),
        ("n--1", "comment"),
        ("sku IN ('1' '2')", "comma"),
        ("sqrt(n, 2)", "takes 1 argument"),
        ("sku = 'a", "not closed"),
        ("n; x", "cannot read"),
        pytest.param("(" * 300 + "n" + ")" * 300, "nested too deeply", id="deep"),
    ],
)
def test_mistakes(text, expected):
    assert mentions(refusal(compute, text), "variables.v", expected)


def test_a_number_is_no_condition():
    assert mentions(refusal(parse("n", ("where",)).condition, FRAME), "not a condition")


@pytest.mark.parametrize("name", ["show", "order", "range", "date", "time", "end", "values", "format", "div"])
def test_a_column_may_be_called_by_a_word_of_sql(name):
    text = f"{name} + CASE WHEN {name} NOT IN (1, 3,) THEN {name} ELSE abs({name}) END"
    assert parse(text, ()).evaluate(pl.DataFrame({name: [1, 2]})).to_list() == [2, 4]


def test_conjuncts_are_cut_only_at_the_top():
    parts = ["n BETWEEN 1 AND 2", "(x > 0 AND order)", "CASE WHEN order AND n > 1 THEN 1 END = 1"]
    assert [part.text for part in conjuncts(" and ".join(parts), ())] == parts
    assert len(conjuncts("n = 1 AND order OR x > 0", ())) == 1


def test_an_expression_travels_with_its_spellings():
    expression = parse("left = 'AB' OR left LIKE 'B %'", (), {"left": {"AB": "Ab", "B C": "b c"}})
    assert pickle.loads(pickle.dumps(expression)).condition(FRAME).to_list() == [True, True, None]


def test_numbers_and_bare_names_need_no_parser():
    script = (
        "import sys, cpc.check; from cpc.data.expressions import parse\n"
        "for text in ('0.4', '-1', 'unit_cost', '\"unit cost\"'): parse(text, ())\n"
        "print('sqlglot' in sys.modules); parse('a + 1', ()); print('sqlglot' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["False", "True"]
