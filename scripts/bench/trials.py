"""Whole trials: symbols, particle counts, a receiver, and scoring."""

from collections.abc import Iterator

from analytic import Frame
from particlesim import ReceiverSettings, RunSettings, Scenario, run

from bench.timing import Job, Row, medians, noise_floor

TRIALS = 500


def study(
    kind: str = "dfe", data_symbols: int = 1000, trials: int = TRIALS, workers: int = 1
) -> Job:
    scenario = Scenario(
        frame=Frame(molecules=6000 if kind == "dfe" else 200, data_symbols=data_symbols),
        receiver=ReceiverSettings(kind=kind),
        run=RunSettings(trials=trials),
    )
    return lambda: run(scenario, workers=workers)


def measure() -> Iterator[Row]:
    floor, dfe, sequence = medians(
        lambda: [noise_floor().shape for _ in range(TRIALS)], study(), study("sequence")
    )
    for kind, time, target in (("dfe", dfe, "≤ 12"), ("sequence", sequence, "≤ 50")):
        yield Row(
            f"{kind} trial", f"{time / TRIALS * 1e6:,.0f} µs", f"{time / floor:.1f}× floor", target
        )
    for kind in ("dfe", "sequence"):
        short, long = medians(study(kind, 1000, 100), study(kind, 10_000, 100), rounds=3)
        yield Row(f"{kind}, 10× the frame", f"{long:.2f} s", f"{long / short:.1f}×", "about 10")
