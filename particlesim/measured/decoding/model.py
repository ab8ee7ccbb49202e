"""The decoder's model of a recording. Times are in nominal symbol intervals.

The sample y at time t, taken from a typical level and linearised to z = y + c y², obeys

    z − φ · (the past of z) = b(t) + g(t) Σ_k [a_k h(τ − k) + |a_k − a_{k−1}| u(τ − k)] + e,

where τ = t − start − clock(t).

This is an ARX model. The filter φ shortens the channel: it takes out the long tail of the
intersymbol interference (ISI) and the correlation of the noise, which leaves a short pulse h and
nearly white noise e. The edge u is what switching adds, as when a valve is slow to open. The
samples stay where they were taken, so the likelihoods of any two clocks are those of the same
numbers.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats, Integers
from particlesim.measured.decoding import drift
from particlesim.measured.decoding.samples import LEAST_NOISE, Samples, log_density
from particlesim.measured.decoding.trellis import BITS, LAGS, branch_posteriors

KNOTS = 4  # of the pulse's spline, in each symbol
TAPS = LAGS * KNOTS - 2  # quadratic B-splines that lie within the pulse
LEAD = 3  # unknown symbols before the first known one
_OPENING_KNOTS = 5
_PULSE_OVER_INNOVATION = 2.0
_UNLIKELY = 1e-20  # smaller probabilities would underflow in single precision
_MARGIN = 0.02  # of the signal's range: no level is free of noise


@dataclass(frozen=True, eq=False)
class Model:
    """One explanation of the samples between `first` and `end`.

    Attributes:
        known: The prior probability that each symbol is 1, from the one at `start` on.
        origin: The time of the curves' first knot.
        centre: The level from which y is taken.
        size: About how large the pulse is at first; the unit of the priors.
        taps: The spline coefficients of h and of u, shape (2, TAPS).
        usual_taps: Those of the segment before, which these should resemble; or None.
        filter: φ.
        bend: c.
        curves: The clock, log g and b / `size` at each knot, shape (3, knots).
        drifts: The prior of each curve.
        scales: Those of the priors: how much each curve wanders, how rough h is and how large u,
            each relative to what is usual; shape (5,).
        noise: How much each of the `Posterior.sources` adds to the variance of e; shape (4,).
    """

    samples: Samples
    known: Floats
    origin: float
    first: float
    end: float
    start: float
    centre: float
    size: float
    taps: Floats
    usual_taps: Floats | None
    filter: Floats
    bend: float
    curves: Floats
    drifts: list[drift.Process]
    scales: Floats
    noise: Floats

    @classmethod
    def untrained(cls, samples: Samples, known: Floats, origin: float, start: float) -> Model:
        opening = start + np.arange(4, 20, 0.3)
        innovation = float(np.interp(opening, samples.time, samples.innovation).mean())
        return cls(
            samples=samples,
            known=known,
            origin=origin,
            first=start,
            end=start,
            start=start,
            centre=float(np.interp(opening, samples.time, samples.signal).mean()),
            size=_PULSE_OVER_INNOVATION * innovation,
            taps=np.zeros((2, TAPS)),
            usual_taps=None,
            filter=np.zeros(samples.past.shape[2]),
            bend=0.0,
            curves=np.zeros((3, 1)),
            drifts=[],  # `until` sets them
            scales=np.ones(5),
            noise=innovation**2 * np.array([0.3, 0.3, 0.3, 0.0]) + [0, 0, 0, 0.01],
        )

    @property
    def knots(self) -> Floats:
        """The times of the curves' knots."""
        return self.origin + drift.SPACING * np.arange(self.curves.shape[1], dtype=float)

    def until(self, end: float) -> Model:
        """The same up to a later time, with the clock carried on and the other curves held."""
        knots = max(math.ceil((end - self.origin) / drift.SPACING) + 1, self.curves.shape[1])
        curves = np.pad(self.curves, ((0, 0), (0, knots - self.curves.shape[1])), "edge")
        drifts = drift.processes(knots)
        curves[0] = drifts[0].continued(self.scales[0], self.curves[0])
        return replace(self, end=end, curves=curves, drifts=drifts)

    def opening(self) -> Model:
        """The same over its first knots alone, with gain and baseline free to wander again."""
        curves = self.curves[:, :_OPENING_KNOTS]
        end = min(self.end, self.knots[:_OPENING_KNOTS][-1])
        scales = np.append(self.scales[0], self.scales[1:].clip(1))
        drifts = drift.processes(curves.shape[1])
        return replace(self, end=end, curves=curves, drifts=drifts, scales=scales)

    def retimed(self, change: Floats) -> Model:
        """With the clock later by `change` at each knot."""
        curves = self.curves + np.outer([1, 0, 0], change - change[0])
        return replace(self, start=self.start + change[0], curves=curves)

    def recentred(self, knots: int) -> Model:
        """With the pulse later within its window, and the window as much earlier."""
        taps = np.pad(self.taps, ((0, 0), (TAPS, TAPS)))[:, TAPS - knots : 2 * TAPS - knots]
        return replace(self, taps=taps, start=self.start - knots / KNOTS)

    def positions(self, times: Floats) -> Floats:
        """How many symbols have passed at each time."""
        return times - self.start - drift.between(self.curves[0], times - self.origin)

    def times(self, positions: Floats) -> Floats:
        """The inverse of `positions`."""
        clock = np.interp(positions, self.positions(self.knots), self.curves[0])
        return np.asarray(positions + self.start + clock)

    def gain(self, times: Floats) -> Floats:
        return np.asarray(np.exp(drift.between(self.curves[1], times - self.origin)))


def splines(phase: Floats) -> Floats:
    """The B-splines that reach into a symbol, and their slopes, at phases from 0 to 1.

    The shape is (2, phases, KNOTS + 2).
    """
    away = KNOTS * phase[:, None] - np.arange(KNOTS + 2) + 0.5
    outer, inner = np.maximum(1.5 - abs(away), 0), np.maximum(0.5 - abs(away), 0)
    return np.array([(outer**2 - 3 * inner**2) / 2, KNOTS * np.sign(away) * (3 * inner - outer)])


def by_term(heights: Floats, taps: Floats) -> Floats:
    """h and u at each lag, given the height of each spline at N phases; shape (N, 2 LAGS)."""
    return np.asarray(heights @ (CARRIED @ taps.T).transpose(1, 2, 0).reshape(KNOTS + 2, -1))


# On each branch, the factors of h and of u at each lag; shape (B, 2 LAGS). The branch does not
# tell whether its oldest symbol was a change.
TERMS = np.hstack([BITS, abs(np.diff(BITS, append=0.5))]).astype(np.float32)
# Which of the taps each lag's splines carry; shape (LAGS, KNOTS + 2, TAPS).
CARRIED = np.array([np.eye(KNOTS + 2, TAPS, KNOTS * lag - 2) for lag in range(LAGS)])


class Posterior(NamedTuple):
    """What a model makes of its N samples, on each of the trellis's B branches."""

    likelihood: float  # the logarithm, over that of a filter that knows no symbols
    by_sample: Floats  # (N,), each sample's share of it, up to a constant
    ones: Floats  # the probability that each observed symbol is 1
    rows: Integers  # (N,), among the samples
    branches: Floats  # (N, B), their probabilities
    heights: Floats  # (N, KNOTS + 2), of the splines, times the gain
    slopes: Floats  # (N, KNOTS + 2), of the same
    past: Floats  # (N, P), of z
    past_squares: Floats  # (N, P), of y²
    residuals: Floats  # (N, B)
    variance: Floats  # (N, B)
    sources: Floats  # (4, N, 1 + 2 LAGS), of variance: a constant, and what each term adds


def infer(model: Model, temperature: float = 1.0) -> Posterior:
    """The posterior over all sequences of symbols, by the BCJR algorithm: the E step of EM.

    The likelihood is tempered: each sample counts 1 / `temperature` times.
    """
    samples = model.samples
    rows = samples.between(model.first, model.end)
    time, signal = samples.time[rows], samples.signal[rows] - model.centre
    positions = np.maximum(model.positions(time), -LEAD)
    symbol, phase = np.floor(positions).astype(int) + LEAD, positions % 1
    gain = model.gain(time)
    heights, slopes = gain[:, None] * splines(phase)
    pulses = by_term(heights, model.taps)
    plain, squared = samples.past[:, rows]
    squares = squared - 2 * model.centre * plain + model.centre**2
    past = plain - model.centre + model.bend * squares
    baseline = model.size * drift.between(model.curves[2], time - model.origin)
    level = past @ model.filter + baseline
    linear = signal + model.bend * signal**2

    sources = _noise_sources(linear, level, gain, pulses)
    # The arrays over all branches take most of the time, and single precision halves it.
    parts = np.tensordot(model.noise, sources, 1).astype(np.float32)
    least = model.noise[2] * gain**2 + _MARGIN * model.noise[:2].sum() + samples.least_variance
    variance = np.maximum(parts[:, :1] + parts[:, 1:] @ TERMS.T, least[:, None], dtype=np.float32)
    residuals = (linear - level).astype(np.float32)[:, None] - pulses.astype(np.float32) @ TERMS.T
    densities = log_density(residuals**2 / variance, variance) / temperature

    prior = np.full(symbol.max(initial=LEAD) + 1, 0.5)
    known = model.known[: prior.size - LEAD]
    prior[LEAD : LEAD + known.size] = known
    likelihoods, branches = branch_posteriors(densities, symbol, prior)
    by_sample = likelihoods[symbol] / np.bincount(symbol)[symbol]
    log_jacobian = np.log(1 + 2 * model.bend * signal).sum()
    likelihood = likelihoods.sum() + log_jacobian - samples.null_density[rows].sum()
    ones = (branches[LEAD:] @ BITS[:, 0] / branches[LEAD:].sum(axis=1)).clip(0, 1)
    branches = np.maximum(branches, _UNLIKELY).astype(np.float32)[symbol]
    regressors = heights, slopes, past, squares
    noise = residuals, variance, sources
    return Posterior(likelihood, by_sample, ones, rows, branches, *regressors, *noise)


def _noise_sources(signal: Floats, level: Floats, gain: Floats, pulses: Floats) -> Floats:
    """Noise may grow with the level either way up, as counts do; with the gain; and by pulse."""
    low, high = (signal.min(), signal.max()) if signal.size else (0.0, 0.0)
    height = np.column_stack([level - low, pulses]) / (high - low + LEAST_NOISE)
    sources = np.zeros((4, *height.shape))
    sources[0], sources[1] = height, -height
    sources[0, :, 0] += _MARGIN
    sources[1, :, 0] += 1 + _MARGIN
    sources[2, :, 0] = gain**2
    sources[3, :, 1 : 1 + LAGS] = pulses[:, :LAGS] ** 2
    return sources
