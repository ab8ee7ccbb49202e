"""A point's Cramér–Rao bounds, over the symbols that its first trials send."""

import math
from functools import lru_cache

import numpy as np

from analytic.bounds import fisher_information, joint_information, standard_deviations
from analytic.inputs.errors import InputError
from particlesim.receiver.joint.peers import Peer
from particlesim.scenario.points import Point
from particlesim.trials.batch import trial_generator

_SYMBOLS = 8000  # random symbols to average over: the bound is then good to about 1%
_LONGEST = 2000  # beyond this, information grows in proportion to the symbols


def frame_bounds(point: Point) -> dict[str, float]:
    """Standard deviations with the symbols known; NaN where the covariance is too large."""
    if point.peers:
        return {"distance": _joint_bounds(point.peers, point.run.seed)[point.transmitter]}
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


@lru_cache(maxsize=4)
def _joint_bounds(peers: tuple[Peer, ...], seed: int) -> list[float]:
    """Of all the distances, unknown together."""
    each = []
    for trial in range(min(max(_SYMBOLS // peers[0].frame.block_count // 4, 1), 10)):
        rng = trial_generator(seed, trial)
        senders = [(channel, frame, frame.random_symbols(rng)) for channel, frame, _ in peers]
        try:
            each.append(joint_information(senders, ["distance"]))
        except InputError:
            return [math.nan] * len(peers)
    return list(standard_deviations(np.mean(each, axis=0)).tolist())
