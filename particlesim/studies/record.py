"""A simulated frame, as a sensor would have recorded it."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analytic.aliases import Bits, Floats
from analytic.inputs.checks import whole
from analytic.pulse import trailing_symbols
from particlesim.measured.recording import Recording
from particlesim.receiver.building import checked_receiver
from particlesim.results.forms import sent_table
from particlesim.results.result import Result
from particlesim.results.storage import Computed, Out, produce
from particlesim.scenario.definition import Scenario
from particlesim.scenario.points import Point
from particlesim.scenario.warnings.ignored import RECORD, ignored
from particlesim.scenario.warnings.pulses import channel_checks
from particlesim.scenario.warnings.receivers import cut_off
from particlesim.sources import prepared_source
from particlesim.studies.common import empty_result, issue_warnings, points_of
from particlesim.trials.batch import transmit, trial_generator
from particlesim.trials.own import OwnCode
from particlesim.trials.planning import add_guard


def record(
    scenario: Scenario, *, species: int = 0, transmitter: int = 0, sensor: int = 0
) -> tuple[Recording, Bits]:
    """The counts of the first trial at the first sweep point, and the symbols that were sent.

    Unless `frame.guard_symbols` is set, the recording goes on until the last pulse has come.

    Args:
        scenario: What to simulate.
        species: Where there are several, whose counts are given. The frame is the same for each.
        transmitter: Likewise, whose symbols are given. The counts are of all transmitters.
        sensor: Likewise, which sensor's counts are given.

    >>> recording, sent = record(Scenario())
    >>> recording.time[:2], sent.size
    (array([2.4, 4.8]), 1002)
    """
    point = _guarded(scenario)[0]
    transmitter = whole("transmitter", transmitter, 0, len(point.setup.transmitters) - 1)
    species = whole("species", species, 0, _species_count(point) - 1)
    sensor = whole("sensor", sensor, 0, len(point.grid.reading().sensors) - 1)
    times, counts, sent = _record(point)
    return Recording(time=times, signal=counts[:, sensor, species]), sent[transmitter]


def _guarded(scenario: Scenario) -> tuple[Point, tuple[str, ...]]:
    """The first point, with enough silence for a decoder to get the last bit; and its warnings."""
    points = points_of(scenario)
    point, checks = points[0], [*channel_checks(), cut_off()]
    OwnCode().require_links([point])
    warnings = ignored(scenario, "record", RECORD)
    warnings += issue_warnings(points[: len(point.setup.transmitters)], checks)
    if point.setup.frame.guard_symbols is None:
        point = add_guard(point, trailing_symbols)
    return point, warnings


def _species_count(point: Point) -> int:
    nodes = point.relaying.nodes if point.relaying else ()
    return max([point.setup.species_count, *(node.species.stop for node in nodes)])


def _record(point: Point) -> tuple[Floats, NDArray[Any], list[Bits]]:
    """The times, the counts as (samples, sensors, species), and each transmitter's symbols."""
    setup = point.setup.reading()
    if point.is_interactive:
        receiver = checked_receiver(point.setup, point.settings) if point.is_closed_loop else None
        done = transmit(point, OwnCode(), 0, receiver)
        sent, blocks = [each.symbols for each in done.transmitters], done.blocks
    else:
        rng = trial_generator(point.run.seed, 0)
        sent = [frame.random_symbols(rng) for frame in setup.frames]
        blocks = prepared_source(setup, point.run.source).draw(sent, rng)
    counts = blocks.reshape(-1, len(setup.grid.sensors), _species_count(point))
    return setup.frame.sampling_interval * np.arange(1.0, len(counts) + 1), counts, sent


def store_recording(scenario: Scenario, out: Out, overwrite: bool) -> Result:
    def compute(_: object) -> Computed:
        times, counts, sent = _record(point)
        words = [
            [f"{axis} {n}" for n in range(size)]
            for axis, size in zip(("sensor", "species"), counts.shape[1:], strict=True)
            if size > 1
        ]
        names = [" ".join(each) or "signal" for each in itertools.product(*words)]
        counts = counts.reshape(len(counts), -1)
        samples = pd.DataFrame({"time (s)": times, **dict(zip(names, 1.0 * counts.T, strict=True))})
        return {"trace": samples, "sent": sent_table(sent)}, (), ()

    point, warnings = _guarded(scenario)
    result = empty_result("record", scenario, [point], warnings)
    return produce(result, compute, outputs=("trace", "sent"), out=out, overwrite=overwrite)
