"""Expected responses: the state-space recursion, the CIR, and the block taps."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from analytic.aliases import Floats
from analytic.chain import Chain, by_sensor
from analytic.frame import MAX_SAMPLES, Frame
from analytic.geometry.interface import Geometry, chain_of
from analytic.inputs.checks import finite_numbers, whole
from analytic.inputs.errors import InputError
from analytic.moments import as_blocks
from analytic.numerics.propagator import Propagator
from analytic.setup import setup_of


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

    Several sensors add a last axis.

    >>> from analytic import Channel
    >>> int(impulse_response(Channel(), 30_000).argmax())
    18179
    """
    chain, steps = chain_of(chain), whole("steps", steps, 0, MAX_SAMPLES)
    seen = by_sensor(chain, Propagator(chain).watch(chain.b, 1, steps, floor=0.0))
    seen = np.pad(seen, ((0, steps - len(seen)), (0, 0)))
    return seen if chain.sensor_count > 1 else seen.ravel()


def block_response(channel: Geometry, frame: Frame, lags: int | None = None) -> Floats:
    """The taps g_{ℓ N_s + q M − 1} for lag ℓ and sample q = 1 .. X, per molecule.

    Without `lags`, the whole tail is kept: until every later tap is below 1e-12 of the peak,
    or to the frame's end if the response lasts that long. With finite receptors, this is the
    mean field of one release alone.

    Returns:
        Shape (lags, X, sensors, species), without an axis of one sensor or one species.

    >>> from analytic import Channel
    >>> block_response(Channel(), Frame(), lags=2)[1].round(4)
    array([0.0202, 0.0174, 0.0116, 0.0065, 0.0033])
    """
    if lags is not None:
        lags = whole("lags", lags, 1, MAX_SAMPLES // frame.samples_per_symbol)
    (response,) = setup_of(channel, frame, symbols=lags or 0).responses
    taps = response.whole_taps() if lags is None else response.taps(lags)
    return as_blocks(list(np.moveaxis(taps[0], -1, 0).copy()), response.sensors)
