"""Bytes and time for one evaluation of the launch on two workers over loopback, against two local threads.

Usage: python -m benchmarks.cluster
"""

import tempfile
from functools import partial
from pathlib import Path

import cpc
from benchmarks.harness import project, run
from benchmarks.kernel import quickest
from benchmarks.local_cluster import local_cluster
from cpc.estimation.likelihood import Likelihood
from cpc.estimation.sample import read_sample
from cpc.examples.truth import true_parameters
from cpc.model.protocols import Draws
from cpc.parallel.cluster import Cluster
from cpc.parallel.workers import working


def evaluations(folder: Path, address: str) -> None:
    sample = read_sample(spec := cpc.load_spec(folder / "config.yaml"))
    model = sample.model(spec)
    theta = model.parameters.vector(true_parameters())
    with working(2) as local, working(scheduler=address) as remote:
        site = remote.site
        assert isinstance(site, Cluster)
        calls = {
            label: partial(Likelihood.at(theta, model, sample, workers).with_gradient, theta, Draws(128))
            for label, workers in (("local", local), ("cluster", remote))
        }
        calls["cluster"]()
        placed, received = site.sent, site.received
        calls["cluster"]()
        out, back = site.sent - placed, site.received - received
        seconds = quickest(calls)
    print(
        f"{len(sample.person_weights):,} people: {placed / 1e6:.1f} MB placed; an evaluation sends {out / 1e3:.1f} kB, "
        f"gets {back / 1e3:.1f} kB and takes {seconds['cluster'] * 1e3:.0f} ms, against {seconds['local'] * 1e3:.0f} ms"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name, local_cluster(Path(name), 2) as cluster:
        for size in (1, 10):
            evaluations(folder := project(Path(name) / str(size), "launch", size=size), cluster.address)
        tea, bootstrap = (
            project(Path(name) / "tea", "sku"),
            "estimate --set=estimation.errors=bootstrap --set=estimation.replicates=20",
        )
        run(tea, "estimate", "--set=segments=2", f"--scheduler={cluster.address}")  # loads the kernels
        _compare(folder, cluster.address, "estimate")
        _compare(folder, cluster.address, "validate", turns=2)
        _compare(tea, cluster.address, "estimate", turns=2)
        _compare(Path(name) / "1", cluster.address, bootstrap)


def _compare(folder: Path, address: str, command: str, turns: int = 1) -> None:
    """The quickest turn of each. A worker loads its kernels in the first."""
    words = command.split()
    pairs = [(run(folder, *words), run(folder, *words, f"--scheduler={address}")) for _ in range(turns)]
    local, remote = (min(own, key=lambda found: found.seconds) for own in zip(*pairs, strict=True))
    numbers = "the same" if remote.result == local.result else "OTHER"
    print(f"{folder.name}, {command}: {remote.seconds:.1f} s against {local.seconds:.1f} s, with {numbers} numbers")


if __name__ == "__main__":
    main()
