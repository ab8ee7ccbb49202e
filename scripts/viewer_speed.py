"""What one frame of the viewer costs with 2,000 molecules in sight. It needs Chromium."""

import shutil

from playwright.sync_api import sync_playwright

from particlesim import load_scenario, trace, view

FRAMES = 200
SCRUB = """async (frames) => {
    const slider = document.getElementById("scrub");
    for (let frame = 1; frame <= frames; frame++) {
        slider.value = frame;
        slider.dispatchEvent(new Event("input"));
        await new Promise(requestAnimationFrame);
    }
}"""


def main() -> None:
    scenario = load_scenario("sphere", {"frame.molecules": 2000, "channel.sensor": "binding"})
    result = trace(scenario, symbols=[1], follow=2000)
    html = view(result).html
    print(f"{len(result.table):,} positions in {len(html.encode()) / 1e6:.1f} MB")
    with sync_playwright() as driver:
        program = shutil.which("chromium")
        browser = driver.chromium.launch(executable_path=program, args=["--disable-gpu"])
        page = browser.new_page(offline=True)
        page.set_content(html)
        page.wait_for_selector("body[data-ready]")
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def seconds() -> float:
            metrics = tools.send("Performance.getMetrics")["metrics"]
            return float(next(each["value"] for each in metrics if each["name"] == "ThreadTime"))

        before = seconds()
        page.evaluate(SCRUB, FRAMES)
        print(f"{1e3 * (seconds() - before) / FRAMES:.0f} ms of the page's thread for each frame")


if __name__ == "__main__":
    main()
