"""What must not change the answer."""

import polars as pl
import pytest

import cpc

pytestmark = pytest.mark.slow


def assert_same(fit, other, per_price=1.0):
    assert other.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-5)
    for name, parameter in fit.summary.parameters.items():
        found, factor = other.summary.parameters[name], per_price if "price" in name else 1.0
        assert (found.estimate * factor, found.std_error * factor) == pytest.approx(
            (parameter.estimate, parameter.std_error), rel=1e-4
        )


def test_shuffled_rows(project, mixed_fit):
    project.write(**{name: table.sample(fraction=1, shuffle=True, seed=1) for name, table in project.tables.items()})
    assert cpc.estimate(project.spec()).to_dict() == mixed_fit.to_dict()


def test_text_ids_in_another_order(project, mixed_fit):
    def renamed(table):
        return table.with_columns(
            pl.format("id-{}", pl.col(c) * 7919 % 10007).alias(c)
            for c in ("household", "respondent", "store")
            if c in table
        )

    tables = project.tables | {
        "households": project.tables["households"].with_columns(kept_out=pl.col("household") % 4 == 0)
    }
    project.write(**{name: renamed(table) for name, table in tables.items()})
    assert_same(mixed_fit, cpc.estimate(project.spec("datasets.shop.holdout=kept_out")))


def test_cents_for_dollars(project, mixed_fit):
    project.write(
        **{name: project.tables[name].with_columns((pl.col("price") * 100).round()) for name in ("shelf", "survey")}
    )
    fit = cpc.estimate(project.spec("pricing.cost=40", "pricing.prices={from: 60, to: 160, step: 10}"))
    assert_same(mixed_fit, fit, per_price=100)
    assert cpc.optimize_price(fit).profit == pytest.approx(100 * cpc.optimize_price(mixed_fit).profit, rel=1e-4)


def test_thread_count(untouched):
    def answers(threads):
        fit = cpc.estimate(untouched.spec(), threads=threads)
        return [
            result.to_dict()
            for result in (fit, cpc.validate(fit, threads=threads), cpc.optimize_price(fit, threads=threads))
        ]

    assert answers(1) == answers(3)


def test_block_size(untouched, mixed_fit, monkeypatch):
    monkeypatch.setattr("cpc.model.tastes.normal.RandomTastes.block_size", (7, 100))
    assert_same(mixed_fit, cpc.estimate(untouched.spec()))
