"""rebop and Smoldyn on the paper's channel: their speed, and their mean response against ours.

Both are optional. Neither is a like-for-like rival, since each simulates more than we do:
rebop any well-mixed reaction network in continuous time, and Smoldyn reacting particles in
continuous space.
"""

import importlib
import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from analytic import Channel, Frame, block_covariance, block_response
from analytic.aliases import Floats

from bench import smoldyn_channel
from bench.engines import ONE_RELEASE
from bench.timing import RNG, Row, medians, plain_loop

# A molecule stays bound for 0.33 s, so the paper's 2.4 s between samples would miss most stays.
FRAME = Frame(sampling_interval=0.24)
SAMPLES = len(ONE_RELEASE) * FRAME.samples_per_symbol
DURATION = len(ONE_RELEASE) * FRAME.symbol_interval
PLAIN_MOLECULES = 300
ROUNDS = 5
Z_LIMIT = 3


class Unavailable(Exception):
    """Why a peer cannot be measured."""


class Run(NamedTuple):
    version: str
    seconds: float  # the simulation alone
    bound: list[float]  # at each sample after the release, at least until the channel is empty


Peer = Callable[[Channel, int], Run]  # releases this many molecules once


def run_rebop(channel: Channel, molecules: int) -> Run:
    """Our states as species, and our moves as first-order reactions."""
    try:
        rebop = importlib.import_module("rebop")
    except ImportError as error:
        raise Unavailable(f"{error}: pip install rebop") from error
    chain = channel.chain()
    moves, network = chain.Q.tocoo(), rebop.Gillespie()
    for target, source, chance in zip(moves.row, moves.col, moves.data, strict=True):
        if target != source:
            network.add_reaction(chance / channel.dt, [f"s{source}"], [f"s{target}"])
    for source in np.flatnonzero(chain.psi > 1e-12):  # below that is rounding
        network.add_reaction(chain.psi[source] / channel.dt, [f"s{source}"], [])
    inlet, bound = f"s{chain.b.argmax()}", f"s{chain.h.argmax()}"
    start = time.perf_counter()
    counts = network.run(
        {inlet: molecules}, DURATION, SAMPLES, rng=RNG, sparse=True, var_names=[bound]
    )
    seconds = time.perf_counter() - start
    return Run(rebop.__version__, seconds, counts[bound].values[1:].tolist())


def run_smoldyn(python: str, channel: Channel, molecules: int) -> Run:
    """Brownian particles with our Δt, in a process of their own."""
    micro = 1e6
    parameters = {
        "seed": int(RNG.integers(2**31)),
        "molecules": molecules,
        "diffusion": channel.diffusion * micro**2,
        "velocity": channel.velocity * micro,
        "distance": channel.distance * micro,
        "near": (channel.distance - channel.dx / 2) * micro,
        "far": (channel.distance + channel.dx / 2) * micro,
        "length": channel.length * micro,
        "beyond": channel.length * micro + 1,
        "bind": channel.k_on * channel.receptor_concentration,
        "unbind": channel.k_off,
        "dt": channel.dt,
        "stop": DURATION,
        "steps_per_sample": FRAME.steps_per_sample(channel.dt),
    }
    with TemporaryDirectory() as folder:
        result = Path(folder, "result.json")  # not stdout, where Smoldyn writes its log
        try:
            done = subprocess.run(
                [python, smoldyn_channel.__file__, result],
                input=json.dumps(parameters),
                capture_output=True,
                text=True,
            )
        except OSError as error:
            raise Unavailable(f"cannot run {python}: {error.strerror}") from error
        if done.returncode == smoldyn_channel.ABSENT:
            raise Unavailable("cannot import smoldyn: give --smoldyn-python a Python that can")
        if done.returncode or not result.exists():
            raise RuntimeError(f"Smoldyn failed under {python}:\n{done.stdout}{done.stderr}")
        return Run(**json.loads(result.read_text()))


def agreement(name: str, channel: Channel, molecules: int, runs: list[Run]) -> Iterator[Row]:
    """z-tests of the response's area, which checks binding, and its delay, which checks transport.

    Both are weighted sums of the samples, so our exact covariance gives their standard errors.
    """
    frame = replace(FRAME, molecules=molecules * len(runs))
    expected = frame.molecules * block_response(channel, frame, len(ONE_RELEASE)).ravel()
    seen = np.sum([np.pad(run.bound, (0, SAMPLES - len(run.bound))) for run in runs], axis=0)
    covariance = block_covariance(channel, frame, ONE_RELEASE, SAMPLES).reshape(SAMPLES, SAMPLES)

    def standard_error(weights: Floats) -> float:
        by_lag = [
            (weights * covariance[lag])[: SAMPLES - lag] @ weights[lag:] for lag in range(SAMPLES)
        ]
        return float(np.sqrt(by_lag[0] + 2 * sum(by_lag[1:])))

    times = frame.sampling_interval * np.arange(1, SAMPLES + 1)
    delay = np.average(times, weights=expected)
    for what, shape in (("area", np.ones(SAMPLES)), ("delay", times / delay - 1)):
        weights = shape / expected.sum()  # so that the sum is a relative difference
        difference, error = weights @ (seen - expected), standard_error(weights)
        z = difference / error
        yield Row(
            f"{name} response, {what}",
            f"{difference:+.1%} ± {error:.1%} from ours, {frame.molecules:,} molecules",
            f"z = {z:+.1f}: {'agrees' if abs(z) <= Z_LIMIT else 'DISAGREES'}",
            f"|z| ≤ {Z_LIMIT}, or {Z_LIMIT * error:.1%}",
        )


def compare(name: str, peer: Peer, channel: Channel, molecules: int) -> Iterator[Row]:
    runs: list[Run] = []
    try:
        plain, _ = medians(
            lambda: plain_loop(RNG, PLAIN_MOLECULES),
            lambda: runs.append(peer(channel, molecules)),
            rounds=ROUNDS,
        )
    except Unavailable as reason:
        yield Row(name, f"skipped: {reason}")
        return
    plain *= 1e6 / PLAIN_MOLECULES
    # The peer's own clock leaves out its start-up. The first run only warms, as in `medians`.
    cost = 1e6 * np.median([run.seconds for run in runs[1:]]) / molecules
    yield Row(f"plain loop, beside {name}", f"{plain:.0f} µs a molecule", "1")
    yield Row(
        f"{name} {runs[0].version}", f"{cost:,.0f} µs a molecule", f"{plain / cost:.3f}× plain loop"
    )
    yield from agreement(name, channel, molecules, runs)


def measure(smoldyn_python: str | None) -> Iterator[Row]:
    yield from compare("rebop", run_rebop, Channel(), molecules=400)
    # Continuous space has none of upwind's numerical diffusion, so "central" is the chain to match.
    yield from compare(
        "Smoldyn",
        lambda channel, molecules: run_smoldyn(
            smoldyn_python or sys.executable, channel, molecules
        ),
        Channel(advection="central"),
        molecules=1000,
    )
