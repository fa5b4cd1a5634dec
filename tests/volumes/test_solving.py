"""A solve reports progress, pauses when it is cancelled, resumes, and frees what nobody wants."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import small_scan

import arcbeam as ab
from arcbeam.errors import Cancelled
from arcbeam.methods.base import solving
from arcbeam.methods.base.solving import SolveCache
from arcbeam.runtime.memory import memory_limit
from arcbeam.runtime.progress import cancellable_by, checkpoint
from arcbeam.scans.stack import Computed
from arcbeam.volumes.execution import compute_volume
from arcbeam.volumes.graph import volume_of
from arcbeam.volumes.planning import make_plan

LIMIT = 10**8


class Counting:
    """A solve of 20 steps that records each of them, and when it ends."""

    def __init__(self):
        self.steps = []
        self.ended = threading.Event()

    def __call__(self, progress):
        try:
            for step in range(20):
                self.steps.append(step)
                progress("Counting", (step + 1) / 20)
                checkpoint()
            return "result"
        finally:
            self.ended.set()


def cancel_halfway(stage, done):
    if done >= 0.5:
        raise Cancelled


def paused_solve(cache, work):
    solve = cache.solve("inputs", "Solving", work, LIMIT)
    with pytest.raises(Cancelled):
        solve.result(cancel_halfway)
    return solve


def test_a_cancelled_solve_pauses_and_another_caller_resumes_it():
    cache = SolveCache(keep=2)
    work = Counting()
    assert paused_solve(cache, work).solution is None
    assert not work.ended.wait(0.2)
    assert len(work.steps) <= 12
    assert cache.solve("inputs", "Solving", work, LIMIT).result() == "result"
    assert work.steps == list(range(20))


def test_a_checkpoint_cancels_the_caller_but_not_the_solve():
    work = Counting()
    solve = SolveCache(keep=2).solve("inputs", "Solving", work, LIMIT)

    def stop():
        if len(work.steps) > 5:
            raise Cancelled

    with pytest.raises(Cancelled), cancellable_by(stop):
        solve.result()
    assert solve.result() == "result"
    assert work.steps == list(range(20))


def test_callers_at_the_same_time_share_one_solve():
    work = Counting()
    solve = SolveCache(keep=2).solve("inputs", "Solving", work, LIMIT)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: solve.result(), range(4))) == {"result"}
    assert work.steps == list(range(20))


def new_solve(work, needs=None):
    return SolveCache(keep=2).solve("inputs", "Solving", work, LIMIT, needs)


def test_a_paused_solve_ends_before_any_other_starts():
    work = Counting()
    first = paused_solve(SolveCache(keep=2), work)
    assert new_solve(lambda _: work.ended.is_set()).result()
    assert first.result() == "result"


@pytest.mark.parametrize("is_nested", [False, True])
def test_two_solves_in_steps_do_not_end_each_other(is_nested):
    works = [Counting(), Counting()]
    solves = [new_solve(work) for work in works]
    if is_nested:
        solves = [new_solve(inner.result, inner) for inner in solves]
    for _ in range(2000):
        if min([solve.run_for(0.001) for solve in solves]) == 1:
            break
    assert [work.steps for work in works] == [list(range(20))] * 2


def test_a_solve_in_steps_ends_after_its_lease_if_another_has_started(monkeypatch):
    monkeypatch.setattr(solving, "_LEASE_SECONDS", 0.3)
    work = Counting()
    first = new_solve(work)
    while not work.steps:
        first.run_for(0.0001)
    new_solve(Counting()).result()
    assert work.ended.wait(10)
    assert len(work.steps) < 20


def test_a_paused_solve_ends_together_with_the_one_nested_in_it():
    work = Counting()
    paused_solve(SolveCache(keep=2), new_solve(work).result)
    assert new_solve(lambda _: work.ended.is_set()).result()


def test_a_solve_resumes_the_paused_one_that_it_needs():
    work = Counting()
    inner = new_solve(work)
    paused_solve(SolveCache(keep=2), inner.result)
    assert new_solve(inner.result, inner).result() == "result"
    assert work.steps == list(range(20))


def test_a_nested_solve_does_not_end_the_paused_one_that_starts_it():
    is_cancelled = threading.Event()
    inner = Counting()
    starts = []

    def work(progress):
        starts.append(is_cancelled.wait(10))
        return new_solve(inner).result()

    outer = new_solve(work)
    with pytest.raises(Cancelled):
        outer.result(lambda *_: cancel_halfway("", 1))
    is_cancelled.set()
    assert inner.ended.wait(10)
    assert outer.result() == "result"
    assert starts == [True]


def test_a_paused_solve_ends_if_nobody_returns(monkeypatch):
    monkeypatch.setattr(solving, "_PATIENCE_SECONDS", 0.05)
    work = Counting()
    solve = paused_solve(SolveCache(keep=2), work)
    assert work.ended.wait(10)
    assert len(work.steps) < 20
    assert solve.result() == "result"


def test_an_error_reaches_the_caller_and_the_next_call_tries_again():
    outcomes = [7, ab.ArcbeamError("The disk is gone.")]

    def work(progress):
        outcome = outcomes.pop()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    solve = SolveCache(keep=2).solve("inputs", "Solving", work, LIMIT)
    with pytest.raises(ab.ArcbeamError, match="disk"):
        solve.result()
    assert solve.result() == 7


@pytest.mark.parametrize("method", ["fdk", "sart"])
def test_projections_are_read_under_the_plans_limit_on_every_thread(method):
    scan = small_scan()
    limits = set()

    def read(views, rows):
        limits.add(memory_limit())
        return scan.projections[views, rows]

    lazy = ab.Scan(Computed(scan.stack.shape, read, "recording"), scan.geometry)
    ab.reconstruct(lazy, method, ab.Grid((4, 8, 8), 4), memory=LIMIT, slab=2).compute()
    assert limits == {LIMIT}


def test_progress_is_reported_within_a_slab():
    scan = small_scan(192)
    seen = []
    is_seen = threading.Event()

    def read(views, rows):
        if views.max() > 150 and threading.current_thread() is not threading.main_thread():
            is_seen.wait(10)
        return scan.projections[views, rows]

    def progress(stage, done):
        seen.append(done)
        if done > 0.2:
            is_seen.set()

    lazy = ab.Scan(Computed(scan.stack.shape, read, "waiting"), scan.geometry)
    volume = volume_of(make_plan(lazy, "fdk", ab.Grid((8, 8, 8), 4), screen=False), 8)
    compute_volume(volume, progress=progress)
    assert any(0.2 < done < 0.9 for done in seen)
    assert np.array_equal(seen, sorted(seen))
