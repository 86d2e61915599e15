"""On a real Dask cluster of separate processes, the numbers equal the local ones."""

import shutil
import signal
import socket

import pytest

import cpc
from benchmarks.local_cluster import local_cluster
from cpc.arrays import runs
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.sample import read_sample
from cpc.examples.example import write_example
from cpc.model.protocols import Draws, People
from cpc.parallel import scheduler
from cpc.parallel import shards as placed
from cpc.parallel.cluster import Cluster
from cpc.parallel.workers import working
from cpc.progress import Progress
from tests.support import toy
from tests.support.messages import mentions, refusal
from tests.support.paths import ROOT

pytestmark = pytest.mark.slow


class At(Progress):
    """Does something once, when the status says so."""

    def __init__(self, words, action):
        self.words, self.pending = words, [action]

    def status(self, text):
        if text.startswith(self.words) and self.pending:
            self.pending.pop()()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with local_cluster(tmp_path_factory.mktemp("cluster"), 2) as running:
        yield running


def same(remote, local):
    return remote.to_dict() == local.to_dict() and remote.people.equals(local.people)


@pytest.mark.parametrize(
    "overrides",
    [
        [],
        [*toy.SEGMENTS, toy.LOYALTY, "estimation={starts: 2, errors: robust}"],
        [*toy.FIXED_TASTES, "estimation={errors: bootstrap, replicates: 10}"],
    ],
    ids=["random tastes", "starts", "bootstrap"],
)
def test_a_fit_is_the_local_one(untouched, cluster, overrides, monkeypatch):
    # So that shards hold several blocks, and bundles several shards.
    monkeypatch.setattr(People, "blocks", lambda own, *_: runs(own.choices.person_row_start, 20, 9_999))
    monkeypatch.setattr(placed, "_MOST_SHARDS", 5)
    spec = untouched.spec(*overrides)
    local = cpc.estimate(spec)
    assert local.converged
    assert same(cpc.estimate(spec, scheduler=cluster.address), local)


def test_scores_and_prices_are_the_local_ones(mixed_fit, cluster, cli):
    mixed_fit.save("run")
    for command in ("predict", "validate", "optimize-price"):
        local = cli(command, "--run", "run", "--json")
        assert cli(command, "--run", "run", "--json", "--scheduler", cluster.address) == local


@pytest.mark.parametrize(
    ("example", "overrides"),
    [
        ("promotion", ["segments=null"]),
        ("incidence", []),
        ("experience", ["choice={probit: {attributes: [brand]}}", "estimation.draws=16"]),
    ],
)
def test_every_kind_of_node_travels(tmp_path, cluster, example, overrides):
    write_example(tmp_path, example, size=0.05)
    spec = cpc.load_spec(tmp_path / "config.yaml", overrides)
    parameters = read_sample(spec).model(spec).parameters
    values = parameters.named(parameters.vector({}) + 0.05)
    fit = cpc.estimate(spec, at=values)
    assert same(cpc.estimate(spec, at=values, scheduler=cluster.address), fit)
    if example != "experience":
        assert cpc.validate(fit, scheduler=cluster.address).to_dict() == cpc.validate(fit).to_dict()


def test_people_travel_once_and_then_only_parameters_and_sums(untouched, cluster):
    sample = read_sample(spec := untouched.spec())
    model = sample.model(spec)
    theta = model.parameters.vector(toy.TRUTH)
    with working(scheduler=cluster.address) as workers:
        site, likelihood = workers.site, Likelihood.at(theta, model, sample, workers)
        likelihood.with_gradient(theta, Draws(32))
        placing, received = site.sent, site.received
        likelihood.with_gradient(1.1 * theta, Draws(32))
        assert site.sent - placing < 2_000
        assert site.received - received < 2_000
        likelihood.adapted(theta, afresh=True).with_gradient(theta, Draws(32))
        assert site.sent - placing < placing / 10


def test_scoring_sends_the_data_once_however_many_batches_there_are(mixed_fit, cluster, monkeypatch):
    sent, pack = [], Cluster.packed
    monkeypatch.setattr(Cluster, "packed", lambda own, value: sent.append(parcel := pack(own, value)) or parcel)
    monkeypatch.setattr("cpc.forecast.inquiry._BATCH_ROWS", 300)
    cpc.validate(mixed_fit, scheduler=cluster.address)
    first, *tasks = map(len, sent)
    assert len(tasks) > 10
    assert max(tasks) < 1_000 < first


def test_a_worker_is_killed_in_mid_fit(untouched, mixed_fit, cluster):
    killing = At("Iteration 12", cluster.workers[0].kill)
    assert same(cpc.estimate(untouched.spec(), scheduler=cluster.address, progress=killing), mixed_fit)
    assert cluster.workers[0].poll() is not None
    cluster.add_workers(1)


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="this system cannot freeze a process")
def test_a_frozen_worker_is_named(untouched, mixed_fit, cluster, monkeypatch):
    monkeypatch.setattr(scheduler, "_SILENT_SECONDS", 1)
    worker, notes = cluster.workers[-1], []
    freezing = At("Iteration 3", lambda: worker.send_signal(signal.SIGSTOP))
    freezing.note = lambda text: "silent" in text and (notes.append(text), worker.send_signal(signal.SIGCONT))
    assert same(cpc.estimate(untouched.spec(), scheduler=cluster.address, progress=freezing), mixed_fit)
    assert mentions(notes, "The worker tcp://127.0.0.1", "worker-ttl")


def test_a_cluster_that_falls_apart(untouched, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(scheduler, "_PATIENCE_SECONDS", 1)
    shutil.copytree(ROOT / "cpc", tmp_path / "other" / "cpc", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "other" / "cpc" / "newer.py").write_text("NEW = 1\n")
    with local_cluster(tmp_path, 0) as own:

        def failure(action=None):
            return refusal(cpc.estimate, untouched.spec(), scheduler=own.address, progress=At("Iteration 2", action))

        assert mentions(failure(), "no worker", f"dask worker {own.address}")
        own.add_workers(1, code=tmp_path / "other")
        assert mentions(failure(), "another version of cpc")
        own.workers[0].kill()
        own.add_workers(1)
        assert mentions(failure(own.workers[1].kill), "no worker")
        own.add_workers(1)
        assert mentions(failure(own.scheduler.kill), own.address, "was lost")
    assert not [record for record in caplog.records if record.exc_info]


@pytest.mark.parametrize("listens", [False, True])
def test_a_scheduler_that_does_not_answer(project, cli, listens, monkeypatch):
    monkeypatch.setattr(scheduler, "_ANSWER_SECONDS", 1)
    project.spec()
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert mentions(cli("estimate", "--scheduler", address, code=2).stderr, "No Dask scheduler answered", address)


@pytest.mark.parametrize("address", ["", "127.0.0.1", "http://127.0.0.1:1", "tcp://127.0.0.1:port"])
def test_an_address_that_is_none(untouched, address):
    assert mentions(refusal(cpc.estimate, untouched.spec(), scheduler=address), "tcp://HOST:PORT")
