"""A point's Cramér–Rao bounds, over the symbols that its first trials send."""

import math
from functools import lru_cache

import numpy as np

from analytic.bounds import NoiseModel, information_of, standard_deviations
from analytic.inputs.errors import InputError
from analytic.parameters import parameter_indices
from analytic.setup import Setup
from particlesim.scenario.keys import RunSettings
from particlesim.scenario.points import Point
from particlesim.trials.batch import trial_generator

_SYMBOLS = 8000  # random symbols to average over: the bound is then good to about 1%
_LONGEST = 2000  # beyond this, one transmitter's information grows in proportion to the symbols


def frame_bounds(point: Point) -> dict[str, float]:
    """Standard deviations on its source, with known symbols; NaN if the covariance is too large."""
    names = point.receiver.estimated
    own = parameter_indices(names, len(point.setup.transmitters))[point.transmitter]
    bounds = _all_bounds(point.setup, names, point.run)
    return {n: bounds[i] if bounds else math.nan for n, i in zip(names, own, strict=True)}


@lru_cache(maxsize=4)  # for the rows of its other transmitters
def _all_bounds(setup: Setup, names: tuple[str, ...], run: RunSettings) -> list[float]:
    """Of all transmitters' parameters, unknown together."""
    whole, count = max(frame.symbol_count for frame in setup.frames), len(setup.frames)
    length = min(whole, _LONGEST)
    trials = min(_SYMBOLS // length, 40 // len(setup.grid.sensors), run.trials)
    if count > 1:  # they overlap for only part of the frame, which therefore cannot be cut short
        length, trials = whole, min(max(_SYMBOLS // setup.block_count // 4, 1), 10)
    noise: NoiseModel = "independent" if run.source == "gaussian" else "exact"
    each = []
    for trial in range(trials):
        rng = trial_generator(run.seed, trial)
        sent = [frame.random_symbols(rng)[:length] for frame in setup.frames]
        try:
            each.append(information_of(setup.responses, sent, names, noise))
        except InputError:
            return []
    return list(standard_deviations(np.mean(each, axis=0) * whole / length).tolist())
