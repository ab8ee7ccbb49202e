"""A simulated frame, as a sensor would have recorded it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from analytic.aliases import Bits
from analytic.pulse import trailing_symbols
from particlesim.measured.recording import Recording
from particlesim.results.result import Result
from particlesim.results.storage import Computed, Out, produce
from particlesim.scenario.definition import Scenario
from particlesim.scenario.points import Point, extremes
from particlesim.scenario.warnings.ignored import RECORD, ignored
from particlesim.scenario.warnings.pulses import channel_checks
from particlesim.scenario.warnings.receivers import unheard
from particlesim.sources import prepared_source
from particlesim.studies.common import begun, points_of, require_one_signal, warned
from particlesim.trials.batch import transmit, trial_generator
from particlesim.trials.planning import add_guard


def record(scenario: Scenario) -> tuple[Recording, Bits]:
    """The counts of the first trial at the first sweep point, and the symbols that were sent.

    Unless `frame.guard_symbols` is set, the recording goes on until the last pulse has come.

    >>> recording, sent = record(Scenario())
    >>> recording.time[:2], sent.size
    (array([2.4, 4.8]), 1002)
    """
    return _record(_heard_out(scenario)[0])


def _heard_out(scenario: Scenario) -> tuple[Point, tuple[str, ...]]:
    """The first point, with enough silence for a decoder to hear the last bit; and its warnings."""
    point = points_of(scenario)[0]
    require_one_signal(point, "record", "Use observe or Link from Python.")
    warnings = ignored(scenario, "record", RECORD) + warned(
        [point], [*channel_checks(), unheard(own=())]
    )
    if point.frame.guard_symbols is None and point.frame.data_symbols:
        needs = (trailing_symbols(channel, point.frame) for channel in extremes(point))
        point = add_guard(point, max(needs))
    return point, warnings


def _record(point: Point) -> tuple[Recording, Bits]:
    if point.is_closed_loop:
        transmission = transmit(point, None, trial=0)
        symbols, counts = transmission.symbols, transmission.blocks
    else:
        rng = trial_generator(point.run.seed, 0)
        symbols = point.frame.random_symbols(rng)
        source = prepared_source(point.channel, point.frame, point.run.source, point.events)
        counts = source.draw(symbols, rng)
    times = point.frame.sampling_interval * np.arange(1, counts.size + 1)
    return Recording(time=times, signal=counts.ravel()), symbols


def store_recording(scenario: Scenario, out: Out, overwrite: bool) -> Result:
    def compute(_: object) -> Computed:
        recording, sent = _record(point)
        samples = pd.DataFrame({"time (s)": recording.time, "signal": recording.signal})
        return {"trace": samples, "sent": pd.DataFrame({"symbol": sent})}, (), ()

    point, warnings = _heard_out(scenario)
    result = begun("record", scenario, [point], warnings)
    return produce(result, compute, outputs=("trace", "sent"), out=out, overwrite=overwrite)
