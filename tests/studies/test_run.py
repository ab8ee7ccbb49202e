import numpy as np
import pandas as pd
import pytest

from analytic import Frame, InputError
from particlesim import Detection, RunSettings, Scenario, draw, run
from particlesim.results.folder import locked


def small(trials=120, source="particle", data_symbols=1000, **sweep):
    return Scenario(
        frame=Frame(molecules=200, data_symbols=data_symbols),
        run=RunSettings(trials=trials, source=source),
        sweep=sweep,
    )


@pytest.mark.parametrize(
    "scenario", [small(), small(source="gaussian"), small(12, "stride"), small(4, "step", 20)]
)
def test_results_do_not_depend_on_the_workers(scenario):
    pd.testing.assert_frame_equal(
        run(scenario, workers=1).table, run(scenario, workers=3).table, check_exact=True
    )


def test_a_point_does_not_depend_on_its_sweep():
    alone = run(small()).table
    swept = run(small(**{"frame.molecules": [100, 200], "receiver.memory": [1, 2]})).table
    assert swept.iloc[3, 2:].tolist() == alone.iloc[0].tolist()


def test_receivers_see_the_same_observations_and_never_the_truth():
    seen = {"a": [], "b": []}

    def spy(channel, frame, settings):
        assert channel.distance != 150e-6

        def receive(blocks):
            seen[settings.kind].append(blocks.copy())
            blocks[:] = 0
            return Detection(symbols=np.zeros(frame.symbol_count, np.uint8))

        return receive

    scenario = small(5, **{"receiver.kind": ["a", "b"]})
    table = run(scenario, receivers={"a": spy, "b": spy}, workers=1).table
    np.testing.assert_array_equal(seen["a"], seen["b"])
    assert np.any(seen["b"])
    assert table.distance_accuracy.isna().all()


def test_a_receiver_that_returns_too_few_symbols_is_refused():
    def short(channel, frame, settings):
        return lambda blocks: Detection(symbols=np.zeros(frame.data_symbols, np.uint8))

    with pytest.raises(InputError, match="pilots included"):
        run(small(2), receivers={"dfe": short})


def test_a_different_run_is_never_silently_replaced(tmp_path):
    run(small(3), out=tmp_path)
    before = (tmp_path / "results.csv").read_bytes()
    run(small(3), out=tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        run(small(4), out=tmp_path)
    assert (tmp_path / "results.csv").read_bytes() == before
    run(small(4), out=tmp_path, overwrite=True)
    assert pd.read_csv(tmp_path / "results.csv").trials[0] == 4


def test_a_strangers_file_is_not_replaced(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(InputError, match=r"results\.csv"):
        run(small(3), out=tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


def test_bad_input_loses_nothing_even_with_overwrite(tmp_path):
    run(small(3), out=tmp_path)
    with pytest.raises(InputError):
        run(small(**{"receiver.kind": ["nonesuch"]}), out=tmp_path, overwrite=True)
    assert pd.read_csv(tmp_path / "results.csv").trials[0] == 3


def test_two_runs_cannot_share_a_folder(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="Another run"):
        run(small(3), out=tmp_path)


def test_an_unset_key_in_a_sweep_gets_its_own_curve():
    sweep = {"channel.receiver_length": [None, 3e-6], "frame.molecules": [100, 200, 300]}
    legend = draw(run(small(2, data_symbols=20, **sweep)))["ber"].legends[0]
    assert [text.get_text() for text in legend.texts] == ["3 µm", "none"]
