"""A user's agents, policies and parameters in a study, and a row for each frame."""

from dataclasses import replace
from functools import wraps

import numpy as np
import pandas as pd
import pytest

from analytic import Channel, Frame, InputError, InputWarning, Sensor, Transmitter, block_mean
from particlesim import (
    Detection,
    Link,
    LinkSettings,
    ReceiverSettings,
    RunSettings,
    Scenario,
    load_result,
    load_scenario,
    run,
)
from particlesim.trials import pools

from helpers import assert_mean

CHANNEL = Channel(length=40e-6, distance=20e-6, dx=2e-6, dt=4e-3, receiver_length=2e-6)
FRAME = Frame(symbol_interval=4, sampling_interval=0.8, data_symbols=40, molecules=500)
PLAIN = Scenario(
    channel=CHANNEL,
    frame=FRAME,
    receiver=ReceiverSettings(kind="sequence", candidates="known"),
    run=RunSettings(trials=4, frames=True),
)


def interferer(link, burst, chance=0.5):
    while True:
        yield link.wait(4.0)
        link.release(burst * (link.rng.random() < chance))


def fixed_level(report, level):
    return level


def by_sum(channel, frame, settings, threshold):
    return lambda blocks: Detection(symbols=blocks.sum(axis=1) > threshold)


def test_an_agents_parameter_is_swept_and_results_do_not_depend_on_the_workers():
    scenario = replace(PLAIN, sweep={"parameters.burst": [0, 600]})
    one, two = (run(scenario, agents=[interferer], workers=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.tables["frames"], two.tables["frames"])
    assert one.table.ber[0] == 0 and one.table.ber[1] > 0.1
    assert (
        one.scenario.link.agents == ("interferer",) and "user" in one.tables["log"].agent.tolist()
    )


def test_a_scenario_names_the_agents_that_act():
    scenario = replace(PLAIN, parameters={"burst": 600}, sweep={"link.agents": [[], ["noise"]]})
    table = run(scenario, agents={"noise": interferer}).table
    assert table.engine.tolist() == ["tally", "stride"] and table.ber[0] == 0 < table.ber[1]


def test_a_policy_takes_a_parameter():
    receiver = ReceiverSettings(kind="tracking", distance_bounds=(10e-6, 30e-6))
    sweep = {"parameters.level": {"from": 200, "to": 900, "count": 2}}
    scenario = replace(PLAIN, receiver=receiver, link=LinkSettings(policy="mine"), sweep=sweep)
    table = run(scenario, policies={"mine": fixed_level}).table
    assert 200 < table.mean_release[0] < 300 and 800 < table.mean_release[1] < 900


def test_a_receivers_settings_are_swept_on_the_same_counts():
    receiver = ReceiverSettings(kind="sum", candidates="known")
    scenario = replace(PLAIN, receiver=receiver, sweep={"parameters.threshold": [-1, 60, 1e9]})
    errors = run(scenario, receivers={"sum": by_sum}).table.bit_errors
    assert errors[0] + errors[2] == 4 * 40 and errors[1] < 20


def test_an_object_starts_each_frame_afresh():
    class Once:
        def __init__(self):
            self.left = 1

        def __call__(self, link):
            yield link.wait(8.0)
            link.release(1000 * self.left)
            self.left = 0

    agent = Once()
    log = run(PLAIN, agents={"once": agent}).tables["log"]
    assert log.query("agent == 'user'").value.tolist() == [1000] and agent.left == 1


def test_an_agent_releases_anywhere_in_the_medium():
    channel = replace(
        CHANNEL, sensors=[Sensor(position=10e-6), Sensor(position=30e-6)], distance=10e-6
    )

    def elsewhere(link):
        link.release(500, position="24 um")
        yield link.wait(4.0)
        link.change({"sensors.1.k_off": 3.0})

    def blocks(seed):
        link = Link(channel, FRAME, symbols=[0, 0], seed=seed)
        link.add(elsewhere)
        return link.run().blocks

    assert_mean(
        list(map(blocks, range(60))), block_mean(replace(channel, position=24e-6), FRAME, [1, 0])
    )


def test_the_rows_of_the_frames_add_up_to_the_results():
    changes = {
        "run.frames": True,
        "run.trials": 120,
        "frame.molecules": 60,
        "receiver.estimate": ["distance"],
    }
    result = run(load_scenario("sensing", changes))
    frames, row = result.tables["frames"], result.table.iloc[0]
    assert (
        frames.trial.tolist() == list(range(120)) and frames.bit_errors.sum() == row.bit_errors > 0
    )
    misses = frames.distance_estimate - result.scenario.channel.distance
    assert np.sqrt(np.mean(misses**2)) == pytest.approx(row.distance_rmse)


def cut_short(monkeypatch, scenario, folder, **options):
    """Stop a run at its third batch; gives a list to which later batches add their first trial."""
    begun, run_batch = [], pools.run_batch

    def failing(batch):
        begun.append(batch.trials.start)
        if len(begun) == 3 and not (folder / "was cut").exists():
            raise KeyboardInterrupt
        return run_batch(batch)

    monkeypatch.setattr(pools, "run_batch", failing)
    monkeypatch.setattr("particlesim.trials.runner.batch_size", lambda *_: 1)
    with pytest.raises(KeyboardInterrupt):
        run(scenario, out=folder, workers=1, **options)
    (folder / "was cut").touch()
    return begun


def test_a_run_resumes_with_its_rows_unless_the_agent_has_changed(tmp_path, monkeypatch):
    scenario = replace(PLAIN, parameters={"burst": 600})
    whole = run(scenario, agents=[interferer]).tables["frames"]

    def agents(chance):
        return {"mine": lambda link, burst: interferer(link, burst, chance)}

    for chance, first in ((0.5, 2), (0.9, 0)):
        with monkeypatch.context() as patch:
            folder = tmp_path / str(chance)
            folder.mkdir()
            cut_short(patch, scenario, folder, agents=agents(0.5))
        with monkeypatch.context() as patch:
            begun, run_batch = [], pools.run_batch
            patch.setattr("particlesim.trials.runner.batch_size", lambda *_: 1)
            patch.setattr(
                pools,
                "run_batch",
                lambda b, seen=begun, go=run_batch: seen.append(b.trials.start) or go(b),
            )
            run(scenario, out=folder, workers=1, agents=agents(chance))
        assert begun[0] == first
        assert load_result(folder).tables["frames"].equals(whole) == (chance == 0.5)


def test_the_command_line_cannot_repeat_a_run_without_its_agents(cli):
    run(replace(PLAIN, parameters={"burst": 1}), agents=[interferer], out="mine")
    status, _, message = cli("rerun", "mine")
    assert status == 2 and 'agents={"interferer": ...}' in message


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (
            {},
            {"agents": [interferer]},
            "argument burst, which has no value. Set or sweep parameters.burst",
        ),
        (
            {"parameters": {"burst": 1, "chanse": 1}},
            {"agents": [interferer]},
            "parameters.chanse would have no effect",
        ),
        (
            {"link": LinkSettings(agents=["other"])},
            {"agents": [interferer]},
            "link.agents cannot be 'other'",
        ),
        ({"parameters": {"burst": {}}}, {}, "holds a dict"),
        ({}, {"agents": {"mine": 3}}, "must map names to functions"),
        ({}, {"policies": {"adaptive": fixed_level}}, "built-in policy"),
        (
            {"parameters": {"burst": 1}, "run": RunSettings(source="gaussian")},
            {"agents": [interferer]},
            "live link",
        ),
        ({"run": RunSettings(trials=10**7, frames=True)}, {}, "over 5,000,000 rows"),
    ],
)
def test_what_cannot_work_is_refused(changes, options, message):
    with pytest.raises(InputError, match=message):
        run(replace(PLAIN, **changes), **options)


def test_a_policy_that_no_point_names_is_warned_of():
    with pytest.warns(InputWarning, match='policy mine is not used. Set link.policy = "mine"'):
        run(PLAIN, policies={"mine": fixed_level})


def test_a_decorator_may_supply_an_argument_or_pass_it_on():
    @wraps(by_sum)
    def supplying(channel, frame, settings):
        return by_sum(channel, frame, settings, 60)

    @wraps(by_sum)
    def passing(*arguments, **options):
        return by_sum(*arguments, **options)

    scenario = replace(PLAIN, receiver=ReceiverSettings(kind="by_sum", candidates="known"))
    one = run(scenario, receivers=[supplying]).table
    other = run(replace(scenario, parameters={"threshold": 60}), receivers=[passing]).table
    assert one.bit_errors[0] == other.bit_errors[0] < 20


def test_an_agent_cannot_move_the_sensors_for_one_placed_transmitter_alone():
    def mover(link):
        yield link.wait(4.0)
        link.change({"transmitters.1.distance": "24 um"})

    link = Link(CHANNEL, FRAME, transmitters=[Transmitter(position=p) for p in (0.0, 4e-6)])
    link.add(mover)
    with pytest.raises(InputError, match="for one transmitter alone"):
        link.run()
