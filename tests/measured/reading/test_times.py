"""Clocks in headers, and the times that workbooks store."""

import datetime

import openpyxl
import pandas as pd
import pytest
from openpyxl.styles import Font
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from analytic.inputs.errors import InputError
from particlesim.measured.reading.interpret import read_recording


def text(label, times):
    return f"{label};y\n" + "".join(f"{time};{i}\n" for i, time in enumerate(times.split()))


@pytest.mark.parametrize(
    ("label", "times", "seconds"),
    [
        ("Time [min:sec]", "0:30 59:00 1:00:30", [30, 3540, 3630]),
        ("Time mm:ss", "75:00 75:30 76:00", [4500, 4530, 4560]),
        ("T (MM:SS.ms)", "0:00.5 0:01.25 1:00.0", [0.5, 1.25, 60]),
        ("mm:ss", "0:00 0:30 1:00", [0, 30, 60]),
        ("time;y\nmm:ss", "0:00 0:30 1:00", [0, 30, 60]),
        ("time (h:mm)", "0:00 13:00 20:00", [0, 46800, 72000]),
        ("time ([h]:mm)", "0:00 0:30.5 25:00", [0, 1830, 90000]),
        ("time_hh:mm", "23:30 00:00 00:30", [0, 1800, 3600]),
        ("Elapsed (hh:mm:ss)", "0:00:01 0:01:00 30:00:00", [1, 60, 108000]),
        ("Elapsed time", "1:30:00 2:00:00 26:00:00", [5400, 7200, 93600]),
        (
            "date;time (hh:mm)",
            "2024-01-01;9:00 2024-01-02;9:00 2024-01-04;9:00",
            [0, 86400, 259200],
        ),
    ],
)
def test_clock_in_the_header(read, label, times, seconds):
    assert read(text(label, times)).time.tolist() == seconds


@pytest.mark.parametrize(
    ("label", "times", "unit", "message"),
    [
        ("time (hh:mm)", "0:00 0:30 1:00", "s", "contradicts"),
        ("time (hh:mm:ss)", "0:00:00 0:00:30 0:01:00", "ms", "contradicts"),
        ("time (mm:ss:ms)", "0:00:00 0:00:30 0:01:00", None, "cannot be read"),
        ("time (mm:ss)", "23:00 23:30 24:00:00", None, "hours and minutes on line 4"),
        ("time (mm:ss)", "0.00 0.30 1.00", None, "--time-unit"),
    ],
)
def test_a_clock_that_disagrees_is_refused(read, label, times, unit, message):
    with pytest.raises(InputError, match=message):
        read(text(label, times), time_unit=unit)


@pytest.mark.parametrize("spell", [pd.Timedelta, datetime.timedelta])
def test_spans_as_pandas_and_python_write_them(read, spell):
    seconds = [7200.0, 7201.5, 86400.0, 200000.25]
    table = pd.DataFrame({"time": [str(spell(seconds=s)) for s in seconds], "y": range(4)})
    assert read(table.to_csv(index=False)).time.tolist() == seconds


@pytest.mark.parametrize("date", ["%d-%b-%Y", "%d %B %Y", "%d-%b-%y", "%b %d, %Y"])
def test_a_month_by_its_name(read, date):
    stamps = pd.date_range("2024-02-28 23:00", periods=3, freq="25h").strftime(f"{date} %H:%M:%S")
    table = pd.DataFrame({"timestamp": stamps, "y": range(3)})
    assert read(table.to_csv(index=False)).time.tolist() == [0, 90000, 180000]


def test_an_arduinos_counter_is_the_time_if_nothing_else_is(read):
    assert read(text("millis()", "1000 1250 1500")).time.tolist() == [1, 1.25, 1.5]
    assert read("seconds,millis,signal\n0,7,1\n1,8,1\n2,9,1\n").time.tolist() == [0, 1, 2]


def test_hours_past_24_that_lose_their_zero_say_how_to_keep_it(read):
    recording = read(text("time", "20:00:00 25:00:00 30:00:00"))
    assert recording.time.tolist() == [0, 18000, 36000]
    assert 'label the column "elapsed"' in recording.notes[0]


def workbook(path, days, style, label="time", epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    book.active.append([label, "y"])
    for row, value in enumerate(days, 2):
        book.active.append([value, row])
        book.active.cell(row, 1).number_format = style
    for row, column in ((1, 16_384), (3, 2_000), (5_000, 1)):
        book.active.cell(row, column).font = Font(bold=True)
    book.save(path / "book.xlsx")
    return path / "book.xlsx"


@pytest.mark.parametrize("epoch", [None, CALENDAR_MAC_1904])
@pytest.mark.parametrize(
    ("start", "step", "style"),
    [
        (0, 1 / 8000, "mm:ss.000"),
        (0, 20 * 86400, "[h]:mm:ss"),
        (0, 50_000, "d hh:mm"),
        (1 - 1 / 86400, 0.5, "h:mm:ss AM/PM"),
        (45_000.75, 0.0025, "hh:mm:ss.000"),
        (45_001 - 0.001 / 86400, 0.0004, "yyyy-mm-dd hh:mm:ss"),
    ],
)
def test_workbook_times(tmp_path, start, step, style, epoch):
    seconds = [i * step for i in range(6)]
    path = workbook(tmp_path, [start + s / 86400 for s in seconds], style, epoch=epoch)
    assert read_recording(path).time.tolist() == pytest.approx(seconds, abs=1e-9, rel=0)


def test_minutes_typed_into_a_workbook_as_hours_are_refused(tmp_path):
    path = workbook(tmp_path, [0, 1 / 48, 1 / 24], "h:mm", "time (mm:ss)")
    with pytest.raises(InputError, match="hours and minutes"):
        read_recording(path)


def test_days_are_not_counted_twice(read):
    start, spans = datetime.datetime(2024, 1, 1), [datetime.timedelta(hours=h) for h in (0, 9, 25)]
    rows = [[(start + span).date(), span, 1] for span in spans]
    assert read({"a": [["date", "time", "y"], *rows]}).time.tolist() == [0, 32400, 90000]
