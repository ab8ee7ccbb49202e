"""A refusal lists every problem, and its advice works."""

import re
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analytic import Channel, InputError
from particlesim.scenario.loading import read_scenario
from particlesim.studies.common import check_trials

VALUES = {
    "channel.diffusion": ["1e-11 m^2/s", "8e-10 m^2/s"],
    "channel.velocity": ["0 um/s", "130 um/s", "2 mm/s"],
    "channel.distance": ["15 um", "299.5 um", "0.6 mm"],
    "channel.length": ["100 um", "333.3 um"],
    "channel.dx": ["0.3 um", "7 um", "auto"],
    "channel.dt": ["0.7 ms", "20 ms", "auto"],
    "channel.advection": ["central"],
    "channel.k_off": ["1500 1/s"],
    "frame.symbol_interval": ["1 s", "7.7 s", "100 s"],
    "frame.sampling_interval": ["0.25 s", "0.33 s", "5 s"],
    "frame.release_duration": ["0.123 s", "20 s"],
    "sweep.channel.k_on": [["1e8 1/(M*s)", "2e11 1/(M*s)"]],
}


def read(overrides):
    return read_scenario("base", overrides, lambda scenario: check_trials(scenario.points))


@settings(max_examples=20)
@given(st.fixed_dictionaries({}, optional={k: st.sampled_from(v) for k, v in VALUES.items()}))
def test_following_the_advice_once_gives_a_scenario_that_runs(overrides):
    overrides["frame.data_symbols"] = 10
    try:
        read(overrides)
    except InputError as error:
        advice = re.search(r'Set (.*?")\.( |$)', str(error))[1].replace(" and ", "\n")
        overrides |= {
            f"{t}.{k}": v for t, keys in tomllib.loads(advice).items() for k, v in keys.items()
        }
    assert read(overrides).points


def test_all_problems_are_listed_and_none_that_only_follow_from_another():
    overrides = {
        "channel.distance": "40",
        "channel.length": "50 um",
        "channel.dt": "0.7 ms",
        "frame.molecuels": 3,
        "run.trials": 0,
        "receiver.delay": 2,
        "receiver.candidates": "known",
    }
    with pytest.raises(InputError) as refusal:
        read(overrides)
    lines = str(refusal.value).splitlines()
    assert lines[0] == "There are 5 problems."
    for key in (
        "channel.distance",
        "channel.dt",
        "frame.molecuels",
        "run.trials",
        "receiver.delay",
    ):
        assert sum(key in line for line in lines[1:6]) == 1


def test_a_constructor_lists_all_its_bad_values():
    with pytest.raises(InputError, match=r"(?s)2 problems.*diffusion.*velocity"):
        Channel(diffusion=-1, velocity=-1)


def test_a_value_that_spells_a_key_does_not_hide_that_keys_problem():
    with pytest.raises(InputError) as refusal:
        read({"run.trials": 0, "run.source": "run.trials", "channel.distance": "run.seed"})
    assert refusal.value.diagnostic.keys == ("channel.distance", "run.source", "run.trials")


def test_a_species_is_named_by_its_number_and_its_value_is_quoted_as_given():
    with pytest.raises(InputError, match=r"^species\.1\.k_off = 'species\.k_off' must"):
        read({"frame.modulation": "mosk", "species": [{}, {"k_off": "species.k_off"}]})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channel.velocity": 14}, "channel.velocity = 14 needs a unit"),
        ({"channel.dx": 2}, "events.set cannot be 'channel.dx'"),
        ({"species.0.k_off": "1 1/s"}, "events.set cannot be 'species.0.k_off'"),
    ],
)
def test_an_event_takes_the_keys_that_event_does_each_with_its_unit(changes, message):
    with pytest.raises(InputError, match=message):
        read({"events": [{"at": "12 s", "set": changes}]})
