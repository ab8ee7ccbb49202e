"""Expected responses: the state-space recursion, the CIR, and the block taps."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Floats
from analytic.chain import Chain, Releases
from analytic.demands import on_grid
from analytic.evolution import expected_counts
from analytic.frame import MAX_SAMPLES, Frame
from analytic.geometry.interface import Geometry, chain_of
from analytic.geometry.symmetry import counting_chain
from analytic.inputs.checks import finite_numbers, whole
from analytic.inputs.errors import InputError
from analytic.numerics.convolution import stack_taps
from analytic.numerics.propagator import Propagator
from analytic.parts import by_slot, by_species, stacked
from analytic.timeline import Timeline

TAIL_TOLERANCE = 1e-12  # taps are kept until all later ones are below this share of the peak


def state_space(chain: Chain | Geometry, inputs: ArrayLike, *, every: int = 1) -> Floats:
    """Expected molecules in each state, x_k = Q x_{k−1} + b u_{k−1}, from x_0 = 0.

    Args:
        chain: Or a `Channel`. Gives Q and b. The receiver's output is `x @ chain.h`.
        inputs: u_0, u_1, ...: the molecules released at each step.
        every: Keep x_0, x_every, x_2every, ...

    Returns:
        Shape (len(inputs) // every + 1, N). `concentration_profile` labels the states.

    >>> halving = Chain([[0.5]], observed=[0], dt=1.0)
    >>> state_space(halving, [8, 0, 0]).ravel()
    array([0., 8., 4., 2.])
    """
    chain, released = chain_of(chain), finite_numbers("inputs", inputs)
    if released.ndim != 1 or not (released >= 0).all():
        raise InputError("inputs must be a flat list of finite numbers, none negative.")
    every = whole("every", every, 1, 2**60)
    kept = released.size // every
    if kept * chain.size > 10 * MAX_SAMPLES:
        raise InputError(f"{kept:,} states of size {chain.size} are too many. Raise `every`.")
    propagator = Propagator(chain)
    states = np.zeros((kept + 1, chain.size))
    for row, window in enumerate(released[: kept * every].reshape(kept, every), start=1):
        state, now = states[row - 1], 0
        for step in np.flatnonzero(window).tolist():
            state = propagator.feed(state, step + 1 - now, 0) + chain.b * window[step]
            now = step + 1
        states[row] = propagator.feed(state, every - now, 0)
    return states


def impulse_response(chain: Chain | Geometry, steps: int) -> Floats:
    """The Markov-step CIR g_i = hᵀ Qⁱ b for i = 0 .. steps − 1, per molecule.

    >>> from analytic import Channel
    >>> int(impulse_response(Channel(), 30_000).argmax())
    18179
    """
    chain, steps = chain_of(chain), whole("steps", steps, 0, MAX_SAMPLES)
    seen = Propagator(chain).watch(chain.b, 1, steps, floor=0.0).sum(axis=1)
    return np.pad(seen, (0, steps - seen.size))


def block_response(channel: Geometry, frame: Frame, lags: int | None = None) -> Floats:
    """The taps g_{ℓ N_s + q M − 1} for lag ℓ and sample q = 1 .. X, per molecule.

    Without `lags`, the whole tail is kept: until every later tap is below 1e-12 of the peak,
    or to the frame's end if the response lasts that long. With finite receptors, this is the
    mean field of one release alone.

    Returns:
        Shape (lags, X), with a last axis where there are several species.

    >>> from analytic import Channel
    >>> block_response(Channel(), Frame(), lags=2)[1].round(4)
    array([0.0202, 0.0174, 0.0116, 0.0065, 0.0033])
    """
    if lags is not None:
        lags = whole("lags", lags, 1, MAX_SAMPLES // frame.samples_per_symbol)
    parts = by_species(on_grid(channel, frame, symbols=lags or 0), frame)
    return stacked([taps_of(part.channel, part.frame, lags).copy() for part in parts])


def taps_of(
    channel: Geometry, frame: Frame, lags: int | None, tolerance: float = TAIL_TOLERANCE
) -> Floats:
    if lags is None:
        return whole_response(channel, frame, frame.block_count, tolerance)
    width = frame.samples_per_symbol
    seen = _single_pulse(channel, frame, lags * width, 0.0)
    return np.pad(seen, (0, lags * width - seen.size)).reshape(lags, width)


def symbol_responses(
    channel: Geometry, frame: Frame, lags: int | None = None, tolerance: float = TAIL_TOLERANCE
) -> Floats:
    """What each symbol adds to the counts, over `frame.molecules`; (lags, M, X, species)."""
    species = []
    for part in by_species(channel, frame):
        slots = stack_taps([taps_of(part.channel, f, lags, tolerance) for f in by_slot(part.frame)])
        shares = part.frame.table[:, :, 0] / frame.molecules
        species.append(np.einsum("ak,klq->laq", shares, slots))
    return stacked(species).reshape(-1, len(frame.shares), frame.samples_per_symbol, len(species))


def whole_response(
    channel: Geometry, frame: Frame, symbols: int, tolerance: float = TAIL_TOLERANCE
) -> Floats:
    """Every tap that matters within `symbols` symbols, shape (lags ≤ symbols, X)."""
    width = frame.samples_per_symbol
    seen = _single_pulse(channel, frame, max(symbols, 1) * width, tolerance)
    last = np.flatnonzero(seen > tolerance * seen.max()).max(initial=0)
    lags = last // width + 1
    return np.pad(seen, (0, width))[: lags * width].reshape(lags, width)


def _single_pulse(channel: Geometry, frame: Frame, samples: int, floor: float) -> Floats:
    dilute: Floats = sightings(channel, frame, samples, floor).sum(axis=1)
    if not channel.receptors:
        return dilute
    interval = frame.steps_per_sample(channel.dt)
    step, spread = frame.slot_steps(channel.dt)[0], frame.release_steps(channel.dt)
    release = Releases(steps=[step], counts=frame.molecules, spread=spread)
    counts = expected_counts(Timeline(channel, (), interval), release, interval, dilute.size)
    return counts / frame.molecules


def sightings(channel: Geometry, frame: Frame, samples: int, floor: float) -> Floats:
    """P(a lone molecule of a release is in observed state o at sample j); (≤ samples, O)."""
    interval, spread = frame.steps_per_sample(channel.dt), frame.release_steps(channel.dt)
    silent, phase = divmod(int(frame.slot_steps(channel.dt)[0]), interval)
    seen = _sightings(channel, interval, phase, spread, samples, floor)
    return np.pad(seen, ((silent, 0), (0, 0)))[:samples] if silent else seen


@lru_cache(maxsize=512)
def _sightings(
    channel: Geometry, interval: int, phase: int, spread: int, samples: int, floor: float
) -> Floats:
    """For a release that starts `phase` steps after a sample."""
    if len(parts := channel.mixture()) > 1:  # which a search over distances finds in the cache
        each = [
            share * _sightings(part, interval, phase, spread, samples, floor)
            for share, part in parts
        ]
        return np.hstack(list(stack_taps(each)))
    propagator = Propagator(
        counting_chain(channel.changed(receptors=None) if channel.receptors else channel)
    )
    state, rising = np.zeros(propagator.chain.size), []
    for start in range(0, min(phase + spread, samples * interval), interval):
        end = min(phase + spread, start + interval)
        state *= 1 - propagator.chain.cleared * propagator.chain.h
        state = propagator.feed(state, end - max(start, phase), 1 / spread)
        state = propagator.advance(state, start + interval - end)
        rising.append(state[propagator.chain.observed])
    later = propagator.watch(state, interval, samples - len(rising) + 1, floor=floor)
    return np.vstack([*rising[:-1], later])


def returns(channel: Geometry, frame: Frame, lags: int) -> Floats:
    """P(seen k samples later | now in observed state o), with o as in `sightings`; (lags, O)."""
    return _returns(channel, frame.steps_per_sample(channel.dt), lags)


@lru_cache(maxsize=64)
def _returns(channel: Geometry, interval: int, lags: int) -> Floats:
    if len(parts := channel.mixture()) > 1:
        return np.hstack([_returns(part, interval, lags) for _, part in parts])
    return Propagator(counting_chain(channel)).returns(interval, lags)
