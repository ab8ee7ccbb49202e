"""Three-dimensional channels: how time and memory grow with the states."""

import time
import tracemalloc
from collections.abc import Iterator

from analytic import Channel, Frame, block_response
from particlesim import observe

from bench.timing import Row


def taps_and_counts(side: int) -> tuple[int, float, float]:
    """States, seconds and peak MB, cold but for compiling, for a duct `side` cells across."""
    channel = Channel(
        height=side * 1e-6, width=side * 1e-6, flow="poiseuille", receptor_concentration=5e-9
    )
    tracemalloc.start()
    start = time.perf_counter()
    block_response(channel, Frame(), lags=4)
    observe(channel, Frame(), [1, 0, 1, 0], source="step", seed=1)
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return channel.chain().size, seconds, peak / 1e6


def measure() -> Iterator[Row]:
    taps_and_counts(2)
    first = None
    for side in (4, 7, 13):
        states, seconds, peak = taps_and_counts(side)
        first = first or seconds / states
        ratio = f"{seconds / states / first:.1f}× a state"
        yield Row(f"3-D, {states:,} states", f"{seconds:.1f} s, {peak:.0f} MB", ratio, "about 1")
