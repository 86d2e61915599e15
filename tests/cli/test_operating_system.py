"""Commands cope with what is around them: pipes, full disks, the kernel cache, Ctrl-C and others' settings."""

import errno
import importlib.util
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import matplotlib
import numba
import pytest
from numba.core import caching

from cpc.decide.pricing import solver
from cpc.kernels.caching import on_cache_failure
from cpc.parallel.workers import working
from cpc.report.html.charts.canvas import Chart, rows, styled
from tests.support.messages import mentions
from tests.support.store_prices import case

pytestmark = pytest.mark.slow

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs pipes and signals")
CPC = [sys.executable, "-m", "cpc"]
UNCONVERGED = [*CPC, "estimate", "--set", "random=null", "--set", "estimation.max_iterations=1"]


@pytest.fixture
def unread():
    """A pipe whose reader has left."""
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@posix
def test_a_reader_that_leaves_changes_neither_the_warnings_nor_the_exit_code(project, unread):
    project.spec()
    done = subprocess.run(UNCONVERGED, cwd=project.folder, stdout=unread, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, "did not converge" in done.stderr, "Error" in done.stderr) == (3, True, False)
    assert subprocess.run(UNCONVERGED, cwd=project.folder, stdout=unread, stderr=unread).returncode == 3


@posix
def test_closed_streams_keep_the_exit_code(tmp_path):
    assert subprocess.run(["sh", "-c", '"$@" >&- 2>&-', "sh", *CPC, "init", "--size", "0"]).returncode == 2


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("command", ["--help", "--version", "schema"])
def test_output_to_a_full_disk_is_an_error_of_one_line(command):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*CPC, command], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert mentions(done.stderr, "standard output", "No space left")


@pytest.mark.parametrize(
    ("error", "words"), [(MemoryError(), "not enough memory"), (OSError(errno.EIO, "I/O error", "a.csv"), "a.csv")]
)
def test_what_the_machine_lacks_is_a_message(cli, monkeypatch, error, words):
    def fail(*_):
        raise error

    monkeypatch.setattr("cpc.cli.runs.spec_to_fit", fail)
    assert mentions(cli("check", code=2).stderr, words)


@pytest.fixture
def run_kernel(tmp_path, monkeypatch):
    """Import a kernel afresh and call it. Return whether it came from the cache, and what the user was told."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    source = tmp_path / "doubling.py"
    source.write_text("from cpc.kernels.compiling import kernel\n@kernel\ndef double(x):\n    return 2 * x\n")

    def run():
        spec, notes = importlib.util.spec_from_file_location("doubling", source), []
        monkeypatch.setitem(sys.modules, "doubling", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        with on_cache_failure(notes.append):
            assert module.double(21) == 42
        return bool(module.double.stats.cache_hits), notes

    return run


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-20], lambda b: b[:100] + bytes(400) + b[500:]])
def test_a_damaged_cache_mends_itself(run_kernel, tmp_path, ending, damage):
    run_kernel()
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(damage(file.read_bytes()))
    assert [run_kernel(), run_kernel()] == [(False, []), (True, [])]


@pytest.mark.parametrize(
    ("owner", "method"), [(caching.IndexDataCacheFile, "_save_data"), (caching._CacheLocator, "ensure_cache_path")]
)
def test_kernels_run_where_they_cannot_be_kept(run_kernel, monkeypatch, owner, method):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(owner, method, fail)
    assert mentions(run_kernel()[1], "cannot be kept", "NUMBA_CACHE_DIR")


@pytest.fixture
def stuck():
    """Work that presses Ctrl-C and then goes on, deaf to it as native code is, until the test has ended."""
    over = threading.Event()

    def work(*_, **__):
        try:
            signal.raise_signal(signal.SIGINT)
            over.wait(30)
        finally:
            work.ended = True

    work.ended = False
    yield work
    over.set()


def test_ctrl_c_does_not_wait_for_the_solver(monkeypatch, stuck):
    monkeypatch.setattr(solver, "milp", stuck)
    with pytest.raises(KeyboardInterrupt):
        solver.best_prices(*case(0, stores=25, groups=25, prices=8, people=60)[:3], 60)
    assert not stuck.ended


def test_ctrl_c_does_not_wait_for_a_busy_thread(stuck):
    with pytest.raises(KeyboardInterrupt), working(1) as workers:
        list(workers.map(stuck, [1]))
    assert not stuck.ended


def drawn():
    with styled():
        own, axes = rows(["a_1", "b"])
        axes.plot([1, 2], [0, 1])
        return Chart("chart", "", "", own).rendered("svg")


def test_charts_ignore_the_users_settings_and_leave_them_alone():
    plain = drawn()
    with matplotlib.rc_context({"text.usetex": True, "lines.linewidth": 9, "savefig.bbox": "tight"}):
        assert (drawn(), matplotlib.rcParams["lines.linewidth"]) == (plain, 9)


@pytest.mark.parametrize(
    ("backend", "settings", "then"),
    [("no such backend", b"\xff\xfelines", "None 1.5"), ("pdf", b"lines.linewidth: 9", "pdf 9.0")],
)
def test_no_setting_stops_the_import_and_sound_ones_stay(tmp_path, backend, settings, then):
    (tmp_path / "matplotlibrc").write_bytes(settings)
    program = (
        "import os, cpc.report.html.charts, matplotlib as m; "
        "print(m.rcParams._get_backend_or_none(), m.rcParams['lines.linewidth'], os.environ['MPLBACKEND'])"
    )
    options = {"cwd": tmp_path, "env": os.environ | {"MPLBACKEND": backend}, "capture_output": True, "text": True}
    assert subprocess.run([sys.executable, "-c", program], **options).stdout == f"{then} {backend}\n"


def test_a_plain_logit_loads_neither_scipys_functions_nor_numbas_compiler(cli):
    cli("init", ".", "--example", "conjoint", "--size", "0.2")
    code = "import sys, cpc; cpc.estimate(cpc.load_spec('config.yaml', ['random=null']));"
    code += "print({'scipy.special', 'numba.np.linalg'} & {*sys.modules})"
    for _ in range(2):  # The first may have to compile.
        loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert loaded == "set()\n"
