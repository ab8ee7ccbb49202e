"""The Cramér–Rao bound of a point, for a typical frame."""

import math

import numpy as np

from analytic.bounds import fisher_information, standard_deviations
from analytic.checks import InputError
from particlesim.study.scenario import Point
from particlesim.study.trials import trial_generator

_SYMBOLS = 8000  # random symbols to average over: the bound is then good to about 1%
_LONGEST = 2000  # beyond this, information grows in proportion to the symbols


def frame_bounds(point: Point) -> dict[str, float]:
    """Standard deviations with the symbols known; NaN where the covariance is too large."""
    names, frame = point.receiver.estimated, point.frame
    length = min(frame.symbol_count, _LONGEST)
    trials = range(min(_SYMBOLS // length, 40, point.run.trials))
    sequences = (frame.random_symbols(trial_generator(point.run.seed, t))[:length] for t in trials)
    try:
        each = [fisher_information(point.channel, frame, symbols, names) for symbols in sequences]
    except InputError:
        return dict.fromkeys(names, math.nan)
    information = np.mean(each, axis=0) * frame.symbol_count / length
    return dict(zip(names, standard_deviations(information).tolist(), strict=True))
