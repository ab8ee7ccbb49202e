"""The outlier filter and the preprocessing that the decoders share."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from particlesim.measured import preprocessing
from particlesim.measured.outliers import hampel, outlier_note

PILOTS = np.array([1, 0, 1, 0, 1, 1, 1, 1, 0, 1, 0, 1, 0, 1, 0, 1, 1, 1, 0, 1])


def preprocess(time, signal, **options):
    return preprocessing.preprocess(time, signal, [PILOTS], **options)


def pulses(samples, width=0.3, noise=0.02):
    """60 symbols of on-off keying, with pulses of height 1."""
    rng, time = np.random.default_rng(0), np.arange(60 * samples) / samples
    shapes = np.exp(-(((time[:, None] - np.arange(60) - 0.5) / width) ** 2))
    return time, shapes @ rng.integers(0, 2, 60) + rng.normal(0, noise, time.size)


@pytest.mark.parametrize(("window", "floor", "threshold"), [(5, 0, 3), (11, 4, 3), (21, 0, 7)])
def test_the_hampel_identifier_follows_its_definition(window, floor, threshold):
    residuals = np.random.default_rng(0).standard_cauchy(300)
    padded = np.pad(abs(residuals), window // 2, "symmetric")
    expected = [
        abs(residual) > max(threshold * 1.4826 * np.median(padded[i : i + window]), floor)
        for i, residual in enumerate(residuals)
    ]
    assert 5 < sum(expected) < 100
    assert hampel(residuals, window, floor, threshold).tolist() == expected


@given(
    st.sets(st.integers(0, 239), max_size=4),
    st.sampled_from([-999, 5, 1e300]),
    st.sampled_from([1e-200, -3, 1e6]),
)
def test_outliers_are_left_out_in_any_place_and_unit(rows, value, unit):
    time, signal = pulses(4)
    signal[list(rows)] = value
    clean = preprocess(time, unit * signal)
    assert clean.outliers.tolist() == time[sorted(rows)].tolist()
    assert clean.time.tolist() == np.delete(time, list(rows)).tolist()
    assert (clean.signal.min(), clean.signal.max()) == pytest.approx((-2, 2))
    restored = (clean.offset + clean.scale * clean.signal) / unit
    assert restored == pytest.approx(np.delete(signal, list(rows)))


def test_a_burst_of_three_symbols_and_a_sample_as_high_as_a_pulse_are_outliers():
    time, signal = pulses(20)
    signal[400:460] = -999
    signal[900] += 1
    assert preprocess(time, signal).outliers.tolist() == time[[*range(400, 460), 900]].tolist()


@pytest.mark.parametrize("value", [-9, 9999, 9.9e37])
@pytest.mark.parametrize("where", ["for long", "at the end"])
def test_an_overload_value_is_left_out_however_long(where, value):
    time, signal = pulses(8)
    places = {
        "for long": abs(time - 30) < 20,
        "at the end": time > 50,
    }
    clean = preprocess(time, np.where(places[where], value, signal))
    assert clean.outliers.tolist() == time[places[where]].tolist()


@pytest.mark.parametrize("value", [-9, 9999])
@pytest.mark.parametrize("starts", [[10], [3, 15, 22, 33, 41, 52]], ids=["once", "six times"])
@pytest.mark.parametrize("stray", [None, 0.3, 0.8, 1.2, -1])
def test_an_overload_may_return_and_have_stray_samples_beside_it(value, starts, stray):
    time, signal = pulses(8)
    rows = 8 * np.array(starts)[:, None] + np.arange(200 // len(starts))
    signal[rows] = value
    if stray:
        signal[rows[:, [0, -1]]] *= stray + np.random.default_rng(0).normal(0, 0.01, (len(rows), 2))
    assert preprocess(time, signal).outliers.tolist() == time[rows.ravel()].tolist()


def converted(samples, tail, low=300, high=800):
    """200 symbols of pulses that decay over `tail` symbols, in counts from `low` to `high`."""
    rng, time = np.random.default_rng(0), np.arange(-10 * samples, 200 * samples) / samples
    age = (time[:, None] - np.arange(200)).clip(0)
    bits = np.append(PILOTS, rng.integers(0, 2, 180))
    level = ((1 - np.exp(-age / 0.4)) * np.exp(-age / tail)) @ bits
    return time, low + (high - low) * level / level.max(), rng.normal(0, 10, time.size)


@pytest.mark.parametrize("rail", [0, 1023])
@pytest.mark.parametrize(("samples", "tail"), [(2, 0.6), (5, 0.6), (5, 3), (20, 1)])
def test_the_rail_of_a_converter_is_an_overload(rail, samples, tail):
    time, level, noise = converted(samples, tail)
    is_stuck = (abs(time - 94) < 4) | (abs(time - 150) < 10)
    clean = preprocess(time, np.where(is_stuck, rail, (level + noise).round()))
    assert clean.outliers.tolist() == time[is_stuck].tolist()


def test_a_jump_tells_a_short_rail_that_the_signal_nearly_reaches():
    time, level, noise = converted(5, 3, 100, 990)
    is_stuck = abs(time - 94) < 1.5
    clean = preprocess(time, np.where(is_stuck, 1023, (level + noise).round()))
    assert clean.outliers.tolist() == time[is_stuck].tolist()


@pytest.mark.parametrize("samples", [2, 5, 20])
def test_smooth_saturation_and_a_rest_at_zero_are_no_overloads(samples):
    time, level, noise = converted(samples, 6, 0, 1000)
    swell = 800 * np.exp(-(((time - 120) / 6) ** 2))
    saturated = (level + swell + noise).round().clip(max=1023)
    assert (saturated == 1023).sum() > 3 * samples
    counts = np.random.default_rng(0).poisson(level / 100)
    for signal in (saturated, level, (1000 * level / (level + 1000)).round(), counts):
        assert not preprocessing._overloads(time, signal, [PILOTS]).any()


@pytest.mark.parametrize("duty", [0.3, 1])
@pytest.mark.parametrize("overload", [0, 80], ids=["alone", "beside an overload"])
def test_a_clipped_level_is_kept_though_only_the_pilots_reach_it(duty, overload):
    time = np.arange(2400) / 8
    is_on = np.pad(PILOTS, (0, 280)).repeat(8) & (time % 1 < duty)
    signal = np.where(is_on, 1023, 100 + 5 * np.sin(2 * time))  # the hum looks like pulses
    signal[1000 : 1000 + overload] = 9999
    assert preprocess(time, signal).outliers.tolist() == time[signal == 9999].tolist()


def test_a_level_of_the_keying_is_no_overload():
    rng, time = np.random.default_rng(0), np.arange(480) / 8
    ones, noise = rng.integers(0, 2, 60).repeat(8), rng.normal(0, 1, time.size)
    from_zero = ones * (100 + time / 5 + noise)
    to_full_scale = np.where(ones & (time % 1 < 0.4), 1023, 10 + noise)
    over_a_drift = np.where(ones & (time % 1 < 0.4), 1023, 100 + time / 4 + noise)
    assert preprocess(time, over_a_drift).outliers.size == 0
    assert preprocess(time, from_zero).outliers.size == 0
    assert preprocess(time, to_full_scale).outliers.size == 0


@pytest.mark.parametrize("noise", [0, 0.02, 0.5])
@pytest.mark.parametrize(("samples", "width"), [(2, 0.1), (4, 0.3), (50, 0.02), (10, 2)])
def test_pulses_and_noise_are_no_outliers(samples, width, noise):
    assert preprocess(*pulses(samples, width, noise)).outliers.size == 0


def test_the_pulses_of_a_short_transmission_are_no_outliers():
    time = np.arange(400) / 4
    signal = np.random.default_rng(0).normal(0, 0.02, time.size)
    signal[[200, 204, 212]] += 1
    assert preprocess(time, signal).outliers.size == 3
    assert preprocess(time, signal, active=4).outliers.size == 0


def test_frequent_outliers_are_found_where_they_are_shorter_than_any_pulse():
    time, signal = pulses(20)
    signal[5::13] = -999
    assert preprocess(time, signal, pulse=0.5).outliers.tolist() == time[5::13].tolist()


def test_samples_that_share_a_time_or_a_bin_are_averaged():
    clean = preprocess(np.array([0.1, 0.1, 0.1, 0.3, 0.5, 2.2]), np.array([0, 1, 2, 3, 5, 2.0]))
    assert clean.time.tolist() == [0.1, 0.3, 0.5, 2.2]
    assert clean.step == pytest.approx(0.2)
    time, signal = clean.averaged(first=0.2, width=0.5)
    assert time == pytest.approx([0.1, 0.4, 2.2])
    assert clean.offset + clean.scale * signal == pytest.approx([1, 4, 2])


def test_resampling_takes_the_mean_of_the_line_through_the_samples():
    clean = preprocess(np.array([0.0, 1, 2]), np.array([0.0, 4, 0]))
    means = clean.offset + clean.scale * clean.resampled(np.array([0, 0.25, 0.5, 1.5, 2]))
    assert means == pytest.approx([0.5, 1.5, 3, 1])


def test_the_first_outliers_are_named_and_the_rest_counted():
    assert outlier_note(np.array([2.5])) == "Left out an outlier at 2.5 s."
    assert outlier_note(np.arange(7.0)) == "Left out outliers at 0, 1, 2, 3, 4 s and 2 more."
