"""The viewer, driven in headless Chromium as a user would."""

import base64
import json
import re
import shutil
import zlib
from dataclasses import replace

import numpy as np
import pytest

from analytic import Channel, Event, Frame, InputError, Sphere
from particlesim import Scenario, load_result, trace, view

from helpers import ROOT

TEXT = '</script><img src=x onerror="document.title=1"> $x$ &amp; ${name} "<!--'
FRAME = Frame(symbol_interval=0.8, sampling_interval=0.16, molecules=40)
MODEL = "Bokeh.documents.map((each) => each.get_model_by_name(name)).find(Boolean)"


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if not program:
        pytest.skip("Chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--disable-gpu"])


@pytest.fixture
def visit(browser, tmp_path):
    """Open a page from a file, offline. It may fetch nothing, and log no error."""
    page, faults = browser.new_page(offline=True, viewport={"width": 1200, "height": 900}), []
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or faults.append(r.url))
    page.on("console", lambda message: message.type != "error" or faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))

    def load(html):
        (tmp_path / "page.html").write_text(html, "utf-8")
        page.goto((tmp_path / "page.html").as_uri())
        page.frames[-1].wait_for_selector("body[data-ready]")
        return page.frames[-1]

    yield load
    page.close()
    assert not faults


def read(page, name, attribute):
    return page.evaluate(f"(name) => {MODEL}.{attribute}", name)


def pixel(page, name, x, y):
    script = f"""([name, x, y]) => {{
        const view = Bokeh.index.get_one({MODEL}), box = view.canvas.el.getBoundingClientRect();
        return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)];
    }}"""
    corner = page.frame_element().bounding_box()
    return np.add(page.evaluate(script, [name, x, y]), [corner["x"], corner["y"]]).tolist()


def scrub(page, result, frame):
    """Go to a frame, and give the table's rows for it."""
    page.fill("#scrub", str(frame))
    return result.table[np.isclose(result.table["time"], frame * result.details["every"])]


def test_a_user_scrubs_picks_zooms_and_plays(visit):
    channel = Channel(length=12e-6, distance=4e-6, height=3e-6)
    events = [Event(at=0.8, set={"channel.distance": 6e-6})]
    scenario = Scenario(name=TEXT, description=TEXT, channel=channel, frame=FRAME, events=events)
    result = replace(trace(scenario, symbols=[1, 0, 1]), warnings=(TEXT,))
    page = visit(view(result)._repr_html_())  # as in Jupyter, whose frame holds the whole file
    assert page.title() == page.text_content("h1") == f"Molecules of {TEXT}"
    assert page.text_content("#warnings") == f"Warning: {TEXT}"
    assert page.locator("img").count() == 0

    rows, sample = scrub(page, result, 20), result.tables["counts"].iloc[1]
    free, bound = (rows[rows["state"] == state] for state in ("free", "bound"))
    assert read(page, "free y", "data.x") == pytest.approx(1e6 * free["position"].to_numpy())
    assert read(page, "free y", "data.y") == pytest.approx(1e6 * free["y"].to_numpy())
    assert read(page, "bound y", "data.y") == [0] * len(bound) != []
    assert page.text_content("#count") == str(len(bound)) == f"{sample['count']:.0f}"
    assert page.text_content("#expected") == f"{sample['mean']:.2f}"
    assert (page.text_content("#clock"), page.text_content("#symbol")) == ("0.320 s", "1")

    lone = free.drop_duplicates(["position", "y"], keep=False).iloc[-1]
    place = pixel(page, "y", 1e6 * lone["position"], 1e6 * lone["y"])
    page.page.mouse.click(*place)
    page.wait_for_selector(f"#history[data-molecule='{lone['molecule']}']")
    path = result.table.query(f"molecule == {lone['molecule']}")["position"].dropna()
    assert read(page, "walk", "data.y")[: len(path)] == pytest.approx(1e6 * path.to_numpy())

    page.fill("#molecule", str(number := bound["molecule"].iloc[0]))
    page.press("#molecule", "Enter")
    binds = result.tables["events"].query(f"molecule == {number} and event == 'bind'")["time"]
    assert read(page, "episodes", "data.start") == pytest.approx(binds.to_numpy())
    assert page.locator("#history li:has-text(': Binds')").count() == len(binds)

    before = read(page, "along", "end")
    page.page.mouse.wheel(0, -300)
    page.wait_for_selector("#hidden:has-text('of the view')")
    assert read(page, "along", "end") < before

    assert read(page, "track y", "data.low") == pytest.approx([3.5])
    page.click("text=0.8 s: distance jumps to 6 µm")
    assert read(page, "track y", "data.low") == pytest.approx([5.5])
    assert (read(page, "cursor", "location"), page.text_content("#symbol")) == (0.8, "0")

    page.click("#play")
    page.wait_for_selector("#clock:not(:has-text('0.800'))")
    page.click("text=Pause")
    stopped = page.input_value("#scrub")
    page.wait_for_timeout(100)
    assert int(page.input_value("#scrub")) == int(stopped) > 50


def unpacked(html):
    recording = json.loads(re.search('id="recording">(.*?)</script>', html)[1])
    return recording | {
        name: np.frombuffer(zlib.decompress(base64.b64decode(each["data"])), f"<{each['kind']}")
        for name, each in recording["arrays"].items()
    }


def test_a_sphere_has_radii_alone_and_a_row_for_each_molecule_of_a_release():
    frame = Frame(symbol_interval=0.04, sampling_interval=0.04, molecules=3)
    page = unpacked(view(trace(Scenario(channel=Sphere(), frame=frame), symbols=[1, 1])).html)
    assert [axis["label"] for axis in page["upright"]] == ["Order in the release (not a position)"]
    assert page["rows"] == [0, 1, 2, 0, 1, 2]
    assert page["track"] == [{"time": 0, "low": 0, "high": 5, "source": 10}]


@pytest.mark.parametrize("stored", ["format-1", "format-2"])
def test_a_stored_trace_is_packed_without_loss(stored, tmp_path):
    result = load_result(ROOT / "tests/stored" / stored / "trace")
    view(result).save(tmp_path / "page.html")
    page = unpacked((tmp_path / "page.html").read_text("utf-8"))
    np.testing.assert_array_equal(page["position"][page["place"]], 1e6 * result.table["position"])


def test_only_a_trace_can_be_viewed():
    with pytest.raises(InputError, match="use draw"):
        view(load_result(ROOT / "tests/stored/format-2/run"))
