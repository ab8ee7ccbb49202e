import numpy as np
import pandas as pd
import pytest

from analytic import Chain, Channel, Frame, Releases, block_response, impulse_response, state_space
from particlesim import RunSettings, Scenario, draw, load_scenario, preview, run, simulate


def test_the_command_gives_the_papers_pulse(cli):
    status, printed, _ = cli("preview", "--out", "p")
    assert (status, "Péclet number   30" in printed) == (0, True)
    response = pd.read_csv("p/response.csv")
    taps = block_response(Channel(), Frame(), len(response) // 5).ravel()
    np.testing.assert_allclose(response.response, taps, rtol=1e-10)
    np.testing.assert_allclose(response.time, 2.4 * np.arange(1, taps.size + 1))
    row = pd.read_csv("p/summary.csv").iloc[0]
    assert row.peak_count == pytest.approx(2400 * 0.0202231, rel=0.01)
    assert row.peak_time == pytest.approx(18180 * 0.8e-3, rel=0.03)
    assert row.interference == pytest.approx(1 - taps[3:8].sum() / taps.sum(), abs=0.01)
    assert cli("rerun", "p")[0] == 0


def test_a_long_release_is_previewed():
    frame = Frame(release_duration=9.6)
    result = preview(Scenario(frame=frame))
    samples, pulse = result.tables["response"], result.tables["pulse"]
    between = np.interp(samples.time, pulse.time, pulse.response)
    assert np.abs(between - samples.response).max() < 0.01 * samples.response.max()
    assert list(draw(result)) == ["response"]


def test_a_release_far_longer_than_the_pulse_levels_off_at_its_flux():
    scenario = load_scenario("tracer-column")
    result, channel = preview(scenario), scenario.channel
    level = channel.dx / channel.velocity / scenario.frame.release_duration
    assert result.tables["pulse"].response.max() == pytest.approx(level, rel=1e-3)
    assert result.tables["response"].closed_form[5] == pytest.approx(level, rel=1e-3)


def test_a_result_prints_briefly_and_shows_as_a_table():
    result = run(Scenario(name="<b>", run=RunSettings(trials=2), sweep={"run.seed": range(40)}))
    assert len(repr(result)) < 1500
    assert "ber_high" in repr(result)
    assert "<table" in result._repr_html_()
    assert "&lt;b&gt;" in result._repr_html_()


def test_a_channel_is_accepted_where_a_chain_is():
    channel = Channel(distance=20e-6)
    assert isinstance(channel.chain(), Chain)
    for use in (
        lambda model: impulse_response(model, 900),
        lambda model: state_space(model, [5, 0, 0]),
        lambda model: simulate(
            model, Releases(steps=[0], counts=900), sample_every=2000, samples=3, seed=1
        ),
    ):
        np.testing.assert_array_equal(use(channel), use(channel.chain()))


def test_the_version_is_printed(cli):
    assert cli("--version")[:2] == (0, "particlesim 0.1.0\n")
