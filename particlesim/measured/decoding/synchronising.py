"""Find where a frame starts. Times are in nominal symbol intervals."""

from typing import NamedTuple

import numpy as np

from analytic.aliases import Bits, Floats
from particlesim.measured.decoding.follower import Follower, opening
from particlesim.measured.decoding.rebuilding import POOR_FIT, rebuild
from particlesim.measured.decoding.resampling import Resampler

POOR_MATCH = 0.08  # the share of pilots that may be misread at the right start
CLOCK_TOLERANCE = 0.05  # a frame may be this much shorter than its nominal length
_NEARBY = np.arange(-4.0, 3.1, 0.5)  # more early than late: the taps can delay, never advance
_FAR_STARTS = 60
_OTHER_RATES = (-0.03, 0.03)
_CLEARLY = 0.1  # how much more of the variance a distant start must explain
_TRIAL = 110  # symbols over which the best starts compete, the pilots still in the fitted window
_CONTENDERS, _FINALISTS = 8, 3


class Found(NamedTuple):
    finalists: list[Follower]  # the best first
    mismatch: float  # the share of the pilots that the best one misreads
    explained: float  # the share of the variance that its symbols explain so far

    @property
    def merit(self) -> float:
        """Any start that reads the pilots ranks above all that do not."""
        return 1 + max(self.explained, 0) if self.mismatch <= POOR_MATCH else 0.0


def follow_frame(
    resampler: Resampler, pilots: Bits, count: int, near: float
) -> tuple[Follower, float]:
    """The frame that starts around `near`, or else anywhere; and the share of pilots misread."""
    found = None
    if resampler.time[0] + _NEARBY[0] <= near <= resampler.time[-1]:
        found = _compete(resampler, pilots, count, near + _NEARBY)
    if found is None or found.mismatch > POOR_MATCH or found.explained < POOR_FIT:
        far = _compete(resampler, pilots, count, _likely_starts(resampler, opening(pilots), count))
        if found is None or far.merit > found.merit + _CLEARLY:
            found = far
    for follower in found.finalists:
        follower.advance()
    return max(found.finalists, key=Follower.score), found.mismatch


def _compete(resampler: Resampler, pilots: Bits, count: int, starts: Floats) -> Found:
    """Pilots alone are too few to rank the starts, so the best ones decode some data too."""
    nominal = {Follower(resampler, pilots, count, start, 0.0): start for start in starts}
    contenders = []
    for follower in sorted(nominal, key=Follower.score, reverse=True)[:_CONTENDERS]:
        others = [
            Follower(resampler, pilots, count, nominal[follower], rate) for rate in _OTHER_RATES
        ]
        contenders.append(max(follower, *others, key=Follower.score))
    for follower in contenders:
        follower.advance(_TRIAL)
    # Any start can learn to read the data; only the right one then reads the pilots too.
    mismatches = {follower: follower.pilot_mismatch() for follower in contenders}
    matching = [follower for follower in contenders if mismatches[follower] <= POOR_MATCH]
    finalists = sorted(matching or contenders, key=Follower.score, reverse=True)[:_FINALISTS]
    best = finalists[0]
    explained = rebuild(best.model, best.symbols[: best.reached]).explained
    return Found(finalists, mismatches[best], explained)


def _likely_starts(resampler: Resampler, pilots: Bits, count: int) -> Floats:
    """Where the signal changes from symbol to symbol as the pilots do, with room for the frame."""
    peaks = np.unique(np.round(2 * resampler.time)) / 2
    latest = resampler.time[-1] - count * (1 - CLOCK_TOLERANCE) + 3
    peaks = peaks[peaks <= max(latest, peaks[0])]
    agreement, energy = np.zeros(peaks.size), np.full(peaks.size, 1e-12)
    level = _symbol_means(resampler, peaks)
    for index, expected in enumerate(np.diff(pilots.astype(float)), 1):
        before, level = level, _symbol_means(resampler, peaks + index)
        agreement += expected * (level - before)
        energy += (level - before) ** 2
    best = np.argsort(-(agreement**2) / energy)[:_FAR_STARTS]
    return np.asarray(peaks[best] - 1.5)  # leaves the taps room for the pulse's rise


def _symbol_means(resampler: Resampler, centres: Floats) -> Floats:
    return (
        resampler.means(centres - 0.25) + resampler.means(centres) + resampler.means(centres + 0.25)
    ) / 3
