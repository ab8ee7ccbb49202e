"""The engines against the plain loop and the noise floor, on one core."""

from collections.abc import Iterator

from analytic import Channel, Frame
from particlesim import Link, observe

from bench.timing import RNG, Job, Row, medians, noise_floor, peak_megabytes, plain_loop

ONE_RELEASE = [1] + [0] * 9  # 120 s: every molecule has flowed out by then


def one_release(source: str, molecules: int, channel: Channel | None = None) -> Job:
    channel, frame = channel or Channel(), Frame(molecules=molecules)
    return lambda: observe(channel, frame, ONE_RELEASE, source=source, seed=RNG)


def one_frame(source: str, molecules: int, data_symbols: int = 1000) -> Job:
    channel, frame = Channel(), Frame(molecules=molecules, data_symbols=data_symbols)
    symbols = frame.random_symbols(1)
    return lambda: observe(channel, frame, symbols, source=source, seed=RNG)


def measure() -> Iterator[Row]:
    sizes = {"plain": 100, "step": 5000, "stride": 200_000}
    times = medians(
        lambda: plain_loop(RNG, sizes["plain"]),
        one_release("step", sizes["step"]),
        one_release("stride", sizes["stride"]),
        rounds=101,
    )
    plain, step, stride = (1e6 * t / n for t, n in zip(times, sizes.values(), strict=True))
    yield Row("plain loop", f"{plain:.0f} µs a molecule", "1")
    yield Row("step", f"{step:.2f} µs a molecule", f"{plain / step:.0f}× plain loop", "≥ 35")
    yield Row(
        "stride", f"{stride:.4f} µs a molecule", f"{plain / stride:,.0f}× plain loop", "≥ 6,000"
    )

    floor, usual = medians(noise_floor, one_frame("tally", 6000), rounds=501)
    yield Row("noise floor", f"{floor * 1e6:.0f} µs", "1")
    yield Row("tally frame, 6,000", f"{usual * 1e6:.0f} µs", f"{usual / floor:.1f}× floor", "≤ 3.5")
    usual, huge = medians(one_frame("tally", 6000), one_frame("tally", 6_000_000), rounds=201)
    yield Row("tally frame, 6,000,000", f"{huge * 1e6:.0f} µs", f"{huge / usual:.1f}× 6,000", "≤ 5")

    for source in ("step", "stride"):
        base = peak_megabytes(one_release(source, 20_000))
        finer = peak_megabytes(one_release(source, 20_000, Channel(dt=0.08e-3)))
        more = peak_megabytes(one_release(source, 200_000))
        yield Row(f"{source} memory, 10× the steps", f"{finer:.2f} MB", f"{finer / base:.1f}×", "1")
        yield Row(
            f"{source} memory, 10× the molecules", f"{more:.2f} MB", f"{more / base:.1f}×", "≤ 10"
        )

    channel, frame = Channel(), Frame()
    symbols = frame.random_symbols(1)
    bare, live = medians(
        one_frame("stride", frame.molecules),
        lambda: Link(channel, frame, symbols=symbols, seed=RNG).run(),
        rounds=31,
    )
    yield Row(
        "static frame through the link",
        f"{live * 1e3:.0f} ms",
        f"{live / bare:.2f}× stride",
        "≤ 1.5",
    )
