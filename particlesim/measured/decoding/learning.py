"""Fit a model to the recording, over all sequences of symbols at once."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from analytic.aliases import Floats
from particlesim.measured.decoding import drift
from particlesim.measured.decoding.model import (
    CARRIED,
    TERMS,
    Hearing,
    Model,
    by_term,
    hear,
    splines,
)
from particlesim.measured.decoding.priors import PULL_DOWN, PULL_UP, Prior, priors
from particlesim.measured.decoding.samples import FREEDOM

_MOST_BEND = 0.6  # the change in the slope of y + c y² over the signal's range
_LARGEST_STEP = 0.4  # of clock and log gain: the linearisation holds no further
_HOPE = 4  # times the latest gain in evidence: what further steps may bring
_SETTLED = 0.3  # the gain in evidence below which a fit ends
_MOST_CLOCK_UNREST = 4.0  # a clock any more restless could excuse its own slips
_NOISE_INERTIA = 0.05  # samples: keeps a source of noise that no sample tells of as it is
_SUMS = np.insert(TERMS, 0, 1, axis=1)  # what is summed over the states: 1, and each term


class Fit(NamedTuple):
    model: Model
    evidence: float  # the log-likelihood with all parameters integrated out, by Laplace's method
    complexity: float  # how far that lies below the log-likelihood
    ones: Floats  # the probability that each symbol heard is 1


def fit(model: Model, steps: int, to_reach: float = -np.inf) -> Fit:
    """The best of up to `steps` models, each one step of expectation–maximisation from the last.

    It gives up where the evidence rises too slowly to come up to `to_reach`.
    """
    fits: list[Fit] = []
    for _ in range(steps):
        hearing = hear(model)
        improved, complexity = _improve(model, hearing)
        fits.append(Fit(model, hearing.likelihood - complexity, complexity, hearing.ones))
        if len(fits) > 1:
            rise = abs(fits[-1].evidence - fits[-2].evidence)
            if rise < _SETTLED or fits[-1].evidence + _HOPE * rise < to_reach:
                break
        model = improved
    return max(fits, key=lambda each: each.evidence)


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

    groups = priors(model)
    edges = np.cumsum([0, *(group.values.size for group in groups)])
    blocks = [slice(*pair) for pair in pairwise(edges)]
    total, inverses = information.copy(), []
    complexity = float(np.sum(PULL_DOWN * model.unrest + PULL_UP / model.unrest))
    for block, group in zip(blocks, groups, strict=True):
        inverse, half_log_det = _inverse(group.fixed + group.learned)
        total[block, block] += inverse
        gradient[block] -= inverse @ group.values
        complexity += float(group.values @ inverse @ group.values) / 2 + half_log_det
        inverses.append(inverse)
    posterior, half_log_det = _inverse(total)

    step = posterior @ gradient
    most = 0 if is_plain else _MOST_BEND / 2 / (2 + abs(model.centre))
    bend = model.bend + step[-1]  # if it must be held back, the others make up for it
    step -= posterior[-1] / posterior[-1, -1] * (bend - np.clip(bend, -most, most))
    step /= max(1, abs(step[: edges[2]]).max() / _LARGEST_STEP)

    uses = [
        _use(group, step[block], inverse, posterior[block, block])
        for group, inverse, block in zip(groups[:-1], inverses, blocks, strict=False)
    ]
    fitted = float(np.sum(posterior * information))  # the effective number of parameters
    improved = replace(
        model,
        curves=model.curves + step[: edges[3]].reshape(3, -1),
        taps=model.taps + step[edges[3] : edges[5]].reshape(2, -1),
        filter=model.filter + step[edges[5] : -1],
        bend=model.bend + float(step[-1]),
        unrest=_next_unrest(model.unrest, uses),
        noise=_next_noise(model.noise, hearing, weights * relative, precision, fitted),
    )
    return improved, complexity + half_log_det


def _next_unrest(unrest: Floats, uses: list[tuple[float, float]]) -> Floats:
    """A fixed-point step towards the unrest with the most evidence."""
    seen, expected = np.transpose(uses)
    unrest = unrest * np.sqrt((seen + PULL_UP / unrest) / (expected + PULL_DOWN * unrest))
    unrest[0] = min(unrest[0], _MOST_CLOCK_UNREST)
    return np.asarray(unrest)


def _next_noise(
    noise: Floats, hearing: Hearing, squares: Floats, precision: Floats, fitted: float
) -> Floats:
    """Each source grows by the weighted `squares` of the misfit over what it expects of them."""
    count = hearing.rows.size
    flattery = (count + 1) / (max(count - fitted, 0) + 1)
    seen = np.tensordot(hearing.sources, squares @ _SUMS, 2).clip(0)
    expected = np.tensordot(hearing.sources, precision @ _SUMS, 2).clip(0)
    inertia = _NOISE_INERTIA / (noise + 1e-30)
    return np.asarray(noise * (flattery * seen + inertia) / (expected + inertia))


def _slopes(model: Model, hearing: Hearing, weights: Floats) -> tuple[Floats, Floats]:
    """The likelihood's gradient, and its curvature with each symbol at its expected value.

    The parameters are in the order of `priors`.
    """
    samples, rows, gain = model.samples, hearing.rows, hearing.gain[:, None]
    signal = samples.signal[rows] - model.centre
    shares = drift.shares(samples.time[rows] - model.origin, model.curves.shape[1])
    heights, slopes = (gain * each for each in splines(hearing.phase))
    pulses, rises = by_term(heights, model.taps), by_term(slopes, model.taps)
    bending = model.past_squares(rows) @ model.filter - signal**2
    carried = CARRIED.reshape(-1, CARRIED.shape[-1])

    def design(sums: Floats) -> list[Floats]:
        """How the prediction moves with each parameter, weighted and summed over the states."""
        always, terms = sums[:, :1], sums[:, 1:]
        by_spline = (part[:, :, None] * heights[:, None] for part in np.hsplit(terms, 2))
        return [
            shares * -(terms * rises).sum(axis=1, keepdims=True),
            shares * (terms * pulses).sum(axis=1, keepdims=True),
            shares * (always * model.size),
            *(part.reshape(rows.size, len(carried)) @ carried for part in by_spline),
            always * hearing.past,
            always * bending[:, None],
        ]

    gradient = np.hstack([part.sum(axis=0) for part in design((weights * hearing.misfit) @ _SUMS)])
    gradient[-1] += np.sum(2 * signal / (1 + 2 * model.bend * signal))
    sums = (weights @ _SUMS).astype(float)
    scaled = np.hstack(design(sums / np.sqrt(sums[:, :1])))
    return gradient, scaled.T @ scaled


def _use(group: Prior, step: Floats, inverse: Floats, posterior: Floats) -> tuple[float, float]:
    """How much the parameters use the learned part of their prior, and how much they should."""
    pull = inverse @ (group.values + step)
    expected = np.sum((inverse - inverse @ posterior @ inverse) * group.learned)
    return float(pull @ group.learned @ pull), max(float(expected), 0)


def _inverse(matrix: Floats) -> tuple[Floats, float]:
    """Of a positive definite matrix; and half the logarithm of its determinant."""
    steadied = matrix + np.diag(1e-12 * matrix.diagonal())
    # Not by SciPy: its BLAS has threads of its own, and taking turns with NumPy's is very slow.
    half_log_det = np.log(np.linalg.cholesky(steadied).diagonal()).sum()
    return np.asarray(np.linalg.inv(steadied), dtype=float), float(half_log_det)
