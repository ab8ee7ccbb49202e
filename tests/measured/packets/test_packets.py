"""Several packets in one recording: the detector, the whole decoder, its file and its command."""

import itertools
import json
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import cholesky_banded
from scipy.signal import lfilter
from scipy.special import logsumexp

from analytic import InputError, InputWarning
from particlesim import Recording, decode_packets, draw, load_result, read_recording
from particlesim.measured.packets.acquisition import Acquisition
from particlesim.measured.packets.alignment import with_best_messages, without_slips
from particlesim.measured.packets.banded import inverse_band, overlaps
from particlesim.measured.packets.bins import binned
from particlesim.measured.packets.detection import detect
from particlesim.measured.packets.plan import read_plan

from helpers import ROOT, outside_data

SLOT = 0.5
NEAR = {"start": 5.0, "preamble": "110100101100", "alphabet": ["10100110", "01011001"]}
FAR = {"start": 21.2, "preamble": "100111001010", "alphabet": ["11001010", "00110101"]}
FOUR = FAR | {"alphabet": ["11000000", "00110000", "00001100", "00000011"]}


def simulate(packets, travels, *, symbols=24, gains=(1, 0.7), stretch=1.0, noise=0.02):
    """Drift and diffusion, four samples a slot. Gives the recording, its plan and the symbols."""
    rng, plan, sent = np.random.default_rng(1), [], []
    time = np.arange(0, 90 + 4 * symbols, SLOT / 4)
    signal = rng.normal(0, noise, time.size)
    for packet, travel, gain in zip(packets, travels, gains, strict=False):
        preamble = "".join(4 * slot for slot in packet["preamble"])
        plan.append(packet | {"preamble": preamble, "symbols": symbols})
        sent.append(rng.integers(0, len(packet["alphabet"]), symbols))
        slots = preamble + "".join(packet["alphabet"][word] for word in sent[-1])
        pumped = stretch * np.flatnonzero([slot == "1" for slot in slots])
        age = np.maximum((time[:, None] - packet["start"]) / SLOT - pumped, 1e-9)
        signal += gain * (np.exp(-4 * (age - travel) ** 2 / age) / age**0.5).sum(axis=1)
    return Recording(time=time, signal=signal), {"slot": SLOT, "packets": plan}, sent


def write_files(folder, recording, plan, sent):
    rows = np.column_stack([recording.time, recording.signal])
    np.savetxt(folder / "r.csv", rows, "%.6g", ",", header="time (s),signal", comments="")
    lines = [f'slot = "{plan["slot"]} s"']
    for packet in plan["packets"]:
        keys = packet | {"start": f"{packet['start']} s"}
        lines += ["[[packets]]", *(f"{key} = {json.dumps(keys[key])}" for key in keys)]
    (folder / "p.toml").write_text("\n".join(lines))
    (folder / "sent.txt").write_text("".join("".join(map(str, each)) + "\n" for each in sent))


@given(st.integers(0, 2**32), st.integers(1, 12), st.integers(1, 6))
def test_banded_algebra_equals_dense(seed, count, length):
    rng = np.random.default_rng(seed)
    rows, firsts = rng.normal(size=(count, length)), np.sort(rng.integers(0, 15, count))
    dense = np.array([np.pad(r, (f, 15 - f)) for r, f in zip(rows, firsts, strict=True)])
    band = overlaps(rows, firsts)
    band[0] += 1
    inverse = np.linalg.inv(dense @ dense.T + np.eye(count))
    for k, diagonal in enumerate(inverse_band(cholesky_banded(band, lower=True))):
        assert diagonal[: count - k] == pytest.approx(np.diagonal(inverse, k), abs=1e-9)


def test_probabilities_and_evidence_match_a_sum_over_all_messages():
    recording, plan, _ = simulate([NEAR, FOUR | {"start": 6.0}], [3, 5], symbols=3, noise=0.6)
    plan = read_plan(plan)
    model, (near, far) = (
        next(Acquisition(binned(recording, plan), plan).first_models()),
        plan.packets,
    )
    messages, scores = np.array(list(itertools.product(*[range(2)] * 3, *[range(4)] * 3))), []
    for words in messages:
        parts = (near, words[:3]), (far, words[3:])
        pumpings = [np.append(p.preamble, p.alphabet[chosen]) for p, chosen in parts]
        scores.append(-(model.noise.whitened(model.residual(pumpings)) ** 2).sum() / 2)
    weights, belief = np.exp(scores - logsumexp(scores)), detect(model, 12)
    exact = np.array([np.bincount(column, weights, 4) for column in messages.T])
    assert exact.max(axis=1).min() < 0.9  # some symbols are uncertain
    assert belief.probabilities[0] == pytest.approx(exact[:3, :2], abs=0.08)
    assert belief.probabilities[1] == pytest.approx(exact[3:], abs=0.08)
    assert belief.evidence == pytest.approx(logsumexp(scores) - np.log(len(scores)), abs=0.3)


@pytest.mark.parametrize(
    ("travels", "options"),
    [((4, 40), {"stretch": 1.008}), ((9, 3), {"gains": (-500, -300), "noise": 0})],
    ids=["a late pulse and a slow clock", "a falling sensor without noise"],
)
def test_overlapping_packets_are_read(travels, options):
    recording, plan, sent = simulate([NEAR, FAR], travels, **options)
    found = decode_packets(recording, plan)
    assert np.array_equal(found.bits, sent)
    assert found.warnings == ()
    assert found.tables["packets"]["peak_delay"].tolist() == pytest.approx(
        SLOT * np.array(travels), abs=1.2 * SLOT
    )


def long_packets(seed, symbols):
    """Two, sampled once a slot on a steady clock. Gives the recording, its plan and the bits."""
    rng, slots = np.random.default_rng(seed), np.arange(1, 8 * symbols + 131)
    signal, plan, sent = rng.normal(0, 0.05, slots.size), [], []
    for packet, start, travel in (NEAR, 10, 3), (FAR, 45, 8):
        preamble = "".join(4 * slot for slot in packet["preamble"])
        sent.append(rng.integers(0, 2, symbols))
        pumped = start * "0" + preamble + "".join(packet["alphabet"][bit] for bit in sent[-1])
        pulse = np.exp(-4 * (slots - travel) ** 2 / slots) / slots**0.5
        signal += np.convolve(list(map(int, pumped)), pulse)[: slots.size]
        plan.append(packet | {"start": start, "preamble": preamble, "symbols": symbols})
    return Recording(time=slots, signal=signal), {"slot": 1, "packets": plan}, sent


def test_long_packets_keep_their_clock():
    recording, plan, sent = long_packets(7, 290)
    found = decode_packets(recording, plan)
    assert np.array_equal(found.bits, sent)
    assert found.warnings == ()


@pytest.mark.parametrize(("seed", "ramp"), [(15, 0.2), (12, -0.5)])
def test_a_long_packet_is_decoded_on_a_drifting_baseline(seed, ramp):
    preamble, words = "110100101100111000101101", ["1100", "0011"]
    sent = np.random.default_rng(seed).integers(0, 2, 250)
    slots = "0" * 12 + preamble + "".join(words[bit] for bit in sent) + "0" * 20
    signal = lfilter([0.15], [1, -0.85], np.repeat([float(slot) for slot in slots], 4))
    signal += np.random.default_rng(seed).normal(0, 0.02, signal.size)
    signal += np.linspace(0, ramp, signal.size)
    packet = {"start": 10, "preamble": preamble, "alphabet": words, "symbols": sent.size}
    recording = Recording(time=np.arange(signal.size) / 4, signal=signal)
    found = decode_packets(recording, {"slot": 1, "packets": [packet]})
    assert np.array_equal(found.bits[0], sent) and found.warnings == ()


def long_tailed(seed, packets, symbols):
    """Pulses that fall as t^-1.5, sampled once a slot on a clock that is 100 ppm off."""
    rng, slots = np.random.default_rng(seed), np.arange(1, 8 * symbols + 171)
    signal, plan, sent = rng.normal(0, 0.1, slots.size), [], []
    for packet, start, peak in zip(packets, (20, 57), (2, 3.5), strict=False):
        preamble = "".join(4 * slot for slot in packet["preamble"])
        sent.append(rng.integers(0, 2, symbols))
        pumped = start * "0" + preamble + "".join(packet["alphabet"][bit] for bit in sent[-1])
        pulse = (slots[:150] / peak) ** -1.5 * np.exp(1.5 - 1.5 * peak / slots[:150])
        signal += np.convolve(list(map(int, pumped)), pulse)[: slots.size]
        plan.append(packet | {"start": start, "preamble": preamble, "symbols": symbols})
    return Recording(time=1.0001 * slots, signal=signal), {"slot": 1, "packets": plan}, sent


@pytest.mark.parametrize("packets", [[NEAR], [NEAR, FAR]], ids=["one", "two"])
def test_long_packets_with_a_long_tail_are_neither_inverted_nor_lost(packets):
    recording, plan, sent = long_tailed(0, packets, 2000)
    found = decode_packets(recording, plan)
    assert np.array_equal(found.bits, sent) and found.warnings == ()


def test_a_long_packet_that_was_never_sent_is_lost():
    recording, plan, _ = long_tailed(0, [NEAR], 200)
    plan["packets"] = long_tailed(0, [NEAR, FAR], 200)[1]["packets"]
    with pytest.warns(InputWarning, match="Packet 2 is lost"):
        assert decode_packets(recording, plan).tables["packets"]["lost"].tolist() == [False, True]


def test_the_first_pulses_of_long_packets_are_those_of_their_preambles():
    recording, plan, _ = long_packets(3, 1500)
    plan = read_plan(plan)
    model = next(Acquisition(binned(recording, plan), plan, by_openings=True).first_models())
    assert [each.pulse.peak / 2 for each in model.channels] == pytest.approx([2, 7], abs=1.2)


def test_a_track_that_slips_is_put_back_on_the_shared_clock():
    recording, plan, _ = long_packets(0, 290)
    plan = read_plan(plan)
    model = next(Acquisition(binned(recording, plan), plan, by_openings=True).first_models())
    channels = [replace(each, track=each.track.stretched(1e-3)) for each in model.channels]
    model, track = replace(model, channels=tuple(channels)), channels[0].track
    assert without_slips(model) is None
    slipped = replace(track, knots=track.knots + np.outer([2, 0], track.knot_slots > 1500))
    mended = without_slips(model.with_channel(0, replace(channels[0], track=slipped)))
    assert mended.channels[0].track.positions == pytest.approx(track.positions)


def test_packets_that_take_each_others_pulse_are_decoded_from_another_start():
    case = runpy.run_path(ROOT / "scripts/packet_errors.py")["simulated"](1014, "together")
    found = decode_packets(case.recording, case.packets)
    assert np.array_equal(found.bits, case.sent)
    assert found.warnings == ()


def test_a_pumps_surge_is_not_taken_for_the_pulse():
    pulses, plan, _ = simulate([NEAR], [10])
    surges, _, sent = simulate([NEAR], [1], gains=(0.5,))  # with the same seed, the same symbols
    found = decode_packets(Recording(time=pulses.time, signal=pulses.signal + surges.signal), plan)
    assert np.array_equal(found.bits, sent)
    assert found.tables["packets"]["peak_delay"][0] == pytest.approx(10 * SLOT, abs=1.2 * SLOT)


@pytest.mark.parametrize("stride", [1, 4], ids=["four samples a slot", "one"])
def test_an_outlier_is_left_out_and_named(stride):
    recording, plan, sent = simulate([NEAR, FAR], [3, 7], symbols=12)
    time, signal = recording.time[::stride], recording.signal[::stride]
    with pytest.warns(InputWarning, match="outlier"):
        found = decode_packets(
            Recording(time=time, signal=np.where(time == 60, -999, signal)), plan
        )
    assert np.array_equal(found.bits, sent)
    assert found.warnings == ("Left out an outlier at 60 s.",)


@pytest.mark.parametrize("rail", [9999, 2.2])
def test_an_overload_costs_only_the_bits_that_it_covers(rail):
    recording, plan, (sent,) = simulate([NEAR], [3])
    word = (recording.time - 5 - SLOT * (48 + 1)) / (8 * SLOT)
    signal = np.where((word > 10) & (word < 16.2), rail, recording.signal)
    with pytest.warns(InputWarning, match="lacks 6 of packet 1's symbols|Left out outliers"):
        found = decode_packets(Recording(time=recording.time, signal=signal), plan)
    assert set(np.flatnonzero(found.bits[0] != sent)) <= set(range(10, 17))
    assert found.probabilities[0][10:16] == pytest.approx(0.5, abs=0.051)
    assert len(found.warnings) == 2


def test_an_overload_that_returns_costs_only_the_bits_that_it_covers():
    recording, plan, (sent,) = simulate([NEAR], [3], symbols=40)
    word, signal = (recording.time - 5 - SLOT * (48 + 1)) / (8 * SLOT), recording.signal.copy()
    firsts = np.array([3, 10, 17, 25, 33])
    for first in firsts:
        rows = np.flatnonzero((first < word) & (word < first + 2.2))
        signal[rows] = [4000 + first, *[9999] * (rows.size - 1)]
    with pytest.warns(InputWarning, match="lacks 10 of packet 1's symbols|Left out outliers"):
        found = decode_packets(Recording(time=recording.time, signal=signal), plan)
    covered = (firsts[:, None] + np.arange(3)).ravel()
    assert np.delete(found.bits[0], covered).tolist() == np.delete(sent, covered).tolist()


def test_a_glitch_within_the_signals_range_gets_only_a_note():
    recording, plan, sent = simulate([NEAR], [3], symbols=12)
    time, signal = recording.time, recording.signal.copy()
    signal[time == 60] = -0.5
    found = decode_packets(Recording(time=time, signal=signal), plan)
    assert np.array_equal(found.bits, sent)
    assert (found.notes, found.warnings) == (("Left out an outlier at 60 s.",), ())


@pytest.mark.parametrize(
    ("preamble", "words", "symbols", "pulses"),
    [
        ("10000100", np.eye(16, dtype=int), 3, [0, 5, 11, 33, 47]),
        ("1000000010000100", ["0000", "1000"], 40, [0, 8, 13]),
    ],
    ids=["a short packet", "data that pump nothing"],
)
def test_sparse_pulses_are_no_outliers(preamble, words, symbols, pulses):
    packet = {"start": 50, "preamble": preamble, "alphabet": words, "symbols": symbols}
    signal = np.random.default_rng(0).normal(0, 0.01, 500)
    signal[np.add(pulses, 52)] += 1
    recording = Recording(time=np.arange(500), signal=signal)
    assert binned(recording, read_plan({"slot": 1, "packets": [packet]})).outliers.size == 0


def test_four_words_carry_two_gray_mapped_bits():
    recording, plan, (near, far) = simulate([NEAR, FOUR], [3, 7])
    found = decode_packets(recording, plan)
    assert np.array_equal(found.bits[0], near)
    assert np.array_equal(found.bits[1], np.array([[0, 0], [0, 1], [1, 1], [1, 0]])[far].ravel())


@pytest.mark.parametrize(("shift", "sign"), [(1, 1), (-2, -1), (0, -1)])
def test_a_shifted_or_inverted_message_is_put_right(shift, sign):
    recording, plan, (sent,) = simulate([NEAR], [9])
    plan = read_plan(plan)
    model = next(Acquisition(binned(recording, plan), plan).first_models())
    (channel,) = model.channels
    probabilities = np.roll(np.eye(2)[sent][:, ::sign], shift, axis=0)
    locked = model.with_channel(0, replace(channel, response=-channel.response))
    belief = replace(detect(locked, 1), probabilities=[probabilities])
    assert not np.array_equal(detect(locked, 4).probabilities[0].argmax(axis=1), sent)
    freed = with_best_messages(locked, belief)
    assert np.array_equal(detect(freed, 4).probabilities[0].argmax(axis=1), sent)


def test_a_weak_packet_is_warned_of_and_expects_its_errors():
    recording, plan, sent = simulate([NEAR, FAR], [3, 7], symbols=100, gains=(1, 0.5), noise=0.3)
    with pytest.warns(InputWarning, match="Packet 2 is weak"):
        found = decode_packets(recording, plan)
    packets = found.tables["packets"]
    assert (packets["weak"].tolist(), packets["lost"].any()) == ([False, True], False)
    errors, expected = (found.bits[1] != sent[1]).sum(), packets["expected_errors"][1]
    assert errors > 0
    assert errors == pytest.approx(expected, abs=3 * expected**0.5)


def test_a_packet_that_was_never_sent_is_lost():
    recording, plan, sent = simulate([NEAR, FAR], [3, 7], gains=(1, 0))
    with pytest.warns(InputWarning, match="Packet 2 is lost"):
        found = decode_packets(recording, plan)
    assert found.tables["packets"]["lost"].tolist() == [False, True]
    assert found.tables["packets"].expected_errors[1] == found.tables["packets"].bits[1] / 2
    assert np.array_equal(found.bits[0], sent[0])


def test_symbols_that_were_never_sent_are_warned_of():
    recording, plan, _ = simulate([NEAR, FAR], [3, 7])
    plan["packets"][0]["symbols"] += 3
    (warning,) = decode_packets(recording, plan).warnings
    assert "Packet 1's last word is not detected" in warning


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[packets]]\nslot = "1 s"', "above all"),
        ("[packets]\n[packets]", r"with \[\[packets\]\]"),
        ('slot="1 s"\n[[packets]]\nstart=13:05:00\npreamble=1\nalphabet=1\nsymbols=1', "of day"),
    ],
)
def test_a_slip_in_the_files_layout_is_named(tmp_path, text, message):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_plan(tmp_path / "p.toml")


def test_symbols_past_the_recordings_end_are_named():
    recording, plan, sent = simulate([NEAR], [3])
    kept = recording.time < 5 + SLOT * (48 + 20 * 8 + 2)
    with pytest.warns(InputWarning, match="lacks 4 of packet 1's symbols"):
        found = decode_packets(
            Recording(time=recording.time[kept], signal=recording.signal[kept]), plan
        )
    assert np.array_equal(found.bits[0][:20], sent[0][:20])
    assert found.probabilities[0][21:] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"symbol": 3}, "unknown key, symbol. Did you mean symbols"),
        ({"preamble": "1100x1100"}, "preamble holds 'x'"),
        ({"preamble": 11001100}, "in quotes"),
        ({"preamble": "00000000"}, "with a 1 among them"),
        ({"alphabet": ["01", "100"]}, "words of 2 and 3 slots"),
        ({"alphabet": ["01", "01"]}, "a word twice"),
        ({"alphabet": ["01", "10", "11"]}, "2, 4, 8 or 16 words, not 3"),
        ({"symbols": 0}, "whole number from 1"),
        ({"start": "3 m"}, "start"),
        ({"start": 5000}, "but the recording from 0 s"),
    ],
)
def test_a_bad_packet_is_refused_by_its_number(change, message):
    recording, plan, _ = simulate([NEAR, FAR], [3, 7], symbols=2)
    plan["packets"][1] |= change
    with pytest.raises(InputError, match=f"Packet 2.*{message}"):
        decode_packets(recording, plan)


def test_the_command_writes_a_line_for_each_packet(cli, tmp_path):
    write_files(tmp_path, *simulate([NEAR, FAR], [3, 7], symbols=12))
    command = "decode", "r.csv", "--packets", "p.toml"
    status, _, errors = cli(*command, "--truth", "sent.txt", "--out", "r")
    assert (status, "Warning" in errors) == (0, False)
    assert Path("r/bits.txt").read_text() == Path("sent.txt").read_text()
    assert load_result("r").table["errors"].tolist() == [0, 0]
    assert "Drop --pilots" in cli(*command, "--pilots", "1010")[2]
    assert "lacks --symbol-interval, --pilots, --symbols" in cli("decode", "r.csv")[2]
    Path("p.toml").write_text(Path("p.toml").read_text().replace('"0.5 s"', "0.5"))
    assert "p.toml: slot" in cli(*command)[2]


def test_a_stored_folder_opens():
    result = load_result(ROOT / "tests/stored/format-2/decode-packets")
    assert result.tables["bits"].groupby("packet").size().tolist() == [12, 12]
    assert result.tables["bits"]["symbol"].equals(result.tables["decisions"]["sent"])
    assert len(draw(result)["decoding"].axes) == 4


def test_four_transmitters_in_a_forked_tube():
    file = outside_data("packets") / "fork-salt-2.csv"
    found = decode_packets(read_recording(file), file.with_suffix(".toml"))
    sent = [list(map(int, line)) for line in file.with_suffix(".bits").read_text().split()]
    assert np.mean(np.not_equal(found.bits, sent)) <= 0.06
    assert found.warnings == ()
