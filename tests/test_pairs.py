"""Every pair of features runs and agrees with the analytic mean, or is refused with the reason."""

import itertools
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from analytic import (
    InputError,
    InputWarning,
    block_mean,
    block_response,
    block_variance,
    concentration_profile,
)
from analytic.setup import on_off
from particlesim import Recording, observe, preview, record, run, trace, validate
from particlesim.scenario.document import from_document
from particlesim.studies.fit import store_fit

from helpers import ROOT, Z_LIMIT, assert_mean

STRAIGHT = {
    "distance": "6 um",
    "length": "12 um",
    "dx": "1 um",
    "dt": "1 ms",
    "advection": "central",
}
SPHERE = {
    "receiver_radius": "2 um",
    "distance": "4 um",
    "diffusion": "20 um^2/s",
    "degradation": "2 1/s",
}
NETWORK = {
    "geometry": "network",
    "segments": [
        {"from": ends[0], "to": ends[1], "length": length, "radius": radius}
        for ends, length, radius in [
            ("ab", "3 um", "2 um"),
            ("bc", "2 um", "1.5 um"),
            ("bc", "3 um", "1.5 um"),
            ("cd", "7 um", "2 um"),
        ]
    ],
    "ports": [{"node": "a", "inflow": "0.12 pL/s"}, {"node": "d", "pressure": "0 Pa"}],
    "dx": "1 um",
    "dt": "1 ms",
}
FEATURES = {
    "geometry": {
        "duct": {"channel": STRAIGHT},
        "pipe": {
            "channel": STRAIGHT
            | {
                "geometry": "pipe",
                "radius": "2 um",
                "dy": "1 um",
                "velocity": "10 um/s",
                "diffusion": "50 um^2/s",
            }
        },
        "sphere": {"channel": SPHERE | {"geometry": "sphere"}},
        "network": {"channel": NETWORK},
    },
    "nodes": {"one": {}, "sensors": {}, "relay": {}},  # see with_nodes
    "sensor": {
        each: {"channel.sensor": each} for each in ("binding", "passive", "absorbing", "effluent")
    },
    "events": {
        "steady": {},
        "events": {"events": [{"at": "6 s", "set": {"channel.diffusion": "30 um^2/s"}}]},
    },
    "alphabet": {
        "ook": {},
        "ppm": {"frame.modulation": "ppm"},
        "mosk": {"frame.modulation": "mosk"},
        "transmitters": {
            "transmitters": [{"distance": "4 um"}, {"distance": "5 um", "start": "1 s"}]
        },
    },
    "receiver": {
        **{
            each: {"receiver.kind": each} for each in ("dfe", "threshold", "sequence", "covariance")
        },
        "tracking": {"receiver.kind": "tracking", "receiver.distance_bounds": ["3 um", "8 um"]},
        "sensing": {
            "receiver.kind": "sequence",
            "receiver.estimate": "distance",
            "receiver.distance_bounds": ["3 um", "8 um"],
        },
    },
    "source": {each: {"run.source": each} for each in ("gaussian", "step", "stride", "tally")},
    "command": {each: {} for each in ("run", "preview", "validate", "trace", "record", "fit")},
}
# A case is refused if it has one feature of each of a row's groups. The manual has the same rows.
REFUSED = [
    (("sphere", "effluent"), "channel.sensor"),
    (("sphere", "sensors relay"), "sensors"),
    (("effluent", "network sensors relay"), "channel.sensor"),
    (("effluent", "run preview validate trace record"), "only fit serves it"),
    (("events", "tally", "run preview validate record"), "cannot serve a live link"),
    (("events", "relay", "gaussian", "run preview validate record"), "cannot serve a live link"),
    (("events", "fit"), "one constant channel"),
    (("relay", "fit"), "takes one hop"),
    (("mosk", "fit"), "takes one channel"),
    (("transmitters", "fit"), "takes one transmitter"),
]


def reasons(case):
    return [why for groups, why in REFUSED if all({*g.split()} & {*case} for g in groups)]


def covering_cases():
    """Greedily: cases that run, while those have new pairs; then the most simply refused ones."""
    every = list(itertools.product(*FEATURES.values()))
    pairs = {case: frozenset(itertools.combinations(case, 2)) for case in every}
    left, chosen = set().union(*pairs.values()), []
    counts = {case: len(reasons(case)) for case in every}
    for count in sorted(set(counts.values())):
        able = [case for case in every if counts[case] == count]
        while able := [case for case in able if pairs[case] & left]:
            chosen.append(max(able, key=lambda case: len(pairs[case] & left)))
            left -= pairs[chosen[-1]]
    for _, why in REFUSED:
        chosen.append(next(case for case in every if reasons(case) == [why]))
    return list(dict.fromkeys(chosen))


def scenario_of(case):
    values = {
        "frame": {
            "symbol_interval": "3 s",
            "sampling_interval": "0.25 s",
            "data_symbols": 6,
            "molecules": 2000,
        },
        "run.trials": 2,
        **({} if case[5] in ("tracking", "sensing") else {"receiver.candidates": "known"}),
    }
    for options, name in zip(FEATURES.values(), case, strict=True):
        values |= options[name]
    if case[-1] == "fit":
        values["frame"] |= {"pilots": [1], "data_symbols": 0}
        values |= {
            "receiver.estimate": "distance",
            "receiver.distance_bounds": ["3 um", "8 um"],
        }
    return from_document(with_nodes(values, *case[:3]), {})


def with_nodes(values, geometry, nodes, sensor):
    """Positions replace distances, and then the medium is sensed."""
    if geometry != "network" and nodes == "one":
        return values

    def at(micrometres):
        if geometry == "network":
            return {"segment": 3, "at": f"{micrometres - 5} um"}
        return f"{micrometres} um"

    first = {"position": at(6)}
    if nodes != "one" and sensor == "absorbing":  # a plane would leave nothing for the second
        first |= {"sensor": "passive"}
    values = values | {"sensors": [first] if nodes == "one" else [first, {"position": at(9)}]}
    values["channel"] = {key: v for key, v in values["channel"].items() if key != "distance"}
    if nodes == "sensors" and not values["frame"]["data_symbols"]:  # a fit takes one
        values["receiver.sensors"] = [0]
    if nodes == "relay":
        values["relays"] = [{"sensor": 0, "position": at(7), "species": 2}]
    if "transmitters" in values:
        places = ["a", "b"] if geometry == "network" else [at(1), at(2)]
        values["transmitters"] = [{"position": places[0]}, {"position": places[1], "start": "1 s"}]
    if values.pop("receiver.distance_bounds", None):
        bounds = ["20 um^2/s", "100 um^2/s"]
        values |= {"receiver.estimate": "diffusion", "receiver.diffusion_bounds": bounds}
    return values


def check_run(scenario):
    table = run(scenario, workers=1).table
    # Without joint detection, the other transmitter's molecules are noise.
    is_joint = not scenario.transmitters or scenario.receiver.kind not in ("dfe", "threshold")
    assert table.ber.max() < 0.25 or not is_joint
    point, rng = scenario.points[-1], np.random.default_rng(1)
    frame, sent = point.changed({"frame.molecules": 100}).frame, point.frame.random_symbols(1)
    shared = {"events": point.events}
    runs = [
        observe(point.channel, frame, sent, source=point.run.source, seed=rng, **shared)
        for _ in range(20)
    ]
    mean = block_mean(point.channel, frame, sent, **shared)
    assert_standard(
        np.sum(runs, axis=0), 20 * mean, 20 * block_variance(point.channel, frame, sent, **shared)
    )
    assert_mean(np.reshape(runs, (20, -1)).sum(axis=1), mean.sum())


def assert_standard(counts, mean, variance):
    assert (np.abs(counts - mean) < Z_LIMIT * np.sqrt(variance) + 3).all() and mean.max() > 10


def check_preview(scenario):
    point, response = scenario.points[0], preview(scenario).tables["response"].response
    taps = block_response(point.channel, on_off(point.frame), 20).reshape(240, -1)
    taps = taps[:, 0]
    np.testing.assert_allclose(response, taps[: response.size], atol=1e-9)


def check_validate(scenario):
    tests = validate(replace(scenario, sweep={"frame.molecules": [100]}), workers=1).tables[
        "engines"
    ]
    assert tests.passed.all() and tests.p_value.notna().any()


def check_trace(scenario):
    counts = trace(scenario, follow=5, symbols=3).tables["counts"]
    assert_standard(counts["count"], counts["mean"], counts["variance"])


def check_record(scenario):
    recording, _ = record(scenario)
    mean, variance = np.zeros((2, recording.signal.size))
    for number, point in enumerate(scenario.points):
        sent, late = record(scenario, transmitter=number)[1], 4 * number  # samples
        frame = replace(point.frame, guard_symbols=mean.size // 12 - sent.size)
        events = [replace(event, at=event.at - late / 4) for event in point.events]
        for total, moment in ((mean, block_mean), (variance, block_variance)):
            own = moment(point.channel, frame, sent, events=events).reshape(mean.size, -1)[:, 0]
            total[late:] += own[: mean.size - late]
    assert_standard(recording.signal, mean, variance)


def check_fit(scenario):
    point = scenario.points[0]
    channel, frame = point.channel, point.frame
    if frame.shares.shape[2] > 1:  # to be refused
        frame = on_off(frame)
    times = 0.25 * np.arange(1, 13)
    if channel.sensor == "effluent":  # what crosses the plane is missing before it
        moments = np.add.outer(times, [-channel.dt, channel.dt]).ravel()
        cells = concentration_profile(channel.changed(sensor="passive"), frame, [1], moments)
        before = cells.free * np.clip((channel.distance - cells.position) / channel.dx + 0.5, 0, 1)
        signal = -np.diff(before.groupby(cells.time).sum().to_numpy().reshape(-1, 2)) / channel.dt
    else:
        signal = block_mean(channel, frame, [1])
        signal = signal.reshape(-1, max(len(getattr(channel, "sensors", ())), 1))[:, 0]
    recording = Recording(time=times, signal=signal.ravel()[:12])
    found = store_fit(scenario, recording, Path("pairs.csv"), None, None, False)
    name, value, _ = found.tables["parameters"].iloc[0]
    assert value == pytest.approx(getattr(channel, name), rel=0.03)


@pytest.mark.parametrize("case", covering_cases(), ids="-".join)
def test_it_runs_right_or_is_refused(case, quick_validation):
    check = globals()[f"check_{case[-1]}"]
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        if why := reasons(case):
            with pytest.raises(InputError, match="|".join(why)):
                check(scenario_of(case))
        else:
            check(scenario_of(case))


def test_the_manual_has_the_refusals():
    text = (ROOT / "docs/features.md").read_text("utf-8")
    rows = [
        line.split("|")[1:-2]
        for line in text.partition("## What is refused")[2].splitlines()
        if "`" in line and line.startswith("|")
    ]
    listed = [
        tuple(" ".join(re.findall("`(.*?)`", cell)) for cell in row if "`" in cell) for row in rows
    ]
    assert listed == [groups for groups, _ in REFUSED]
