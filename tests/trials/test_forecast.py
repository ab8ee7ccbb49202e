"""The forecast of a run's time, on a clock that only the batches move."""

from types import SimpleNamespace

import pytest

from particlesim import load_scenario, preview, run
from particlesim.studies import precompile
from particlesim.trials import forecast as module
from particlesim.trials.forecast import forecast
from particlesim.trials.planning import batch_size, with_guards


@pytest.fixture
def batches(monkeypatch):
    """A first batch takes 0.5 s to prepare, and each symbol 1 µs."""
    clock, seen, real = SimpleNamespace(now=0.0), [], module.run_batch

    def run_batch(batch):
        symbols = len(batch.trials) * batch.points[0].frame.symbol_count
        clock.now += 1e-6 * symbols + 0.5 * (batch.trials.start == 0)
        seen.append(batch)
        return real(batch)

    monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    monkeypatch.setattr(module, "compiling_timed", lambda _: module.suppress())
    monkeypatch.setattr(module, "run_batch", run_batch)
    return seen


def points(changes):
    return with_guards(load_scenario("base", changes).points)


def test_timed_frames_give_the_whole_run(batches):
    ahead = forecast(points({"run.trials": 10_000}), (), workers=1, budget=5)
    assert ahead.costs[0][:2] == pytest.approx((0.5, 1002e-6))
    assert ahead.seconds == pytest.approx(0.5 + 10_000 * 1002e-6)
    assert sum(len(batch.trials) for batch in batches) < 300


def test_one_point_of_a_kind_is_timed_for_all(batches):
    sweep = {"sweep.frame.molecules": list(range(1000, 1100)), "run.trials": 100}
    seconds = forecast(points(sweep), (), workers=1, budget=5).seconds
    assert len({batch.points[0] for batch in batches}) == 1
    assert seconds == pytest.approx(0.5 + 100 * 100 * 1002e-6)


def test_a_long_frame_is_cut_short_and_scaled(batches, monkeypatch):
    monkeypatch.setattr(module, "_LONGEST_FRAME", 0.005)
    (point,) = points({"frame.data_symbols": 100_000})
    (cost,) = forecast([point], (), workers=1, budget=5).costs
    assert batches[0].points[0].frame.data_symbols < 20_000
    assert cost.frame == pytest.approx(0.1, rel=0.02)


def test_a_frame_that_is_cut_short_keeps_its_engine(batches, monkeypatch):
    monkeypatch.setattr("particlesim.engine.tally.MAX_TABLE_ENTRIES", 50_000)
    monkeypatch.setattr(module, "_LONGEST_FRAME", 0.005)
    (point,) = points({"frame.data_symbols": 20_000})
    (cost,) = forecast([point], (), workers=1, budget=5).costs
    assert batches[0].group.engine == "stride"
    assert cost.frame == pytest.approx(0.02, rel=0.2)


def test_nothing_is_timed_beyond_the_budget_or_with_a_users_receiver(batches):
    assert forecast(points({}), (), workers=1, budget=0).seconds > 0
    assert preview(load_scenario("base", {"receiver.kind": "mine"})).tables["cost"].time[0] > 0
    assert not batches


@pytest.mark.parametrize(
    ("trials", "said"), [(200_000, "This run should take up to 3 min."), (1000, "")]
)
def test_a_long_run_says_so_before_its_trials(batches, capsys, trials, said):
    scenario = load_scenario("base", {"run.trials": trials, "run.target_errors": 1})
    run(scenario, workers=1, progress=True)
    lines = [line for line in capsys.readouterr().err.splitlines() if "should take" in line]
    assert lines == [said] * bool(said)


def test_a_few_frames_of_a_large_alphabet_fill_several_cores():
    (point,) = points({"frame.modulation": "csk", "frame.order": 64, "frame.data_symbols": 60})
    assert batch_size(point, "tally") <= 25


@pytest.mark.parametrize(
    ("is_cold", "workers", "processes"), [(True, 2, 1), (True, 1, 0), (False, 2, 0)]
)
def test_only_a_first_run_compiles_in_a_second_process(monkeypatch, is_cold, workers, processes):
    started, real = [], precompile.subprocess.Popen

    def start(*arguments, **options):
        started.append(real(*arguments, **options))
        return started[-1]

    monkeypatch.setattr(precompile, "needs_compiling", lambda _: is_cold)
    monkeypatch.setattr(precompile.subprocess, "Popen", start)
    with precompile.compiling_ahead("dfe", workers):
        assert [process.wait() for process in started] == [0] * processes


@pytest.mark.parametrize("kind", ["threshold", "dfe"])
def test_a_known_channel_costs_a_symbolwise_receiver_no_search(monkeypatch, kind):
    monkeypatch.setattr("particlesim.receiver.estimation.candidates.compare", None)
    changes = {"frame.modulation": "csk", "frame.order": 16, "frame.molecules": 10**7}
    changes |= {"frame.symbol_interval": "72 s", "frame.data_symbols": 50, "run.trials": 2}
    changes |= {"receiver.kind": kind, "receiver.candidates": "known"}
    assert run(load_scenario("base", changes), workers=1).table.ber[0] == 0
