"""The tilts that put the DFE's statistic on its threshold.

If the last L decisions are right, the DFE decides 1 when T = S − Σ_{ℓ≥1} c_ℓ a_{m−ℓ} − c_0 ≥ 0,
with S the window's sum. Symbols and molecules are tilted together by e^(θ T). There is one θ for
each value of a_m. It minimises Chernoff's bound E[e^(θ T)], which no weight then far exceeds.
With an offset, P later symbols reach into the window, so a_m has the lag P.
"""

from typing import NamedTuple, cast

import numpy as np
import scipy

from analytic.aliases import Floats
from particlesim.receiver.building import built_in_receiver
from particlesim.receiver.windows import Feedback, SymbolwiseReceiver
from particlesim.scenario.points import Point
from particlesim.trials.importance.groups import GaussianGroups, Groups, ParticleGroups

_UNTILTED = 0.05  # the variance that symbols older than a group may add to a log weight


class Tilt(NamedTuple):
    theta: float
    log_bound: float
    releases: Floats  # log E[e^(θ S)] of a 1, by lag
    background: float  # the same
    log_odds: Floats  # of a 1 among the tilted symbols, by lag


class Tilting(NamedTuple):
    groups: Groups
    feedback: Feedback  # as the DFE assumes it
    later: int  # P
    lead: int  # the samples from a window's start to the next release
    tilts: tuple[Tilt, Tilt]  # towards an error on a 0, and on a 1
    size: int  # the symbols in a group

    @property
    def log_bound(self) -> float:
        """Of the chance that a burst of errors starts at a symbol."""
        return float(np.logaddexp(self.tilts[0].log_bound, self.tilts[1].log_bound) - np.log(2))


def tilting_of(point: Point) -> Tilting:
    frame, width = point.frame, point.frame.samples_per_symbol
    kind = GaussianGroups if point.run.source == "gaussian" else ParticleGroups
    receiver = cast(SymbolwiseReceiver, built_in_receiver(point.setup, point.settings))
    feedback, later, lead = (
        receiver.feedback(),
        receiver.windows[0].later,
        -receiver.offsets[0] % width,
    )
    groups = kind(point.setup, lead)
    isi = feedback.isi[:, 1, 0]  # what a 1 adds to each window's sum
    lags = max(groups.lags, later + isi.size)
    threshold = isi[0] / 2 + feedback.precursor[-1, 0] + width * point.grid.background.item()
    cancelled = np.pad(isi[1:], (later + 1, lags - later - isi.size))

    def tilt(theta: float, symbol: int) -> Tilt:
        releases, background = groups.log_moments(theta)
        releases = np.pad(releases, (0, lags - releases.size))
        log_odds = releases - theta * cancelled
        of_others = _log_mean(np.delete(log_odds, later)).sum()
        bound = of_others + symbol * releases[later] + background - theta * threshold
        return Tilt(theta, float(bound), releases, background, log_odds)

    def best(symbol: int) -> Tilt:
        sign, most = 1 - 2 * symbol, min(300 / width, 20)  # so that e^(θ s) stays finite
        found = scipy.optimize.minimize_scalar(
            lambda size: np.arcsinh(tilt(sign * np.exp(size), symbol).log_bound),
            bounds=(np.log(1e-3 / (threshold + 1)), np.log(most)),
            options={"xatol": 1e-3},
        )
        return tilt(sign * float(np.exp(found.x)), symbol)

    tilts = best(0), best(1)
    size = later + 1
    for symbol, each in enumerate(tilts):
        if each.log_bound > max(other.log_bound for other in tilts) - 10:
            # The second moment of a weight grows by this for each symbol that is left untilted.
            loss = _log_mean(each.log_odds) + _log_mean(tilt(-each.theta, symbol).log_odds)
            size = max(size, int((np.cumsum(loss[::-1]) > _UNTILTED).sum()))
    return Tilting(groups, feedback, later, lead, tilts, min(size, later + frame.symbol_count))


def _log_mean(log_odds: Floats) -> Floats:
    """log E[e^(a x)] for a fair bit a."""
    return np.asarray(np.logaddexp(0, log_odds) - np.log(2))
