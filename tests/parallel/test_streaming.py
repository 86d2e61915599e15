"""What keeps memory small for very many people leaves the answers alone."""

import pickle

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.data.prepare import occasions
from cpc.decide import lasting_market
from cpc.forecast import inquiry
from cpc.forecast import population as shoppers
from cpc.io import spill as spool
from cpc.model.tastes.normal import RandomTastes
from tests.support.messages import mentions

pytestmark = pytest.mark.slow


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(RandomTastes, "block_size", (4, 9_999))


def test_files_read_in_pieces_give_the_same_fit(untouched, monkeypatch):
    whole = untouched.at_truth().to_dict()
    monkeypatch.setattr(occasions, "_PIECE_ROWS", 7)
    monkeypatch.setattr("cpc.data.casts._MANY", 11)
    monkeypatch.setattr("cpc.data.readers.cells._MANY", 30)
    assert untouched.at_truth().to_dict() == whole


def test_predictions_through_the_disk_are_the_same(mixed_fit, monkeypatch, tmp_path):
    whole = cpc.predict(mixed_fit).predictions
    monkeypatch.setattr(spool, "_IN_MEMORY", 100)
    monkeypatch.setattr(inquiry, "_BATCH_ROWS", 500)
    result = cpc.predict(mixed_fit)
    result.save(tmp_path)
    for rows in (
        pickle.loads(pickle.dumps(result)).predictions,
        pl.read_csv(tmp_path / "predictions.csv", schema=whole.schema),
    ):
        assert rows.drop("probability").equals(whole.drop("probability"))
        assert rows["probability"].to_numpy() == pytest.approx(whole["probability"].to_numpy(), rel=1e-12)


@pytest.mark.parametrize(
    "overrides", [[], ["pricing.objective=category", "pricing.cost=cost", "pricing.occasions=first"]]
)
def test_prices_in_batches_are_the_same(untouched, mixed_fit, small_blocks, monkeypatch, overrides):
    spec = untouched.spec(*overrides)
    whole = cpc.optimize_price(mixed_fit, spec, by="store")
    monkeypatch.setattr(shoppers, "_BATCH_ROWS", 200)
    monkeypatch.setattr(shoppers, "_BATCH_PEOPLE", 30)
    batched = cpc.optimize_price(mixed_fit, spec, by="store")
    assert batched.curve["profit"].to_numpy() == pytest.approx(whole.curve["profit"].to_numpy())
    assert batched.profit_interval == pytest.approx(whole.profit_interval)
    assert batched.taken_from_others == pytest.approx(whole.taken_from_others)
    assert batched.positive_price_share == pytest.approx(whole.positive_price_share)


@pytest.mark.parametrize("by", ["chain", "store"])
def test_lasting_prices_are_the_same_if_no_batch_is_kept(untouched, mixed_fit, small_blocks, monkeypatch, by):
    spec = untouched.spec("pricing.history=simulated")
    monkeypatch.setattr(shoppers, "_BATCH_ROWS", 300)
    monkeypatch.setattr(lasting_market, "_MOST_KEPT", 1_000)
    kept = cpc.optimize_price(mixed_fit, spec, by=by)
    monkeypatch.setattr(lasting_market, "_MOST_KEPT", 0)
    assert cpc.optimize_price(mixed_fit, spec, by=by).to_dict() == kept.to_dict()


def test_of_very_many_receipts_only_the_columns_that_could_matter_are_read(project, monkeypatch):
    whole, receipts = project.at_truth(), project.tables["purchases"]
    receipts.with_columns(cashier=pl.lit("Kim"), till=7, Qty=1).write_parquet(project.folder / "receipts.parquet")
    monkeypatch.setattr("cpc.data.readers.files._MANY_ROWS", 10)
    moved = "datasets.shop.choices=receipts.parquet"
    fit = project.at_truth(moved)
    assert fit.log_likelihood == whole.log_likelihood
    assert mentions(fit.summary.notes, "these columns are not read: cashier, till.")
    assert mentions(project.at_truth(moved, "datasets.shop.where=till = 7").summary.notes, "are not read: cashier.")
    assert "not read" not in str(project.at_truth(moved, "datasets.shop.rules.repeated_lines=refuse").summary.notes)


def test_a_few_draws_a_person_leave_the_profit_unbiased(untouched, mixed_fit, monkeypatch):
    def profit(seed):
        return cpc.optimize_price(mixed_fit, untouched.spec(f"estimation.seed={seed}")).curve["profit"][3]

    exact = profit(1)
    monkeypatch.setattr(shoppers, "_MOST_KEPT", 4 * 60)
    thinned = np.array([profit(seed) for seed in range(12)])
    assert 1e-3 < thinned.std() / exact < 0.03
    assert thinned.mean() == pytest.approx(exact, abs=3 * thinned.std() / np.sqrt(len(thinned)))


@pytest.mark.parametrize("overrides", [[], ["pricing.objective=category", "pricing.cost=cost"]])
def test_some_people_stand_for_all_in_the_interval(untouched, mixed_fit, small_blocks, monkeypatch, overrides):
    whole = cpc.optimize_price(mixed_fit, untouched.spec(*overrides))
    monkeypatch.setattr(shoppers, "_REDRAWN_PEOPLE", 1)
    monkeypatch.setattr(shoppers, "_REDRAWN_BLOCKS", 10)
    sampled = cpc.optimize_price(mixed_fit, untouched.spec(*overrides))
    assert (sampled.profit, sampled.profit_interval != whole.profit_interval) == (whole.profit, True)
    assert np.ptp(sampled.profit_interval) == pytest.approx(np.ptp(whole.profit_interval), rel=0.2)
