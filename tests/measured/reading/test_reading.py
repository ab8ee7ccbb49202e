"""A trace reads the same however it was saved, or the message names what is unclear."""

import datetime
import os
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from analytic.inputs.errors import InputError
from particlesim.measured.reading import table, workbook
from particlesim.measured.reading.interpret import read_bits, read_recording

from helpers import outside_data

TIME, SIGNAL = [0, 0.5, 2], [-1.5, 2.4e-11, 1234]
BODY = "0,-1.5\n0.5,2.4e-11\n2,1234\n"
CLEAN = "time (s),signal\n" + BODY
ROWS = [["time (s)", "signal"], *zip(TIME, SIGNAL, strict=True)]


def stamped(*times):
    return "time;signal\n" + "".join(f"{time};{i}\n" for i, time in enumerate(times))


SAVED = {
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "code page": "Zeit [µs];Leitfähigkeit\n0;-1,5\n5e5;2,4e-11\n2e6;1234\n".encode("cp1252"),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": 'Run 3, 1/4" tube\nTime,10:30\nRate,10,Gain,2\n\n' + CLEAN,
    "comments": "# time (s),signal\n# time series, raw\n" + BODY + "# end\n",
    "units row": "time,signal\n[ms],[V]\n0,-1.5\n500,2.4e-11\n2000,1234\n",
    "slash": "Time/s,U/V\n" + BODY,
    "suffix": "t_s,y\n" + BODY,
    "unit alone": "Seconds,Volts\n" + BODY,
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "index": ",time (s),y\n0,0,-1.5\n1,0.5,2.4e-11\n2,2,1234\n",
    "quoted": '"time\n(s)","y"\n"0","-1,5"\n"0,5","2,4e-11"\n"2","1.234,0"\n',
    "spaces": "# time (s)  signal\n  0 -1,5\n0,5   2,4e-11\n2 1234\n",
    "typeset": "time (s)\ty\n0\t−1.5\n0.5\t2.4E−11\n2\t1\u202f234\n",
    "thousands": CLEAN.replace("1234", '"1,234"'),
    "missing": CLEAN + "3,\n4,NaN\n5,#N/A\n6\n",
    "footer": CLEAN + "\nMean,410\n3 rows exported\n",
    "reversed": "time (s),y\n2,1234\n0.5,2.4e-11\n0,-1.5\n",
    "repeated": CLEAN + "time (s),signal\n2,1234\n",
    "no last break": CLEAN.rstrip(),
    "workbook": {"notes": [["Run 3"]], "data": [["Title"], [], *ROWS]},
    "text cells": {"data": [ROWS[0], ["0", "-1,5"], [0.5, 2.4e-11], [" 2", 1234]]},
}


@pytest.mark.parametrize("form", SAVED)
def test_saved_forms_give_the_clean_result(read, form):
    recording = read(SAVED[form])
    assert (recording.time.tolist(), recording.signal.tolist()) == (TIME, SIGNAL)
    assert recording.distance is None


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        ("time,y\n" + BODY, "--time-unit", {"time_unit": "s"}),
        (BODY, "--time-unit", {"time_unit": "s"}),
        ("a (V),b\n" + BODY, "--time-column", {"time_column": "A", "time_unit": "s"}),
        ("t/s,a,b\n0,1,-1.5\n.5,1,2.4e-11\n2,1,1234", "'a', 'b'", {"signal_column": "b"}),
        ("t/s,a,a\n0,1,-1.5\n.5,1,2.4e-11\n2,1,1234", "several", {"signal_column": "3"}),
        ({"a": ROWS[:3], "b": ROWS}, "--sheet", {"sheet": "B"}),
    ],
)
def test_the_named_flag_settles_an_ambiguity(read, content, message, options):
    with pytest.raises(InputError, match=message):
        read(content)
    recording = read(content, **options)
    assert (recording.time.tolist(), recording.signal.tolist()) == (TIME, SIGNAL)


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_thousands_are_not_guessed(read, cell, point, comma):
    text = f"time (s);y\n0;7\n1;{cell}\n2;9\n"
    with pytest.raises(InputError, match=r"line 3 is ambiguous.*--decimal"):
        read(text)
    assert [read(text, decimal=mark).signal[1] for mark in ".,"] == [point, comma]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, {"time_unit": "ms"}, "contradicts"),
        (CLEAN, {"time_unit": "cm"}, "--time-unit cannot"),
        (CLEAN, {"signal_column": "signl"}, "Did you mean signal"),
        (CLEAN, {"decimal": ","}, "decimal mark"),
        (CLEAN, {"sheet": "a"}, "Drop --sheet"),
        (CLEAN, {"distance_unit": "cm"}, "--distance-column"),
        ("time (s),y\nms,V\n" + BODY, {}, "Keep one unit"),
        (CLEAN + "3,ERR\n4,1\n", {}, "'ERR'.*line 5"),
        (CLEAN + "paused\n4,1\n", {}, "'paused'.*line 5"),
        (CLEAN + ",7\n4,1\n", {}, "line 5"),
        (CLEAN + "#DIV/0!,7\n4,1\n", {}, "line 5"),
        ("t (s)\ty\n0\t987\n1\t1.234\n2\t990\n", {}, "ambiguous"),
        ("t (s)\ty\n0\t7\n0.5\t1,234\n2\t9\n", {}, "ambiguous"),
        (CLEAN + "inf,3\n4,1\n", {}, "line 5"),
        (CLEAN + "3,1e999\n", {}, "line 5"),
        (CLEAN + "3,1_0\n", {}, "line 5"),
        (CLEAN + "3,1,5\n", {}, "line 5 has 3 cells"),
        (CLEAN + '3,"1\n4,2\n5,3"\n', {}, "quote on line 5"),
        (CLEAN + "2,7\n", {}, "line 4 and line 5"),
        (CLEAN + "0.1,7\n0.7,8\n", {}, "out of order on line 5"),
        ("t (s),y\n0,2.1e-11\n1,2.2e-11\n2,2.4", {}, "cut off"),
        ("t (s),y\n0,1\n1,2\n", {}, "at least 3"),
        (stamped("10:00", "10:01", "10:02"), {}, "seconds or minutes"),
        (stamped("1/2/24 23:00", "2/2/24 0:00", "2/2/24 1:00"), {}, "day and month"),
        ({"a": [*ROWS, [3, datetime.date(2024, 5, 1)]]}, {}, "row 5"),
        ("", {}, "table is empty"),
        (b"\xd0\xcf\x11\xe0\0\0", {}, "xls"),
        (b"PK\x03\x04cut", {}, "damaged"),
        (bytes(range(256)), {}, "not a text file"),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    "times",
    [
        ("0:00:00", "0:00:00,5", "0:00:02"),
        ("00:00.0", "00:00.5", "00:02.0"),
        ("23:59:59", "23:59:59.5", "00:00:01"),
        ("12:59:59 PM", "12:59:59.5 PM", "1:00:01 PM"),
        ("31/01/2024 23:59:59", "31/01/2024 23:59:59.5", "01/02/2024 00:00:01"),
        ("2024-03-31T01:59:59+01:00", "2024-03-31T00:59:59.5Z", "2024-03-31T03:00:01+02:00"),
    ],
)
def test_timestamps(read, times):
    assert read(stamped(*times)).time.tolist() == TIME


def test_workbook_times(read):
    spans = [datetime.timedelta(seconds=time) for time in TIME]
    moments = [datetime.datetime(2024, 1, 31, 23, 59, 59) + span for span in spans]
    for times in (spans, moments, [moment.time() for moment in moments]):
        assert read({"a": [["time", "y"], *zip(times, SIGNAL, strict=True)]}).time.tolist() == TIME


def test_distances_and_notes(read):
    recording = read("x [cm],t [min],c\n17,1,5\n11,1,6\n17,2,\n11,2,8\n")
    assert recording.distance.tolist() == [0.11, 0.11, 0.17]
    assert recording.time.tolist() == [60, 120, 60]
    assert recording.notes == ("Left out 1 row with no signal, first on line 4.",)


def test_limits(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="2,000,000 rows"):
        read("0,1\n" * (table.MAX_ROWS + 1))
    path = tmp_path / "large"
    with path.open("wb") as file:
        file.truncate(table.MAX_BYTES + 1)
    with pytest.raises(InputError, match="100 MB"):
        read_recording(path)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(10**6 + 1))
    with pytest.raises(InputError, match="unpacks"):
        read_recording(path)


# Any number but a meter's overload value, which is left out.
READINGS = st.floats(allow_nan=False, allow_infinity=False).filter(
    lambda x: not 9.89e37 < abs(x) < 4e38
)


@given(
    signal=st.lists(READINGS, min_size=3, max_size=20),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|,", " .", " ,"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Run 7, 25 °C", "# time series; raw"]),
)
def test_round_trip(tmp_path_factory, signal, marks, encoding, ending, title):
    time = [i * i / 4 for i in range(len(signal))]
    rows = [("time (s)", "signal"), *zip(time, signal, strict=True)]
    lines = [marks[0].join(str(cell).replace(".", marks[1]) for cell in row) for row in rows]
    path = tmp_path_factory.mktemp("trip") / "trace.csv"
    path.write_bytes(ending.join([title, *lines, ""]).encode(encoding))
    recording = read_recording(path)
    assert (recording.time.tolist(), recording.signal.tolist()) == (time, signal)


@pytest.mark.parametrize("name", ["gas/ook-30s", "saltwater/ook-438ms", "sand/step-input"])
def test_measured_files(name):
    path = outside_data(f"{name}.csv")
    signal = np.genfromtxt(path, delimiter=",", skip_header=1)[:, -1]
    assert np.array_equal(read_recording(path).signal, signal[~np.isnan(signal)])


def test_bits(tmp_path):
    path = tmp_path / "sent.bits"
    path.write_text("1, 0\n11 0\n", "utf-16")
    assert read_bits(path).tolist() == [1, 0, 1, 1, 0]
    for text, message in (("10\n1.0", "line 2"), (" \n", "no bits")):
        path.write_text(text)
        with pytest.raises(InputError, match=message):
            read_bits(path)


def test_a_comma_in_the_title_does_not_pass_for_the_delimiter(tmp_path):
    (tmp_path / "t.txt").write_text("Run 7, warm\ntime (s) signal\n0,0 0,5\n0,25 1,5\n1,0 0,0\n")
    assert read_recording(tmp_path / "t.txt").signal.tolist() == [0.5, 1.5, 0]


@pytest.mark.parametrize("kind", [int, np.int64, np.uint8, float, str])
def test_columns_and_sheets_by_number(read, kind):
    book = {"a": ROWS[:3], "b": ROWS}  # after the empty sheet that every new workbook has
    recording = read(book, sheet=kind(3), time_column=kind(1), signal_column=kind(2))
    assert (recording.time.tolist(), recording.signal.tolist()) == (TIME, SIGNAL)


@pytest.mark.parametrize("key", ["signal_column", "sheet"])
@pytest.mark.parametrize("given", [0, -1, 9, 1.5, True, [1]])
def test_numbers_count_from_one(read, key, given):
    with pytest.raises(InputError, match=f"{key}.*(1 to 2|from 1)"):
        read({"a": ROWS}, **{key: given})


def test_any_path(tmp_path):
    (tmp_path / "t.csv").write_text(CLEAN)
    for folder in (tmp_path, os.fsencode(tmp_path)):
        (entry,) = os.scandir(folder)
        assert read_recording(entry).time.tolist() == TIME
    with pytest.raises(InputError, match="path must be"):
        read_recording(None)
