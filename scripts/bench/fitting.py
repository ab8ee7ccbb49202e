"""How `fit` grows with a recording's length, on an absorbing sphere, whose tail never ends."""

import warnings
from collections.abc import Iterator

from particlesim import ReceiverSettings, fit, load_scenario, record

from bench.timing import Job, Row, medians, peak_megabytes

SHORT, LONG = 200, 2000  # symbols of five samples


def fitting(symbols: int) -> Job:
    mine = load_scenario("sphere", {"frame.data_symbols": symbols})
    (recording, sent), receiver = record(mine), ReceiverSettings(estimate=("distance",))

    def job() -> None:
        with warnings.catch_warnings(action="ignore"):
            found = fit(recording, mine.channel, mine.frame, receiver, symbols=sent)
        if not found.quality["reduced_chi_squared"] > 0:
            raise RuntimeError(f"{symbols} symbols were not fitted as counts.")

    return job


def measure() -> Iterator[Row]:
    jobs = fitting(SHORT), fitting(LONG)
    what = "fit on a sphere, 10× the samples"
    short, long = medians(*jobs, rounds=1)
    yield Row(what, f"{short:.1f} s to {long:.1f} s", f"{long / short:.1f}× the time", "≤ 12")
    short, long = map(peak_megabytes, jobs)
    yield Row(what, f"{short:.0f} MB to {long:.0f} MB", f"{long / short:.1f}× the memory", "≤ 10")
