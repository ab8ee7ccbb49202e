"""Decode a frame to its end, in overlapping segments. Times are in nominal symbol intervals."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d
from scipy.special import softmax

from analytic.aliases import Bits, Floats, Integers
from particlesim.measured.decoding import drift
from particlesim.measured.decoding.clocks import follow, retraced, settle
from particlesim.measured.decoding.learning import Fit, fit
from particlesim.measured.decoding.model import Model, infer
from particlesim.measured.decoding.samples import ORDER
from particlesim.measured.decoding.tracking import relevelled
from particlesim.measured.decoding.trellis import LAGS
from particlesim.measured.outliers import hampel

_LONGEST = 500  # symbols that are fitted together
_UNDECIDED = 40  # the last symbols of a segment, which the next one decides
SHARED = 60  # symbols before those, from which the next one starts
_TRAILING = LAGS - 2  # symbols observed past the frame, where its last pulses arrive
_OUTLIER = 5.0  # standard deviations
_SCORES = 101  # samples, among which an outlier must stand out
_LEAST_OUTLIER = 0.5  # of the filtered pulse: a lower one costs no symbol
# Likelihoods are tempered, since the model is fitted to the same samples, and never quite right.
_TEMPERATURE = 1.2  # on the samples' log-densities
_EVIDENCE_TEMPERATURE = 2.0  # on the hypotheses' evidence
_SHIFTED = 0.2  # the share of symbols that differ, above which two sequences are shifted
_LEAST_SHIFTED = 5  # symbols that differ beyond that share


class Slip(NamedTuple):
    """A hypothesis whose clock has gained or lost a symbol."""

    probability: float
    symbol: int  # of the frame: about where it parts from the decisions


class Segment(NamedTuple):
    model: Model  # the best; its symbol 0 is the frame's symbol `first`
    first: int
    ones: Floats  # the probability that each symbol from there on is 1
    slips: list[Slip]


def decode_frame(hypotheses: list[Fit], pilots: Bits, count: int) -> Iterator[Segment]:
    """Segments that cover `count` symbols and a few more; each overrules the one before."""
    first = 0
    slipped = 0.0  # the probability that an earlier segment has lost or gained a symbol
    while True:
        is_last = count - first <= _LONGEST
        length = count - first + _TRAILING if is_last else _LONGEST - _UNDECIDED
        hypotheses = _without_outliers(settle(_followed(hypotheses, length)))
        hypotheses = _followed(retraced(hypotheses), length)  # a slower clock ends later
        shares = softmax([hypothesis.evidence / _EVIDENCE_TEMPERATURE for hypothesis in hypotheses])
        sequences = np.array([_ones(hypothesis.model, length) for hypothesis in hypotheses])
        ones = (shares @ sequences).clip(0, 1)
        # After a slip in an earlier segment, a symbol is right only by chance.
        hedged = ones + slipped * (0.5 - ones)
        hedged[: pilots[first:].size] = pilots[first:][:length]
        decided = count - first if is_last else length - _UNDECIDED
        slips = _slips(sequences[:, :decided], shares, first)
        yield Segment(hypotheses[0].model, first, hedged, slips)
        if is_last:
            return
        passed = length - _UNDECIDED - SHARED
        shared = sequences[:, passed : passed + SHARED]
        is_shifted = abs(shared - shared[0]).mean(axis=1) > _SHIFTED
        slipped += (1 - slipped) * shares @ is_shifted
        first += passed
        known = np.append(pilots[first:], shared[0, pilots[first:].size :]).astype(float)
        hypotheses = [fit(_moved_on(hypotheses[0].model, passed, known), 4)]


def _followed(hypotheses: list[Fit], length: int) -> list[Fit]:
    """Until the best has observed `length` symbols."""
    while (end := _time_of(hypotheses[0].model, length)) > hypotheses[0].model.end + 1:
        hypotheses = follow(hypotheses, end, relevelled)
    return hypotheses


def _slips(sequences: Floats, shares: Floats, first: int) -> list[Slip]:
    """The hypotheses whose symbols, of shape (hypotheses, K), differ densely from the decisions."""
    slips, decisions = [], shares @ sequences > 0.5
    for differs, share in zip((sequences > 0.5) != decisions, shares, strict=True):
        excess = np.cumsum(np.append(0, differs - _SHIFTED))
        rise = excess - np.minimum.accumulate(excess)
        if rise.max() >= _LEAST_SHIFTED:
            slips.append(Slip(float(share), first + int(excess[: rise.argmax()].argmin())))
    return slips


def _time_of(model: Model, position: float) -> float:
    further = model.until(model.start + 1.1 * position)
    return float(further.times(np.array([position]))[0])


def _ones(model: Model, length: int) -> Floats:
    """A symbol that was not observed is as likely 0 as 1."""
    return np.pad(infer(model, _TEMPERATURE).ones, (0, length), constant_values=0.5)[:length]


def _moved_on(model: Model, passed: int, known: Floats) -> Model:
    """The same model, as it would be if the frame began `passed` symbols later."""
    start = _time_of(model, passed)
    ages = start - model.origin + drift.SPACING * np.arange(SHARED // drift.SPACING + 1.0)
    clock, log_gain, baseline = (drift.between(curve, ages) for curve in model.curves)
    gain = float(np.exp(log_gain[drift.GAIN.anchors].mean()))
    return replace(
        model,
        known=known,
        origin=start,
        first=start,
        end=start + SHARED,
        start=start,
        size=model.size * gain,
        taps=model.taps * gain,
        usual_taps=model.taps * gain,
        curves=np.array([clock - clock[0], log_gain - np.log(gain), baseline / gain]),
        drifts=drift.processes(ages.size),
        noise=model.noise * [1, 1, gain**2, 1],
    )


def _without_outliers(hypotheses: list[Fit]) -> list[Fit]:
    """Leave out the samples that the best model cannot explain, and fit again."""
    for _ in range(2):
        if not (rows := _outliers(hypotheses[0].model)).size:
            break
        hypotheses[0].model.samples.leave_out(rows)
        hypotheses = sorted((fit(each.model, 4) for each in hypotheses), key=lambda h: -h.evidence)
    return hypotheses


def _outliers(model: Model) -> Integers:
    """The rows of additive outliers, which show in their own residual and in the next few.

    With the residuals e, their variances σ² and the filter π = (1, −φ), an outlier's size at n is

        Σ_j (π_j e_{n+j} / σ²_{n+j}) / Σ_j (π_j² / σ²_{n+j}).

    Its score is that size in standard errors.

    Chang, Tiao and Chen, Technometrics 30, 1988.
    """
    posterior = infer(model)
    if not posterior.rows.size:
        return posterior.rows
    precision = posterior.branches / posterior.variance
    places = posterior.rows - posterior.rows[0]
    pulls, weights = np.zeros((2, places[-1] + 1 + ORDER))
    pulls[places] = (precision * posterior.residuals).sum(axis=1)
    weights[places] = precision.sum(axis=1)
    taps = np.append(1, -model.filter[:ORDER])
    pull = abs(sliding_window_view(pulls, taps.size) @ taps)
    weight = sliding_window_view(weights, taps.size) @ taps**2 + 1e-12
    score = pull / np.sqrt(weight)
    is_peak = score == maximum_filter1d(score, 2 * ORDER + 1)
    is_outlier = is_peak & hampel(score, _SCORES, _OUTLIER)
    pulse = abs(model.taps).max() * model.gain(model.samples.time[posterior.rows])
    is_high = (pull / weight)[places] > _LEAST_OUTLIER * pulse
    return np.asarray(posterior.rows[is_outlier[places] & is_high])
