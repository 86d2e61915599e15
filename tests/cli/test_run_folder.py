"""A run folder stays whole and tidy, and a command finds the right fit in it or says why not."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import cpc
from cpc.io import atomic_write as storage
from cpc.io import locks
from cpc.io.atomic_write import write_files
from cpc.io.spill import SpillTable
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and locks")


def contents(folder):
    return {str(path.relative_to(folder)): path.read_text() for path in folder.rglob("*") if path.is_file()}


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("obstacle", ["a folder", "held open"])
def test_one_file_that_cannot_be_replaced_leaves_all_as_they_were(tmp_path, monkeypatch, obstacle, links):
    write_files(tmp_path, {"a": "old", "gone": "old", "charts/c": "old", "z": "old"})
    if obstacle == "a folder":
        (tmp_path / "people.csv").mkdir()
    else:
        (tmp_path / "people.csv").write_text("old")
        move, refuse = Path.replace, failing(errno.EACCES)
        monkeypatch.setattr(Path, "replace", lambda a, b: refuse() if "people.csv" in (a.name, b.name) else move(a, b))
    if not links:
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
    before = contents(tmp_path)
    new = {"a": "new", "added": "new", "gone": None, "charts/c": "new", "people.csv": "new", "z": "new"}
    message = refusal(write_files, tmp_path, new)
    assert mentions(message, "people.csv", "No file was replaced", "folder" if obstacle == "a folder" else "Close")
    assert "space" not in message
    assert contents(tmp_path) == before


def test_a_full_disk_is_named_as_such(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    assert mentions(refusal(write_files, tmp_path, {"a.csv": pl.DataFrame({"x": [1]})}), "a.csv", "Free some space")
    assert not contents(tmp_path)


def test_ctrl_c_stops_a_long_table_and_leaves_no_part(tmp_path, monkeypatch):
    spool, written = SpillTable(pl.Schema({"x": pl.Int64})), []
    for number in range(5):
        spool.append(pl.DataFrame({"x": [number]}))

    def interrupted(piece):
        written.append(piece)
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        return piece

    write_files(tmp_path, {"a": "old"})
    monkeypatch.setattr(storage, "_as_text_only", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_files(tmp_path, {"a": "new", "b": spool})
    assert (contents(tmp_path), len(written)) == ({"a": "old"}, 1)


@posix
@pytest.mark.parametrize(("name", "left"), [("SIGTERM", 0), ("SIGHUP", 0), ("SIGKILL", 1)])
def test_a_job_that_is_ended_leaves_no_part_beyond_the_next_run(tmp_path, name, left):
    job = (
        f"import os, signal, cpc.io.atomic_write as s; os.fsync = lambda _: os.kill(os.getpid(), signal.{name}); "
        f"signal.signal(signal.SIGHUP, signal.SIG_DFL); s.write_files({str(tmp_path)!r}, {{'charts/a': 'new'}})"
    )
    assert subprocess.run([sys.executable, "-c", job]).returncode == -getattr(signal, name)
    assert len(contents(tmp_path)) == left
    write_files(tmp_path, {"b": "new"})
    assert contents(tmp_path) == {"b": "new"}


def test_the_sweep_spares_a_running_job_and_the_users_files(tmp_path):
    (tmp_path / ".download.part").touch()
    with locks.open_locked(part := locks.part_of(tmp_path / "a"), "wb"):
        write_files(tmp_path, {"b": "new"})
    assert contents(tmp_path).keys() == {".download.part", part.name, "b"}


def test_without_locks_only_old_parts_are_swept(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "lock", lambda _: None)
    old, fresh = (locks.part_of(tmp_path / "a") for _ in range(2))
    old.touch(), fresh.touch(), os.utime(old, (0, 0))
    write_files(tmp_path, {"b": "new"})
    assert contents(tmp_path).keys() == {fresh.name, "b"}


@pytest.fixture
def runs(project, cli):
    """Three runs, of which b was saved last."""
    fit = cpc.estimate(project.spec("random=null"))
    for name in "abcb":
        fit.save(f"runs/{name}")
    return Path("runs")


def latest(cli):
    return cli("predict").stderr.partition("latest run, runs")[2][1]


def edit(file, change):
    stored = json.loads(file.read_text())
    change(stored)
    file.write_text(json.dumps(stored))


def test_the_latest_run_does_not_depend_on_the_times_of_files(runs, cli):
    for second, name in enumerate("bca"):
        os.utime(runs / name / "fit.json", (second, second))
    (runs / "notes.txt").touch()
    assert latest(cli) == "b"
    assert "saved_at" not in cpc.load_fit(runs / "b").to_dict()


def test_fits_without_a_time_come_first_in_the_order_of_their_files(runs, cli):
    for name in "bc":
        edit(runs / name / "fit.json", lambda stored: stored.pop("saved_at"))
    assert latest(cli) == "a"
    shutil.rmtree(runs / "a")
    os.utime(runs / "c" / "fit.json", (0, 0))
    assert latest(cli) == "b"


def test_a_damaged_latest_fit_is_not_passed_over_and_its_advice_works(runs, cli):
    os.truncate(runs / "a" / "fit.json", 900)
    os.utime(runs / "a" / "fit.json", (2**32, 2**32))
    for command in (["predict"], ["estimate", "--run", "runs/a"], ["check", "--run", "runs/a"]):
        assert mentions(cli(*command, code=2).stderr, "damaged", "name the spec", "cpc estimate SPEC --run runs/a")
    assert cli("estimate", "config.yaml", "--run", "runs/a", "--set", "random=null", "--json")["converged"]


def test_a_fit_that_cannot_be_read_is_neither_called_missing_nor_replaced_by_a_failure(runs, cli, monkeypatch):
    read, refuse = Path.read_bytes, failing(errno.EACCES)
    monkeypatch.setattr(Path, "read_bytes", lambda path: refuse() if path.name == "fit.json" else read(path))
    assert mentions(cli("predict", code=2).stderr, "fit.json cannot be read", "Permission denied")
    cli("estimate", "config.yaml", "--run", "runs/a", "--set", "estimation.max_iterations=1", code=3)
    assert json.loads((runs / "a" / "fit.json").read_text())["converged"]


def test_a_file_named_as_the_run(runs, cli):
    assert mentions(cli("predict", "--run", "runs/a/fit.json", code=2).stderr, "Name the run folder")


def test_a_stored_spec_may_lack_keys_that_were_added_later(runs, cli):
    def as_of_an_earlier_version(stored):
        stored["spec"]["estimation"] = {}
        del stored["spec"]["promotions"], stored["spec"]["experience"]

    before = cli("predict", "--json")
    edit(runs / "b" / "fit.json", as_of_an_earlier_version)
    assert cli("predict", "--json") == before
