"""A fit that is stopped continues to the very same answer."""

import json
import subprocess
import sys
from contextlib import ExitStack

import numpy as np
import polars as pl
import pytest

import cpc
from cpc.estimation.block import Block
from cpc.parallel import checkpoint
from cpc.progress import Progress
from tests.support import toy
from tests.support.messages import mentions, refusal

pytestmark = pytest.mark.slow


class Listener(Progress):
    def __init__(self, stop_at=None):
        self.stop_at, self.notes = stop_at, []

    def status(self, text):
        if self.stop_at and self.stop_at in text:
            raise KeyboardInterrupt

    def note(self, text):
        self.notes.append(text)


@pytest.fixture
def file(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint, "SAVE_SECONDS", 0.0)
    return tmp_path / "run" / "checkpoint"


def stop(spec, file, words, **options):
    with pytest.raises(KeyboardInterrupt):
        cpc.estimate(spec, checkpoint=file, progress=(listener := Listener(words)), **options)
    assert mentions(listener.notes, "--resume continues")


@pytest.mark.parametrize(
    ("overrides", "first", "second"),
    [
        ([], "Iteration 5:", "Measuring"),
        ([*toy.SEGMENTS, "estimation.starts=3"], "start 2 of", "crossing"),
        ([*toy.FIXED_TASTES, "estimation={errors: bootstrap, replicates: 12}"], "sample 3 of", "sample 9 of"),
        ([*toy.FIXED_TASTES, "shifters=auto"], "Iteration 3:", "Computing"),
    ],
    ids=["random tastes", "starts", "bootstrap", "auto"],
)
def test_twice_stopped_it_ends_the_same_with_less_work(untouched, file, monkeypatch, overrides, first, second):
    spec, calls, real = untouched.spec(*overrides), [], Block.gradient

    def gradient(*arguments, **options):
        calls.append(1)
        return real(*arguments, **options)

    monkeypatch.setattr(Block, "gradient", gradient)
    whole, in_one_go = cpc.estimate(spec, threads=2), len(calls)
    stop(spec, file, first)
    stop(spec, file, second, resume=True)
    resumed = cpc.estimate(spec, checkpoint=file, resume=True, threads=1)
    assert (resumed.to_dict(), resumed.people.equals(whole.people)) == (whole.to_dict(), True)
    assert len(calls) == 2 * in_one_go  # The three parts together did nothing twice.
    assert list(file.parent.iterdir()) == [file]


def test_after_a_real_kill(project, cli):
    project.spec()
    killed = (
        "import os, cpc.parallel.checkpoint as c, cpc.cli.terminal as t, cpc.cli.app as a; c.SAVE_SECONDS = 0; "
        "t.Terminal.status = lambda _, text: 'Iteration 9' in text and os.kill(os.getpid(), 9); a.main()"
    )
    assert subprocess.run([sys.executable, "-c", killed, "estimate"], cwd=project.folder).returncode
    (obstacle := project.folder / "runs/config/people.csv").mkdir()
    assert mentions(cli("estimate", "--resume", code=2).stderr, "Cannot write")
    obstacle.rmdir()
    resumed = cli("estimate", "--resume")
    assert mentions(resumed.stderr, "Resuming from")
    cli("estimate", "--run", "whole")
    assert (
        json.loads((project.folder / "runs/config/fit.json").read_text())["parameters"]
        == json.loads((project.folder / "whole/fit.json").read_text())["parameters"]
    )
    assert mentions(cli("estimate", "--resume").stderr, "starts from the beginning")


@pytest.mark.parametrize("damage", [lambda b: b[:-50], lambda b: b[:-300] + bytes(300), lambda b: b + bytes(64)])
def test_a_torn_end_is_done_again(untouched, mixed_fit, file, damage):
    stop(untouched.spec(), file, "Iteration 5:")
    file.write_bytes(damage(file.read_bytes()))
    assert cpc.estimate(untouched.spec(), checkpoint=file, resume=True).to_dict() == mixed_fit.to_dict()


def test_a_checkpoint_of_something_else_is_refused_and_kept(project, file, monkeypatch):
    def resume(*overrides):
        return refusal(cpc.estimate, project.spec(*overrides), checkpoint=file, resume=True)

    stop(project.spec(), file, "Iteration 5:")
    saved = file.read_bytes()
    assert mentions(resume("estimation.seed=2"), "another model, settings or data", "leave out --resume")
    assert mentions(resume("random=[price]"), "another model")
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "code_fingerprint", lambda: "later")
        assert mentions(resume(), "another version of cpc")
    stop(project.spec("pricing.cost=0.3"), file, "Iteration 2:", resume=True)
    project.tables["shelf"] = project.tables["shelf"].with_columns(pl.col("price") + 0.01)
    project.write()
    assert mentions(resume(), "settings or data")
    assert file.read_bytes() == saved


def test_a_forgotten_resume_loses_nothing(untouched, file):
    stop(untouched.spec(), file, "Iteration 9:")
    saved = file.read_bytes()
    stop(untouched.spec(), file, "Iteration 2:")
    assert file.with_name("checkpoint.previous").read_bytes() == saved


def test_there_is_no_resuming_given_values(untouched, file):
    assert mentions(refusal(cpc.estimate, untouched.spec(), at=toy.TRUTH, checkpoint=file, resume=True), "--at")


def test_a_checkpoint_that_cannot_be_written_does_not_stop_the_fit(untouched, mixed_fit, file):
    file.parent.write_text("a file where a folder should be")
    fit = cpc.estimate(untouched.spec(), checkpoint=file, progress=(listener := Listener()))
    assert fit.to_dict() == mixed_fit.to_dict()
    assert mentions(listener.notes, "without checkpoints")


def journal(file, listener, *, resume=False):
    return checkpoint.checkpointing(file, lambda: "a model", listener, resume=resume)


def ask(own, number):
    return own.recall(np.array([number]), lambda: np.array([2.0 * number]))


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize("saved_first", [False, True])
def test_a_second_job_leaves_a_running_fits_checkpoint_alone(file, resume, saved_first):
    with ExitStack() as running:
        first = running.enter_context(journal(file, Listener()))
        if saved_first:
            ask(first, 1)
        with journal(file, listener := Listener(), resume=resume) as second:
            ask(first, 2)
            saved = file.read_bytes()
            assert ask(second, 3) == 6
            with pytest.raises(KeyboardInterrupt), running:
                raise KeyboardInterrupt
        checkpoint.discard(file)
    assert mentions(listener.notes, "Another fit is running")
    assert ([*file.parent.iterdir()], file.read_bytes()) == ([file], saved)


def test_a_resumed_checkpoint_is_held_and_then_discarded(file):
    with journal(file, Listener()) as own:
        ask(own, 1)
    with journal(file, Listener(), resume=True) as own:
        with journal(file, listener := Listener()):
            assert mentions(listener.notes, "Another fit is running")
        assert own.recall(np.array([1]), pytest.fail) == 2
    checkpoint.discard(file)
    assert not [*file.parent.iterdir()]
