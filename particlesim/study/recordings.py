"""A simulated frame, as a sensor would have recorded it."""

import numpy as np

from analytic.aliases import Bits
from particlesim.measured.recording import Recording
from particlesim.sources import prepared_source
from particlesim.study.scenario import Scenario
from particlesim.study.trials import transmit, trial_generator


def record(scenario: Scenario) -> tuple[Recording, Bits]:
    """The counts of the first trial at the first sweep point, and the symbols that were sent."""
    point = scenario.points[0]
    if point.is_closed_loop:
        transmission = transmit(point, None, trial=0)
        symbols, counts = transmission.symbols, transmission.blocks
    else:
        rng = trial_generator(point.run.seed, 0)
        symbols = point.frame.random_symbols(rng)
        counts = prepared_source(point.channel, point.frame, point.run.source, point.events).draw(
            symbols, rng
        )
    times = point.frame.sampling_interval * np.arange(1, counts.size + 1)
    return Recording(time=times, signal=counts.ravel()), symbols
