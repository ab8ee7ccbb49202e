"""Fit a model to the recording, over all sequences of symbols at once."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from analytic.aliases import Floats
from particlesim.measured.decoding import drift
from particlesim.measured.decoding.model import CARRIED, KNOTS, TAPS, Hearing, Model, hear, splines
from particlesim.measured.decoding.samples import FREEDOM, MEMORIES, ORDER
from particlesim.measured.decoding.trellis import BITS, LAGS

_BEND = 0.05  # the prior's spread
_MOST_BEND = 0.6  # the change in the slope of y + c y² over the signal's range
_LARGEST_STEP = 0.4  # of clock and log gain: the linearisation holds no further
_TAP_CHANGE = 0.1  # from one stretch to the next, relative to the taps' prior
_SETTLED = 0.3  # the gain in evidence below which a fit ends
_MOST_UNREST = (4.0, np.inf, np.inf)  # a clock any more restless could excuse its own slips
_UNREST_PULL = 0.3  # the prior of each curve's unrest u is exp(−pull (u + 1/u))
_TERMS = np.insert(BITS, 0, 1, axis=1)  # what a sum over states is wanted for: 1, and each lag
_CARRIED = CARRIED.reshape(-1, TAPS)


def _tap_covariance() -> Floats:
    """A pulse is smooth, and fades: the filter is to take its tail."""
    age = (np.arange(TAPS) + 1.5) / KNOTS
    size, apart = 0.5 ** np.maximum(age - 2, 0), abs(age[:, None] - age)
    return np.asarray(np.outer(size, size) * np.exp(-apart))


_TAP_COVARIANCE = _tap_covariance()
_FILTER_COVARIANCE = np.diag([*0.7 ** np.arange(ORDER), *[0.3] * len(MEMORIES), _BEND]) ** 2


class Fit(NamedTuple):
    model: Model
    evidence: float  # the log-likelihood with all parameters integrated out, by Laplace's method
    complexity: float  # how far that lies below the log-likelihood
    ones: Floats  # the probability that each symbol heard is 1


def fit(model: Model, steps: int) -> Fit:
    """The best of up to `steps` models, each one step of expectation–maximisation from the last."""
    best = None
    for _ in range(steps):
        hearing = hear(model)
        improved, complexity = _improve(model, hearing)
        latest = Fit(model, hearing.likelihood - complexity, complexity, hearing.ones)
        settled = best is not None and abs(latest.evidence - best.evidence) < _SETTLED
        if best is None or latest.evidence > best.evidence:
            best = latest
        if settled:
            break
        model = improved
    assert best is not None
    return best


def primed(model: Model) -> Model:
    """An untrained model, with the filter and pulse of a plain regression on the known symbols."""
    hearing = hear(replace(model, noise=model.noise * 1e8))  # no misfit then seems odd
    hearing = hearing._replace(variance=np.full_like(hearing.variance, model.noise[:3].sum()))
    improved, _ = _improve(model, hearing, is_plain=True)
    return replace(model, taps=improved.taps, filter=improved.filter, curves=improved.curves)


def _improve(model: Model, hearing: Hearing, is_plain: bool = False) -> tuple[Model, float]:
    """The model after a Gauss–Newton step; and what its parameters cost in evidence before it."""
    precision = hearing.states / hearing.variance
    relative = hearing.misfit**2 / hearing.variance
    weights = precision if is_plain else precision * ((FREEDOM + 1) / (FREEDOM + relative))
    gradient, information = _slopes(model, hearing, weights)

    values, covariances = _priors(model)
    edges = np.cumsum([0, *(part.size for part in values)])
    blocks = [slice(*pair) for pair in pairwise(edges)]
    total, complexity, priors = information.copy(), 0.0, []
    for block, value, covariance in zip(blocks, values, covariances, strict=True):
        prior, half_log_det = _inverse(covariance)
        total[block, block] += prior
        gradient[block] -= prior @ value
        complexity += float(value @ prior @ value) / 2 + half_log_det
        priors.append(prior)
    posterior, half_log_det = _inverse(total)
    complexity += half_log_det + _UNREST_PULL * np.sum(model.unrest + 1 / model.unrest)

    step = posterior @ gradient
    at, most = edges[2] - 1, 0 if is_plain else _MOST_BEND / 2 / (2 + abs(model.centre))
    bend = model.bend + step[at]  # if it must be held back, the others make up for it
    step -= posterior[at] / posterior[at, at] * (bend - np.clip(bend, -most, most))
    step /= max(1, abs(step[edges[2] : edges[4]]).max() / _LARGEST_STEP)
    curves = model.curves + step[edges[2] :].reshape(3, -1)
    unrest = [
        _unrest(kind, before, curve, prior, posterior[block, block])
        for kind, before, curve, prior, block in zip(
            drift.DRIFTS, model.unrest, curves, priors[2:], blocks[2:], strict=True
        )
    ]
    count = hearing.rows.size
    flattery = (count + 1) / (max(count - np.sum(posterior * information), 0) + 1)
    seen, expected = (
        np.tensordot(hearing.sources, part @ _TERMS, 2).clip(0)
        for part in (weights * relative, precision)
    )
    pseudo = 1 / np.maximum(model.noise, 1e-30) * 0.05
    improved = replace(
        model,
        taps=model.taps + step[:TAPS],
        filter=model.filter + step[TAPS:at],
        bend=model.bend + float(step[at]),
        curves=curves,
        unrest=np.minimum(unrest, _MOST_UNREST),
        noise=model.noise * (flattery * seen + pseudo) / (expected + pseudo),
    )
    return improved, float(complexity)


def _slopes(model: Model, hearing: Hearing, weights: Floats) -> tuple[Floats, Floats]:
    """The likelihood's gradient, and its curvature with each symbol at its expected value.

    The parameters are in the order of `_priors`.
    """
    samples, rows, gain = model.samples, hearing.rows, hearing.gain[:, None]
    signal = samples.signal[rows] - model.centre
    shares = drift.shares(samples.time[rows] - model.origin, model.curves.shape[1])
    heights, slopes = splines(hearing.phase)
    taps = (CARRIED @ model.taps).T
    pulses, rises = gain * (heights @ taps), gain * (slopes @ taps)
    bending = model.past_squares(rows) @ model.filter - signal**2

    def design(terms: Floats) -> Floats:
        """How the prediction moves with each parameter, summed over states with these terms."""
        always, lags = terms[:, :1], terms[:, 1:]
        by_spline = (lags[:, :, None] * (gain * heights)[:, None]).reshape(-1, LAGS * (KNOTS + 2))
        columns = [
            by_spline @ _CARRIED,
            always * hearing.past,
            always * bending[:, None],
            shares * -(lags * rises).sum(axis=1, keepdims=True),
            shares * (lags * pulses).sum(axis=1, keepdims=True),
            shares * (always * model.size),
        ]
        return np.hstack(columns)

    gradient = design((weights * hearing.misfit) @ _TERMS).sum(axis=0)
    gradient[TAPS + model.filter.size] += np.sum(2 * signal / (1 + 2 * model.bend * signal))
    terms = (weights @ _TERMS).astype(float)
    scaled = design(terms / np.sqrt(terms[:, :1]))
    return gradient, scaled.T @ scaled


def _priors(model: Model) -> tuple[list[Floats], list[Floats]]:
    """Each group of parameters, less its prior mean; and its prior covariance."""
    taps, size = model.taps, model.size
    if model.usual_taps is not None:
        taps, size = taps - model.usual_taps, size * _TAP_CHANGE
    values = [taps, np.append(model.filter, model.bend), *model.curves]
    pairs = zip(drift.DRIFTS, model.unrest, strict=True)
    curves = [drift.covariance(*pair, model.curves.shape[1]) for pair in pairs]
    return values, [size**2 * _TAP_COVARIANCE, _FILTER_COVARIANCE, *curves]


def _unrest(
    kind: drift.Drift, unrest: float, curve: Floats, prior: Floats, posterior: Floats
) -> float:
    """A fixed-point step towards the unrest with the most evidence."""
    wander, pull = unrest**2 * drift.wander(kind, curve.size), prior @ curve
    seen = pull @ wander @ pull
    expected = max(np.sum((prior - prior @ posterior @ prior) * wander), 0)
    return float(
        unrest * np.sqrt((seen + _UNREST_PULL / unrest) / (expected + _UNREST_PULL * unrest))
    )


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """Of a positive definite matrix; and half the logarithm of its determinant."""
    steadied = matrix + np.diag(1e-12 * matrix.diagonal())
    factor = np.linalg.cholesky(steadied)
    root = lapack.dtrtri(factor, lower=True)[0]
    return root.T @ root, float(np.log(factor.diagonal()).sum())
