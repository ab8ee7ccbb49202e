"""Particle counts beside their exact statistics, for one short sequence."""

import numpy as np
import pandas as pd
from scipy import stats

from analytic.aliases import Floats
from analytic.correlation import covariance_of, distribution_of
from analytic.moments import mean_counts
from particlesim.engine.choose import ENGINES
from particlesim.results.result import Tables
from particlesim.scenario.points import Point
from particlesim.sources import prepared_source
from particlesim.studies.validate.engines import probe_of, probe_setup, repeat
from particlesim.studies.validate.significance import longest_stay, square_step
from particlesim.trials.intervals import reach
from particlesim.trials.rows import Row, with_interval

_MOST_BINS = 60


def count_tables(point: Point, workers: int) -> Tables:
    """The tables "moments", "histogram" and "correlation", for its first sensor."""
    probe = probe_setup(point.alone.reading(point.grid.sensor_numbers[:1]))
    (frame,), (response,) = probe.frames, probe.responses
    source, sent = prepared_source(probe, "particle"), probe_of(frame)
    runs = 200 if ENGINES[source.name].keeps_positions else 10_000
    counts = repeat(source, sent, runs, (point.run.seed, 9), workers)
    mean = mean_counts(probe, sent).ravel()
    lags = min(max(2 * frame.samples_per_symbol, 6), 200) + 1
    covariance = covariance_of(response, sent, 0, lags).reshape(lags, -1)
    residuals = counts - mean
    product_step = longest_stay(probe.grid, frame) * square_step(covariance[0].max())

    moments = {
        "time": frame.sampling_interval * np.arange(1, mean.size + 1),
        "mean_exact": mean,
        **_average("mean", counts, 1.0, least=0),
        "variance_exact": covariance[0],
        **_average("variance", residuals**2, square_step(covariance[0]), least=0),
        "symbols": " ".join(map(str, sent)),
        "start": response.start,
    }
    correlation = []
    for lag in range(lags):
        last = mean.size - lag
        scale = np.sqrt(covariance[0, lag:].sum() * covariance[0, :last].sum()) or np.nan
        products = (residuals[:, lag:] * residuals[:, :last]).sum(axis=1)
        exact = covariance[lag, :last].sum() / scale
        correlation.append(
            {"lag": lag * frame.sampling_interval, "correlation_exact": exact}
            | _average("correlation", products / scale, product_step / scale)
        )
    # A weak sample, where a Gaussian fits worst, and the strongest.
    histograms = [
        _histogram(counts[:, sample], distribution_of(response, sent, 0, sample)).assign(
            time=(sample + 1) * frame.sampling_interval
        )
        for sample in sorted({_on_the_rise(mean), int(mean.argmax())})
    ]
    return {
        "moments": pd.DataFrame(moments),
        "histogram": pd.concat(histograms, ignore_index=True),
        "correlation": pd.DataFrame(correlation),
    }


def _on_the_rise(mean: Floats) -> int:
    return int(np.argmax(mean >= np.clip(1, mean.max() / 100, mean.max() / 3)))


def _average(name: str, values: Floats, step: Floats | float, least: float = -np.inf) -> Row:
    """Over runs, which a rare event moves by `step`."""
    runs, mean = len(values), values.mean(axis=0)
    half = reach(runs * values.var(axis=0, ddof=1), runs, step) / runs
    return with_interval(name, mean, (np.maximum(mean - half, least), mean + half))


def _histogram(counts: Floats, law: Floats) -> pd.DataFrame:
    """Probabilities of bins of whole counts, from `first` to `last`."""
    values = np.arange(law.size)
    mean = law @ values
    spread = max(float(np.sqrt(law @ (values - mean) ** 2)), 1e-9)
    low, high = int(np.floor(mean - 4 * spread)), int(np.ceil(mean + 5 * spread))
    edges = np.arange(low, high + 2, (high - low) // _MOST_BINS + 1)
    return pd.DataFrame(
        {
            "first": edges[:-1],
            "last": edges[1:] - 1,
            "particle": np.histogram(counts, edges - 0.5)[0] / counts.size,
            "exact": np.histogram(values, edges - 0.5, weights=law)[0],
            "gaussian": np.diff(stats.norm.cdf(edges - 0.5, mean, spread)),
        }
    )
