"""A Dask scheduler and workers as separate processes on loopback, started as a user would start them."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@dataclass
class LocalCluster:
    folder: Path
    scheduler: subprocess.Popen
    address: str = ""
    workers: list[subprocess.Popen] = field(default_factory=list)

    def add_workers(self, count: int, code: Path | None = None) -> None:
        """With one thread each. `code` is a folder with another copy of cpc."""
        from distributed import Client

        with Client(self.address, set_as_default=False) as client:
            before = set(client.nthreads())
            options = [self.address, "--no-nanny", "--nthreads", "1", "--local-directory", str(self.folder)]
            self.workers += [_dask("worker", options, code or self.folder) for _ in range(count)]
            deadline = time.monotonic() + 60
            while len(client.nthreads().keys() - before) < count:
                _pause(deadline)


@contextmanager
def local_cluster(folder: Path, n_workers: int) -> Iterator[LocalCluster]:
    file, deadline = folder / "scheduler.json", time.monotonic() + 60
    cluster = LocalCluster(folder, _dask("scheduler", ["--port", "0", "--scheduler-file", str(file)], folder))
    try:
        while not (file.exists() and file.read_text().endswith("}")):
            _pause(deadline)
        cluster.address = json.loads(file.read_text())["address"]
        cluster.add_workers(n_workers)
        yield cluster
    finally:
        for process in [*cluster.workers, cluster.scheduler]:
            process.kill()
            process.wait()


def _dask(command: str, options: list[str], folder: Path) -> subprocess.Popen:
    arguments = [sys.executable, "-m", "dask", command, *options, *_LOOPBACK]
    return subprocess.Popen(arguments, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def _pause(deadline: float) -> None:
    if time.monotonic() > deadline:
        raise TimeoutError("The local cluster did not start.")
    time.sleep(0.1)
