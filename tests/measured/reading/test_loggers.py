"""What meters and loggers do to times and readings is undone, with a note, or refused."""

import decimal
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from analytic import InputError, InputWarning
from particlesim import load_result, read_recording
from particlesim.measured.recording import on_clock

FILES = Path(__file__).parent / "files"
PULSE = [0.1, 0.2, 0.9, 1.6, 1.1, 0.5, 0.2, 0.1]
HALVES = np.arange(8) / 2


def table(header, *times):
    return f"{header}\n" + "".join(f"{time},{i * i}\n" for i, time in enumerate(times))


def near(seconds):
    return pytest.approx(list(seconds), abs=1e-9, rel=0)


@pytest.mark.parametrize(
    ("name", "time", "signal", "note"),
    [
        ("scope_times_and_increment.csv", HALVES - 1, PULSE, ""),
        ("millimolar.csv", range(8), PULSE, "'signal' as the signal"),
        ("meter_fractional_seconds.csv", [0, 1.25, 2.5, 3.75, 4, 5.25, 6.5, 7.75], PULSE, "0.1 s"),
        ("appended_segments.lvm", [*HALVES, *(HALVES + 10)], 2 * PULSE, "Date and Time"),
        ("overload_number.csv", [0, 1, 3, 4, 5, 6, 7], PULSE[:2] + PULSE[3:], "1 row with an over"),
        ("overload.csv", [0, 1, 3, 5, 7], [0.1, 0.2, 1.6, 0.5, 0.1], "3 rows with an overload"),
        ("shared_stamps.csv", np.arange(16) / 4, 2 * PULSE, "spread evenly over 1 s"),
        ("counter_wraps.csv", 4293.467296 + HALVES, PULSE, "32-bit"),
        ("days_with_a_dot.csv", 3600 * (23 + HALVES[:4]), PULSE[:4], "elapsed"),
    ],
)
def test_sample_files(name, time, signal, note):
    recording = read_recording(FILES / name)
    assert (recording.time.tolist(), recording.signal.tolist()) == (near(time), signal)
    assert recording.distance is None
    assert note in " ".join(recording.notes)


def test_siemens_are_no_time():
    with pytest.raises(InputError, match=r"no column looks like the time.*--time-column"):
        read_recording(FILES / "millisiemens.csv")
    recording = read_recording(FILES / "millisiemens.csv", time_column="sample", time_unit="s")
    assert recording.time.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("label", ["G (µS)", "G [S]", "G_mS", "mS", "L (H)"])
def test_a_unit_keeps_its_case(read, label):
    with pytest.raises(InputError, match="--time-column"):
        read(table(f"{label},signal", 1, 2, 3))


@pytest.mark.parametrize("label", ["Time (mS)", "TIME (MS)", "Runtime (mS)"])
def test_a_time_may_have_its_unit_in_any_case(read, label):
    assert read(table(f"{label},signal", 1, 2, 3)).time.tolist() == [0.001, 0.002, 0.003]


def test_a_unit_in_capitals_may_be_either(read):
    content = (FILES / "millimolar.csv").read_text().upper()
    with pytest.warns(InputWarning, match="in mm.*as mM if it is no distance"):
        assert read(content).distance[0] == 0.005
    with warnings.catch_warnings(action="error"):
        assert read(content.replace("MM", "mM")).distance is None
        assert read(content.replace("MM", "mm")).distance[0] == 0.005


def test_channels_are_named_above_their_units(read):
    with pytest.raises(InputError, match="signal: 'CH1', 'CH2'"):
        read_recording(FILES / "scope_blank_corner.csv")
    recording = read_recording(FILES / "scope_blank_corner.csv", signal_column="CH2")
    assert recording.time.tolist() == HALVES.tolist()
    assert recording.signal.tolist() == [2 * y for y in PULSE]


@pytest.mark.parametrize(
    ("below", "xs", "time"),
    [
        ("s,Volt,-4,2", (-4, -2, 0), [-4, -2, 0]),
        (",Volt,-1,1", (-1, 0, 1), [-1, 0, 1]),
        ("ms,Volt,0,0.002", (0, 2, 4), [0, 0.002, 0.004]),
        ("s,Volt,-1,0.5", (0, 1, 2), [-1, -0.5, 0]),
        ("Sequence,Volt,1,1", (1, 2, 3), [2, 3, 4]),
    ],
)
def test_x_holds_times_or_numbers(read, below, xs, time):
    assert read(table(f"X,CH1,Start,Increment\n{below}", *xs)).time.tolist() == time


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("time,ms,y", ("10:00:00,750", "10:00:01,0", "10:00:01,500")),
        ("Seconds,Fractional Seconds,y", ("1735689600,.75", "1735689601,0", "1735689601,.5")),
        ("timestamp (ms),y", (1735689600100, 1735689600350, 1735689600850)),
        ("time (s),y", (1735689600.1, 1735689600.35, 1735689600.85)),
    ],
)
def test_parts_of_a_second(read, header, times):
    assert read(table(header, *times)).time.tolist() == near([0, 0.25, 0.75])


def test_unix_times_are_fitted_from_the_first_sample(cli):
    assert cli("fit", "tracer-column", str(FILES / "unix_times.csv"), "--out", "f")[0] == 0
    result = load_result("f")
    assert "Time 0 is 1735689600" in " ".join(result.notes)
    assert result.tables["fit"]["time"].max() == 1200


def test_the_advice_on_unix_times_works(read):
    seconds = [1735689600, 1735689601, 1735689602]
    assert read(table("time (s),y", *seconds)).origin.isoformat() == "2025-01-01T00:00:00+00:00"
    assert read(table("elapsed (s),y", *seconds)).time.tolist() == seconds
    with pytest.warns(InputWarning, match=r'label the column "time \(ms\)"'):
        read(table("time (s),y", *(1000 * s for s in seconds)))
    assert read(table("time (ms),y", *(1000 * s for s in seconds))).time.tolist() == [0, 1, 2]


@pytest.mark.parametrize("cell", ["-9.9E+37", "+9.91000000E+37", "OL", "Overload", "ovf", "-inf"])
def test_overload_values(read, cell):
    recording = read(f"t (s),y\n0,{cell}\n1,1e37\n2,37\n3,{cell}\n4,5\n")
    assert recording.signal.tolist() == [1e37, 37, 5]
    assert recording.notes == ("Left out 2 rows with an overload value, first on line 2.",)


def test_samples_that_share_a_minute(read):
    recording = read(table("time (hh:mm),y", "9:00", "9:00", "9:01", "9:01"))
    assert recording.time.tolist() == [0, 30, 60, 90]


def test_a_recording_may_start_and_end_within_a_second(read):
    stamps = 2 * [0] + 4 * [1] + 4 * [2] + [3]
    assert read(table("t (s),y", *stamps)).time.tolist() == near(0.5 + np.arange(11) / 4)
    backwards = read(table("t (s),y", *reversed(stamps)))
    assert backwards.time.tolist() == near(0.5 + np.arange(11) / 4)
    assert backwards.signal.tolist() == [i * i for i in reversed(range(11))]


@pytest.mark.parametrize(
    "content",
    [
        table("t (s),y", 0, 0, 30, 30, 60, 60),
        table("time,y", "9:00:00", "9:00:00", "9:01:00", "9:01:00"),
        table("t (s),sensor,signal", "0,A", "0,B", "1,A", "1,B", "2,A", "2,B"),
    ],
)
def test_replicates_and_sensors_that_take_turns_are_not_spread(read, content):
    with pytest.raises(InputError, match="the same time"):
        read(content)


def test_a_counter_that_wraps_is_told_from_one_that_is_reset(read):
    counts = 1000 * np.arange(150)
    assert read(table("millis,y", *counts % 2**16)).time.tolist() == list(range(150))
    signed = (2**31 - 1500 + counts[:4]).astype(np.int32)
    assert np.diff(read(table("millis,y", *signed)).time).tolist() == pytest.approx([1, 1, 1])
    with pytest.raises(InputError, match="out of order"):
        read(table("millis,y", *counts % 60_000))


def labview(step):
    return (
        f"LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\nChannels\t1\nX0\t100.5\n"
        f"Delta_X\t{step}\n***End_of_Header***\nX_Value\tV\n\t1\n\t2\n\t3\n"
    )


def test_a_delta_x_of_one_may_be_a_placeholder(read):
    with pytest.warns(InputWarning, match="Delta_X is 1.*correct Delta_X"):
        read(labview("1.000000"))
    with warnings.catch_warnings(action="error"), decimal.localcontext(prec=2):
        assert read(labview("0.25")).time.tolist() == [100.5, 100.75, 101]


@pytest.mark.parametrize(
    "style", ["0.0 s", "0 ms", "#,##0.00 s", r"0.0\ s", '0.0 "s"', "General s"]
)
def test_a_unit_in_a_number_format_makes_no_time_of_day(tmp_path, style):
    book = openpyxl.Workbook()
    book.active.append(["time (s)", "signal"])
    for row, time in enumerate([0, 0.5, 2], 2):
        for column in (1, 2):
            book.active.cell(row, column, time).number_format = style
    book.save(tmp_path / "book.xlsx")
    recording = read_recording(tmp_path / "book.xlsx")
    assert recording.time.tolist() == recording.signal.tolist() == [0, 0.5, 2]


@pytest.mark.parametrize("row", ["{0} min,{0}", "{0}min,{0},7"])
def test_the_advice_on_units_in_cells_works(read, row):
    lines = "".join(row.format(i) + "\n" for i in (1, 2, 3))
    header = "time,signal" + ",other" * (row.count(",") - 1) + "\n"
    with pytest.raises(InputError, match=r'has a unit.*plain numbers.*label with "\(min\)"'):
        read(header + lines)
    mended = read(header.replace("time", "time (min)") + lines.replace("min", ""))
    assert mended.time.tolist() == [60, 120, 180]


def test_a_row_of_dashes_is_no_header(read):
    assert read(table("millis,y\n-,-", 1000, 2000, 3000)).time.tolist() == [1, 2, 3]


def test_an_overload_keeps_its_share_of_a_second(read):
    values = [0, 1, 2, 3, "OL", "1E+38", "0L", 7, 8, 9, 10, 11]
    rows = "".join(f"10:00:0{i // 4},{value}\n" for i, value in enumerate(values))
    recording = read("time,value\n" + rows)
    assert recording.time.tolist() == near(recording.signal / 4)


def test_lines_that_reach_a_serial_monitor_together_share_a_stamp(read):
    stamps = ["00.100", "00.203", "00.398", "00.398", "00.501"]
    recording = read("".join(f"10:00:{stamp} -> {i}\n" for i, stamp in enumerate(stamps)))
    assert recording.signal.tolist() == [0, 1, 2, 3, 4]
    assert recording.time.tolist() == near([0, 0.103, 0.298, 0.2985, 0.401])
    assert "spread evenly over 0.001 s" in recording.notes[-1]


@pytest.mark.parametrize("label", ["unix_time", "epoch", "UnixTime", "Unix timestamp"])
@pytest.mark.parametrize("per_second", [1, 1000])
def test_a_unix_label_needs_no_unit(read, label, per_second):
    recording = read(table(f"{label},V", *(per_second * (1_700_000_000 + i) for i in (0, 1, 3))))
    assert recording.time.tolist() == [0, 1, 3]
    assert recording.origin.timestamp() == 1_700_000_000


def test_an_epoch_may_be_a_mere_count(read):
    assert read("seconds,epoch\n0,4\n1,6\n3,5\n").signal.tolist() == [4, 6, 5]
    with pytest.raises(InputError, match="no known time unit"):
        read(table("epoch,V", 1, 2, 3))


def test_metres_in_a_header_of_capitals(read):
    with pytest.warns(InputWarning, match="read as the distance, in m"):
        recording = read("T (S),D (M),V\n0,0.1,1\n1,0.1,4\n2,0.1,2\n")
    assert recording.distance.tolist() == [0.1] * 3


def test_a_start_may_be_a_unix_time(read):
    recording = read(table("time (s),V", *range(1_700_000_000, 1_700_000_008)))
    assert (on_clock(recording, 1_700_000_002.5), on_clock(recording, 2.5)) == (2.5, 2.5)


def test_the_unit_that_is_suggested_for_unix_milliseconds_is_ms(read):
    with pytest.raises(InputError, match="such as --time-unit ms"):
        read(table("timestamp,V", *range(1_700_000_000_000, 1_700_000_004_000, 500)))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Time (s),Value,Unit", "{t},{value},{unit}"),
        ("Reading,Unit,Relative Time (s)", "{value},{unit},{t}"),
        ("Time (s),Units,Value", "{t},{unit},{value}"),
        ("Time (s),Value,Mode,Unit", "{t},{value},auto,{unit}"),
        ("Booting", "10:00:0{t}.000 -> {value} {unit}"),
    ],
)
@pytest.mark.parametrize(
    ("small", "large"), [("mV", "V"), ("mVDC", "VDC"), ("kΩ", "MΩ"), ("µS/cm", "mS/cm")]
)
def test_a_meter_that_changes_its_range_is_converted(read, header, row, small, large):
    cells = [(980.5, small), (1.25, large), (1.5, large), (990.5, small)]
    rows = [row.format(t=t, value=value, unit=unit) for t, (value, unit) in enumerate(cells)]
    recording = read("\n".join([header, *rows, ""]))
    assert recording.signal == near([980.5, 1250, 1500, 990.5])
    assert f"Converted the signal from {large} to {small}." in recording.notes


def test_a_column_of_units_belongs_to_one_column_of_readings(read):
    text = "t (s),a,Unit 1,b,Unit 2,c\n0,900,mV,2,A,7\n1,1,V,3,A,8\n2,2,V,900,mA,9\n"
    signals = [read(text, signal_column=name).signal for name in "abc"]
    assert signals == [near([900, 1000, 2000]), near([2, 3, 0.9]), near([7, 8, 9])]


@pytest.mark.parametrize("units", [("V", "Ohm"), ("°C", "°F"), ("V", "MV"), ("m2", "mm2"), "AB"])
def test_units_that_cannot_be_converted_are_warned_of(read, units):
    with pytest.warns(InputWarning, match=r"on line 4 cannot be converted.*values in one unit"):
        recording = read("t (s),value,unit\n0,1,{0}\n1,2,{0}\n2,3,{1}\n".format(*units))
    assert recording.signal.tolist() == [1, 2, 3]


@pytest.mark.parametrize("units", [("V", "volt"), ("V", "v"), ("V", ""), ("1", "2")])
def test_one_unit_in_two_spellings_changes_nothing(read, units):
    text = "t (s),signal,unit\n0,1,{0}\n1,2,{0}\n2,3,{1}\n".format(*units)
    assert read(text).signal.tolist() == [1, 2, 3]


@pytest.mark.parametrize("label", ["Time", "Uhrzeit", "time (hh:mm:ss:ms)"])
@pytest.mark.parametrize("date", ["", "03/04/2025 "])
def test_milliseconds_may_follow_a_colon(read, label, date):
    times = (f"{date}23:58:{end}" for end in ("30:000", "30:400", "31:050"))
    assert read(table(f"{label},value", *times)).time == near([0, 0.4, 1.05])


def test_a_time_of_no_known_unit_is_offered_the_choices(read):
    for header in ("", "Relative Time,value"):
        with pytest.raises(InputError, match="--time-unit, one of us, ms, s, min or h,"):
            read(table(header, 0, 400, 800))
