"""A simulated frame, as a sensor would have recorded it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from analytic.aliases import Bits
from particlesim.measured.recording import Recording
from particlesim.results.result import Result, Tables
from particlesim.results.storage import Out, produce
from particlesim.scenario.points import Scenario
from particlesim.sources import prepared_source
from particlesim.trials.batch import transmit, trial_generator


def record(scenario: Scenario) -> tuple[Recording, Bits]:
    """The counts of the first trial at the first sweep point, and the symbols that were sent.

    >>> recording, sent = record(Scenario())
    >>> recording.time[:2], sent.size
    (array([2.4, 4.8]), 1002)
    """
    point = scenario.points[0]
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
    def compute(_: object) -> Tables:
        recording, sent = record(scenario)
        samples = pd.DataFrame({"time (s)": recording.time, "signal": recording.signal})
        return {"trace": samples, "sent": pd.DataFrame({"symbol": sent})}

    result = Result(command="record", scenario=scenario, tables={})
    return produce(result, compute, outputs=("trace", "sent"), out=out, overwrite=overwrite)
