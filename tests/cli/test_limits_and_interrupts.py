"""Limits, and results that stay whole."""

import gzip
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import polars as pl
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

import cpc
from cpc.check import check
from cpc.io.atomic_write import write_files
from tests.support import toy
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

CAPPED = """
import resource, sys
from cpc.check import check
from cpc.cli.app import main
used = int(open("/proc/self/statm").read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + 2**30,) * 2)
main()
"""
ALIASES = "a0: &a0 [x, x, x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}, *a{n}]\n" for n in range(18))


def bomb(project):
    (project.folder / "shelf.csv").write_bytes(gzip.compress(b"0,0\n" * 2**22) * 200)


def text_prices(project):
    survey = pl.concat([project.tables["survey"].with_columns(pl.col("task") + 10 * k) for k in range(4)])
    project.write(survey=survey.with_columns(pl.format("{} a unit", pl.int_range(pl.len())).alias("price")))


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
@pytest.mark.parametrize(
    ("spoil", "parts"),
    [
        (bomb, ["shelf.csv", "unpacks to over"]),
        (text_prices, ["'price' looks numeric"]),
        (lambda project: (project.folder / "config.yaml").write_text(ALIASES), ["aliases"]),
        (lambda project: (project.folder / "config.yaml").write_text("a: " + "[" * 50_000), ["config.yaml"]),
        (lambda project: os.truncate(project.folder / "config.yaml", 2**32), ["over 1 MB"]),
    ],
)
def test_what_is_past_a_limit_is_refused_under_a_memory_cap(project, spoil, parts):
    project.spec()
    spoil(project)
    done = subprocess.run([sys.executable, "-c", CAPPED, "check"], cwd=project.folder, capture_output=True, text=True)
    assert done.returncode == 2, done.stderr
    assert mentions(done.stderr, *parts)


@pytest.mark.parametrize(
    ("expression", "part"),
    [
        ("1" + " + 1" * 1_000, "operators"),
        ("price" + " " * 5_000 + "+ 1", "longer than"),
        ("replace(" * 30 + "brand" + ", 'A', 'AAAA')" * 30, "any length"),
        ("(SELECT max(a) FROM read_csv('x.csv'))", "cannot hold a query"),
        ("read_csv('x.csv')", "no function"),
        ("__import__('os')", "no function"),
    ],
)
def test_an_expression_is_only_arithmetic(untouched, expression, part):
    assert mentions(refusal(check, untouched.spec(document=toy.FUSED | {"variables": {"x": expression}})), part)


def test_the_longest_expression_allowed_works(untouched):
    assert check(untouched.spec(document=toy.FUSED | {"variables": {"price": "price" + " * 1" * 399}})).parameters


def test_too_many_parameters(untouched):
    keys = ["random=null", "variables.cents=concat(brand, price)", "utility=[inside, cents]"]
    assert mentions(
        refusal(check, untouched.spec(*keys, "covariates=null", "segments=30", "shifters=null")), "may have 5,000"
    )


@pytest.mark.parametrize("command", [check, cpc.estimate])
def test_too_many_random_coefficients_are_refused_before_any_work(tmp_path, command):
    rows = [f"{t},p{(t + k) % 1025},{1 + t % 7 * k},{1 - k}\n" for t in range(1025) for k in (0, 1)]
    (tmp_path / "a.csv").write_text("occasion,product,price,choice\n" + "".join(rows))
    spec = {"datasets": {"a": {"layout": "long", "choices": "a.csv"}}, "utility": ["product", "price"], "random": "all"}
    (tmp_path / "a.yaml").write_text(yaml.safe_dump(spec))
    assert mentions(refusal(command, cpc.load_spec(tmp_path / "a.yaml")), "random: 1,025", "at most 1,024")


def test_ctrl_c_waits_until_all_files_are_in_place(tmp_path, monkeypatch):
    move = Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (signal.raise_signal(signal.SIGINT), move(*paths)))
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, {"a": "new", "b": "new"})
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new", "new"]


def test_two_jobs_on_one_folder_leave_the_files_of_one(tmp_path):
    for _ in range(10):
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda job: write_files(tmp_path, dict.fromkeys("abcdefgh", job)), "1234"))
        assert len({path.read_text() for path in tmp_path.iterdir()}) == 1


def paths(document):
    for key, value in document.items():
        yield (key,)
        yield from ((key, *rest) for rest in paths(value)) if isinstance(value, dict) else ()


MORE = ["read", "rules", "infer", "usage", "levels", "none", "trips", "volume", "where"]
KEYS = [*paths(toy.FUSED), *(("datasets", "shop", key) for key in MORE)]
KEYS += [
    (key,) for key in ("choice", "incidence", "experience", "segments", "fixed", "scenarios", "promotions", "line")
]
WORDS = st.sampled_from(
    ["price", "brand", "shop", "infer", "", "a b", "1 +", "top", "attributes", "probit", "*", "^a$"]
)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 3) | st.sampled_from([0.5, 1e300]) | WORDS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=3,
)


@settings(max_examples=150)
@given(st.sampled_from(KEYS), VALUES)
def test_any_value_of_any_key_gives_a_result_or_a_message(untouched, key, value):
    try:
        assert check(
            untouched.spec(f"{'.'.join(key)}={yaml.safe_dump([value], default_flow_style=True).strip()[1:-1]}")
        ).cells
    except cpc.InputError as error:
        assert str(error)


@settings(max_examples=300)
@given(st.binary(max_size=30) | st.text("a:-[]{}&*!|>'\"%@\\\n\t #?<,", max_size=30).map(str.encode))
def test_any_bytes_as_a_spec_give_a_message(tmp_path, content):
    (tmp_path / "spec.yaml").write_bytes(content)
    assert mentions(refusal(cpc.load_spec, tmp_path / "spec.yaml"), "spec.yaml")
