"""Frozen objects stay as they are, no setting is ignored unseen, and what we return pickles."""

import operator
import pickle
from copy import deepcopy
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pandas as pd
import pytest

import particlesim
from analytic import Chain, Channel, Event, Frame, InputError, InputWarning, Releases, block_mean
from particlesim import (
    Link,
    LinkSettings,
    ReceiverSettings,
    RunSettings,
    Scenario,
    build_receiver,
    decode,
    draw,
    fit,
    load_scenario,
    record,
    trace,
)

FRAME = Frame(pilots=[1, 0, 1, 1, 0, 0, 1, 0, 1, 1, 1, 0], data_symbols=8)
SMALL = Scenario(frame=FRAME, run=RunSettings(trials=2))
PULSE = Scenario(frame=Frame(pilots=[1], data_symbols=0, symbol_interval=48))
KEY, SURGE = "frame.molecules", Event(at=12, set={"channel.velocity": 12e-6})


def test_an_edit_of_a_frozen_object_is_refused():
    scenario = Scenario(sweep={KEY: [100, 200]}, events=[SURGE])
    for edit in (
        lambda: operator.setitem(scenario.sweep, KEY, [300]),
        lambda: operator.setitem(scenario.sweep[KEY], 0, 300),
        lambda: scenario.sweep.update({"run.seed": [1, 2]}),
        lambda: scenario.points.pop(),
        lambda: scenario.points[0].swept.clear(),
        lambda: scenario.events[0].set.pop("channel.velocity"),
        lambda: setattr(scenario.channel, "distance", 1e-4),
        lambda: pickle.loads(pickle.dumps(scenario)).sweep.clear(),
    ):
        with pytest.raises((TypeError, FrozenInstanceError)):
            edit()
    assert [point.frame.molecules for point in scenario.points] == [100, 200]


def test_what_an_object_was_made_from_can_change_freely():
    values, pilots, changes = [100, 200], np.array([1, 0]), {"channel.velocity": 12e-6}
    scenario = Scenario(
        frame=Frame(pilots=pilots), sweep={KEY: values}, events=[Event(at=12, set=changes)]
    )
    values[0], pilots[1], changes["channel.velocity"] = 1, 1, 0
    assert scenario == Scenario(frame=Frame(pilots=[1, 0]), sweep={KEY: [100, 200]}, events=[SURGE])


def test_an_edit_of_a_chain_is_refused_or_warned_of():
    chain = Chain(np.eye(2) / 2, observed=[0], dt=1)
    for each in (chain, pickle.loads(pickle.dumps(chain)), deepcopy(chain)):
        with pytest.raises(ValueError, match="read-only"):
            each.Q[0, 0] = 0.1
    with pytest.warns(InputWarning, match="Make a new Chain"):
        chain.observed = [1]


def fitted(**settings):
    receiver = ReceiverSettings(estimate=["velocity"], **settings)
    return fit(record(PULSE)[0], PULSE.channel, PULSE.frame, receiver)


def traced(scenario):
    return trace(scenario, follow=2, symbols=1)


IGNORED = {
    "record does not use run.trials": lambda: record(SMALL),
    "record does not use receiver.memory": lambda: record(
        load_scenario("base", {"receiver.memory": 1})
    ),
    "record does not use the sweep": lambda: record(replace(PULSE, sweep={KEY: [900, 2400]})),
    "trace does not use run.source": lambda: traced(
        replace(PULSE, run=RunSettings(source="gaussian"))
    ),
    "fit does not use receiver.memory": lambda: fitted(memory=1),
    "link does not use link.max_molecules": lambda: Link(
        Channel(), FRAME, settings=LinkSettings(max_molecules=10)
    ),
    "receiver spare is not used": lambda: particlesim.run(
        SMALL, receivers={"spare": build_receiver}
    ),
}


@pytest.mark.parametrize("message", IGNORED)
def test_an_ignored_setting_is_warned_of(message):
    with pytest.warns(InputWarning, match=message):
        IGNORED[message]()


@pytest.mark.filterwarnings("error::analytic.InputWarning")
def test_a_built_in_scenarios_own_settings_are_not():
    assert record(load_scenario("pump-surge", {"frame.data_symbols": 300}))[1].size > 300


def test_an_ignored_setting_is_warned_of_on_the_command_line(cli):
    status, _, message = cli("record", "--set=frame.data_symbols=3", "--set=run.target_errors=5")
    assert status == 0
    assert "Warning: record does not use run.target_errors" in message


def transmitted():
    def agent(link):
        yield link.wait(12)
        link.release(5)

    link = Link(Channel(), FRAME, receiver=ReceiverSettings(), events=[SURGE], seed=1)
    link.add(agent)
    return link.run()


RETURNED = {
    "scenario": lambda: load_scenario("own-channel"),
    "chain": lambda: Channel().chain(),
    "releases": lambda: Releases(steps=[3, 0], counts=5),
    "record": lambda: record(PULSE),
    "run": lambda: particlesim.run(replace(SMALL, sweep={KEY: [900, 2400]})),
    "preview": lambda: particlesim.preview(SMALL),
    "trace": lambda: traced(PULSE),
    "link": transmitted,
    "decode": lambda: decode(record(SMALL)[0], symbol_interval=12, pilots=FRAME.pilots, symbols=20),
    "fit": fitted,
}


@pytest.mark.parametrize("name", RETURNED)
def test_what_we_return_pickles(name):
    returned = RETURNED[name]()
    copy = pickle.loads(pickle.dumps(returned))
    assert repr(copy) == repr(returned)
    for table in ("table", "timeline", "log"):
        if isinstance(getattr(returned, table, None), pd.DataFrame):
            pd.testing.assert_frame_equal(getattr(copy, table), getattr(returned, table))


@pytest.mark.parametrize("kind", ["dfe", "sequence", "tracking"])
def test_a_receiver_and_its_detection_pickle(kind):
    receiver = build_receiver(Channel(), FRAME, ReceiverSettings(kind=kind))
    copy = pickle.loads(pickle.dumps(receiver))
    assert (type(copy), copy.settings) == (type(receiver), receiver.settings)
    if kind == "dfe":
        sent = FRAME.random_symbols(1)
        detection = pickle.loads(pickle.dumps(copy(block_mean(Channel(), FRAME, sent))))
        assert detection.symbols.tolist() == sent.tolist()


def test_a_link_pickles_before_and_after_its_run():
    link = Link(Channel(), FRAME, receiver=ReceiverSettings(), events=[SURGE], seed=1)
    copy = pickle.loads(pickle.dumps(link))
    assert copy.run().blocks.tolist() == link.run().blocks.tolist()
    copy = pickle.loads(pickle.dumps(link))
    assert (copy.time, copy.blocks.tolist()) == (240, link.blocks.tolist())


def test_a_figure_and_an_error_pickle():
    for figure in draw(transmitted()).values():
        assert len(pickle.loads(pickle.dumps(figure)).axes) == len(figure.axes) > 0
    with pytest.raises(InputError, match="2 problems") as caught:
        Channel(velocity=-1, diffusion=-1)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
