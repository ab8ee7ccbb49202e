"""Continuous estimates of the channel, with standard errors, together with the symbols."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from analytic.aliases import Floats, Integers
from analytic.bounds import standard_deviations
from analytic.numerics.jit import brief, kernel
from analytic.response.interface import Response
from particlesim.receiver.estimation.acquisition import acquisition_for
from particlesim.receiver.estimation.estimate import Estimate
from particlesim.receiver.estimation.lattice import FINE
from particlesim.receiver.estimation.newton import bounded_step
from particlesim.receiver.estimation.noise import NOISE_SYMBOLS, generous_noise, measure_noise
from particlesim.receiver.estimation.scoring import maximise, residuals_of, slopes_of
from particlesim.receiver.estimation.surface import Surface
from particlesim.receiver.estimation.weighting import weighted_score
from particlesim.receiver.settings import ReceiverSettings
from particlesim.receiver.trellis.detection import (
    FULL,
    NARROW,
    detect,
    expected_counts,
)
from particlesim.receiver.trellis.metrics import INDEPENDENT, Noise
from particlesim.receiver.trellis.signalling import (
    SILENT,
    UNKNOWN,
    Signalling,
    Symbols,
    input_amounts,
)
from particlesim.receiver.trellis.tail import superposed

LARGEST_ERROR = 0.25  # in u: about a quarter of the value
_MOST_STEPS = 6


class Sensing:
    """Acquires the channel, maximises the likelihood, and ends with generalised least squares."""

    only: Estimate | None = None

    def __init__(
        self,
        responses: Sequence[Response],
        settings: Sequence[ReceiverSettings],
        is_correlated: bool = False,
    ) -> None:
        self._surface = surface = Surface(responses, settings)
        self._acquire, self._is_correlated = acquisition_for(surface), is_correlated
        self._known = Noise(surface.baseline)
        self._begun = max(r.first_block + len(r.frame.pilots) for r in responses)
        self._guards = np.argmax(surface.signalling.known[:, ::-1] != SILENT, axis=1).tolist()
        self._largest = float(surface.signalling.amounts.max())

    def __call__(self, blocks: Floats) -> Estimate:
        surface, signalling = self._surface, self._surface.signalling
        u = self._acquire(blocks)
        noise = generous_noise(
            surface.baseline, self._largest * float(surface.tangent(u, FINE)[0].max())
        )
        # A first fit of the head, which allows for plenty of noise, measures it for the second.
        head = blocks[: self._begun + max(self._guards) + NOISE_SYMBOLS]
        for observed, effort in ((head, NARROW), (blocks, FULL)):
            fit = maximise(surface, u, observed, noise, FINE, effort)
            u, noise = fit.u, measure_noise(observed, fit.path.expected, self._known)

        spacing = _close_spacing(fit.information)
        tangent, predictors = surface.tangent(u, spacing), INDEPENDENT
        if self._is_correlated:
            by_species = [each.predictors for each in surface.correlations(u, FINE)]
            predictors = np.stack(by_species, axis=1).reshape(-1, by_species[0].shape[1])
        symbols, expected, _ = detect(tangent[0], predictors, blocks, signalling, noise, FULL)
        if self._is_correlated:  # the path then holds only the new arrivals
            expected = expected_counts(tangent[0], signalling, symbols)
        left = measure_noise(blocks, expected, self._known)
        # The last blocks hold the faint start of pulses that come too late to be detected.
        usable = blocks[: max(_detected_blocks(symbols), self._begun)]
        sensed = _sensed(surface, *self._weighted(u, tangent, spacing, usable, symbols, left))
        return Estimate(tangent[0], predictors, noise, symbols, u, sensed)

    def responses_at(self, estimate: Estimate) -> list[Response]:
        u = np.asarray(estimate.place, dtype=float)
        return self._surface.responses(self._surface.nearest(u, FINE / 4))

    def _weighted(
        self,
        u: Floats,
        tangent: Floats,
        spacing: float,
        blocks: Floats,
        symbols: Symbols,
        noise: Noise,
    ) -> tuple[Floats, Floats]:
        """u and its standard errors, with the counts weighted by their exact covariance."""
        surface, signalling = self._surface, self._surface.signalling
        is_whole = _is_whole(blocks)
        for _ in range(_MOST_STEPS):
            residuals, slopes = _linearised(
                tangent, signalling, symbols, surface.indices, blocks, noise.baseline
            )
            correlations = surface.correlations(u, spacing)
            score, information, spread = weighted_score(
                correlations, signalling, symbols, slopes, residuals, noise, is_whole
            )
            step = bounded_step(u, score, information, surface.low, surface.high)
            u = u + step
            if abs(step).max() < spacing or step @ score < 0.01:
                break
            tangent = surface.tangent(u, spacing)
        # A parameter that the data push hard against a bound lies somewhere beyond it.
        push = (score - information @ step) / np.sqrt(spread.diagonal() + 1e-300)
        pressed = (u <= surface.low + 1e-9) & (push < -4) | (u >= surface.high - 1e-9) & (push > 4)
        return u, np.where(pressed, np.inf, standard_deviations(information, spread))


@kernel
def _linearised(
    tangent: Floats,
    signalling: Signalling,
    symbols: Symbols,
    indices: Integers,
    blocks: Floats,
    baseline: Floats,
) -> tuple[Floats, Floats]:
    """z − μ, shape (K, W); and ∂μ/∂u, shape (size of u, K × W)."""
    amounts = input_amounts(signalling, symbols, len(blocks))
    residuals = residuals_of(blocks, baseline, superposed(tangent[0], amounts))
    return residuals, slopes_of(tangent, amounts, indices, signalling.owners, indices.max() + 1)


@brief
def _is_whole(blocks: Floats) -> bool:
    samples, fractions = blocks.ravel(), 0
    for i in range(samples.size):
        fractions += samples[i] != np.rint(samples[i])
    return not fractions


@brief
def _detected_blocks(symbols: Symbols) -> int:
    """Those before the first symbol that could not be detected."""
    for m in range(symbols.shape[1]):
        for t in range(len(symbols)):
            if symbols[t, m] == UNKNOWN:
                return m
    return int(symbols.shape[1])


def _sensed(surface: Surface, u: Floats, errors: Floats) -> list[dict[str, Any]]:
    """`errors` are the standard errors of u; where they are large, a parameter is unresolved."""
    resolved = (errors < LARGEST_ERROR).tolist()
    values = np.where(resolved, surface.values(u), np.nan).tolist()
    spreads = (errors * np.exp(u)).tolist()
    places = (dict(zip(surface.names, own, strict=True)) for own in surface.indices.tolist())
    return [
        {
            "estimates": {name: values[index] for name, index in own.items()},
            "errors": {name: spreads[index] for name, index in own.items()},
            "unresolved": tuple(name for name, index in own.items() if not resolved[index]),
        }
        for own in places
    ]


def _close_spacing(information: Floats) -> float:
    """So close that a tangent's error is a small part of the least standard error, σ in u."""
    error = (information.diagonal().max() + 1e-300) ** -0.5
    halvings = math.ceil(math.log2(FINE / min(4 * error, 0.3 * math.sqrt(error))))
    return FINE / 2.0 ** max(halvings, 1)
