"""What keeps memory small for very many people leaves the answers alone."""

import pickle

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.data import dataset
from cpc.data.prepare import occasions
from cpc.forecast import population as shoppers
from cpc.io import spill as spool
from cpc.model.tastes.normal import RandomTastes

pytestmark = pytest.mark.slow


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(RandomTastes, "block_size", (4, 9_999))


def test_files_read_in_pieces_give_the_same_fit(untouched, monkeypatch):
    whole = untouched.at_truth().to_dict()
    monkeypatch.setattr(occasions, "_PIECE_ROWS", 7)
    assert untouched.at_truth().to_dict() == whole


def test_predictions_through_the_disk_are_the_same(mixed_fit, monkeypatch, tmp_path):
    whole = cpc.predict(mixed_fit).predictions
    monkeypatch.setattr(spool, "_IN_MEMORY", 100)
    monkeypatch.setattr(dataset, "_BATCH_ROWS", 500)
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


def test_a_few_draws_a_person_leave_the_profit_unbiased(untouched, mixed_fit, monkeypatch):
    def profit(seed):
        return cpc.optimize_price(mixed_fit, untouched.spec(f"estimation.seed={seed}")).curve["profit"][3]

    exact = profit(1)
    monkeypatch.setattr(shoppers, "_MOST_KEPT", 1)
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
