import io
import os
import sys
import types

import joblib
import pytest
from distributed import Client, LocalCluster, get_task_stream

import vblast_opt as vb
from vblast_opt import _progress
from vblast_opt._parallel import ordered_map

JOBS = [
    (vb.Link(4, 4, 15), 100_000, "plain"),
    (vb.Link(4, 4, 90), 100_000, "importance"),
    (vb.Link(4, 4, 60, rician_k=2, rx_correlation=0.3), 20_000, "importance"),
]


def run_all(**options):
    results = [vb.simulate(link, 1, 1, trials, 5, method=method, **options) for link, trials, method in JOBS]
    return [(result.outage, result.interval, result.stream_interval.tolist()) for result in results]


@pytest.fixture(scope="module")
def alone():
    return run_all(n_jobs=1)


def test_local_workers_do_not_change_a_seeded_result(alone):
    assert run_all(n_jobs=2) == alone
    with joblib.parallel_config("threading", n_jobs=3):
        assert run_all() == alone
    assert os.getpid() not in ordered_map(lambda _: os.getpid(), range(4), 2)


def test_the_same_call_runs_on_a_dask_cluster(alone):
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with cluster, Client(cluster), joblib.parallel_config("dask"), get_task_stream() as tasks:
        assert run_all() == alone
    assert len(tasks.data) >= len(JOBS)


def test_a_backend_that_returns_only_whole_lists():
    class WholeLists(joblib.parallel.SequentialBackend):
        supports_return_generator = False

    with joblib.parallel_config(WholeLists()):
        assert list(ordered_map(abs, range(-30, 0), None)) == list(range(30, 0, -1))


def test_stopping_early_is_quiet(recwarn):
    with joblib.parallel_config("threading"):
        results = ordered_map(abs, range(1000), 2)
        assert next(results) == 0
        del results
    assert not recwarn


def test_a_result_without_a_seed_names_the_one_that_repeats_it():
    link = vb.Link(2, 2, 60)
    first, second = vb.simulate(link, 1, 1, 1000), vb.simulate(link, 1, 1, 1000)
    assert first.outage != second.outage
    assert vb.simulate(link, 1, 1, 1000, first.seed).outage == first.outage


def test_batches_are_not_copies_of_one_another():
    link, batch = vb.Link(4, 4, 60), 2**15
    assert vb.simulate(link, 1, 1, batch, 0).outage != pytest.approx(
        vb.simulate(link, 1, 1, 2 * batch, 0).outage, 1e-9, 0
    )


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(_progress, "_REDRAW_SECONDS", 0)
    monkeypatch.setenv("TERM", "xterm")


def simulate_briefly(**options):
    vb.simulate(vb.Link(4, 4, 10), 1, 1, 2**16, 0, **options)


@pytest.mark.parametrize(
    ("screen", "progress", "shown"), [(Terminal, True, True), (Terminal, False, False), (io.StringIO, True, False)]
)
def test_a_bar_is_drawn_only_on_a_terminal(at_once, monkeypatch, screen, progress, shown):
    monkeypatch.setattr(sys, "stderr", stream := screen())
    simulate_briefly(progress=progress)
    assert all(part in stream.getvalue() for part in ("Simulating", "50%")) if shown else stream.getvalue() == ""


def test_no_bar_for_a_short_job_or_inside_another(monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Terminal())
    monkeypatch.setattr(_progress, "_QUIET_SECONDS", 1e9)
    simulate_briefly()
    with _progress.progress_bar("Outer", 1):
        monkeypatch.setattr(_progress, "_QUIET_SECONDS", 0)
        simulate_briefly()
    assert stream.getvalue() == ""


def test_a_notebook_gets_html_with_the_label_as_text(at_once, monkeypatch):
    shown = []
    handle = types.SimpleNamespace(update=lambda data, raw: shown.append(data.get("text/html")))
    shell = types.SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", types.SimpleNamespace(display=lambda *_, **__: handle))
    with _progress.progress_bar("<b>", 4) as advance:
        advance(3)
    assert shown == ['&lt;b&gt; <progress value="3" max="4"></progress> 75%', None]


def test_a_job_of_unknown_length_counts_its_passes(at_once, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Terminal())
    with _progress.working("Solving"):
        _progress.pulse()
        with _progress.working("Inner"):
            _progress.pulse()
    _progress.pulse()
    shown = stream.getvalue()
    assert [part in shown for part in ("Solving", "pass 2", "Inner", "pass 3")] == [True, True, False, False]
