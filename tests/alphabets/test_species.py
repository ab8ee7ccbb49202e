"""Species whose own values are far from the channel's, or leave them no part."""

import pytest

from analytic import Channel, Event, Frame, InputError, Species, Sphere
from particlesim import ReceiverSettings, Scenario, load_scenario, preview, run

TOLD = ReceiverSettings(kind="sequence", candidates="known")
OPEN = Channel(sensor="passive", distance=30e-6, dx="auto", dt="auto", length="auto")
OWN = [Species(diffusion=4e-11), Species(diffusion=6e-11)]


@pytest.mark.parametrize("channel", [OPEN, Sphere()], ids=["duct", "sphere"])
def test_a_chosen_grid_serves_a_far_slower_species(channel):
    species = [Species(), Species(diffusion=channel.diffusion / 20)]
    frame = Frame(modulation="mosk", species=species, data_symbols=5)
    (point,) = Scenario(channel=channel, frame=frame, receiver=TOLD).points
    assert max(each.channel.grid_error() for each in point.by_species()) < 0.01


def test_a_chosen_grid_serves_an_event_that_slows_diffusion_as_much():
    events = [Event(at=12, set={"channel.diffusion": OPEN.diffusion / 20})]
    (point,) = Scenario(channel=OPEN, receiver=TOLD, events=events).points
    assert point.timeline.channels[-1].grid_error() < 0.01


def test_a_value_that_every_species_has_of_its_own_is_not_swept_or_estimated_in_silence():
    frame = Frame(modulation="mosk", species=OWN, data_symbols=5)
    swept = Scenario(frame=frame, receiver=TOLD, sweep={"channel.diffusion": [5e-11, 7e-11]})
    assert "each species has its own" in " ".join(preview(swept).warnings)
    with pytest.raises(InputError, match="Each species has its own diffusion"):
        run(Scenario(frame=frame, receiver=ReceiverSettings(kind="sequence", estimate="diffusion")))


@pytest.mark.parametrize("slip", [{"frame.order": 3}, {"frame.modulation": "manchester"}])
def test_one_slip_is_one_problem(slip):
    sets = {"frame.modulation": "csk", "frame.order": 4, "frame.pilots": [3, 1]}
    with pytest.raises(InputError, match=f"^{next(iter(slip))}"):
        load_scenario("base", sets | slip)
