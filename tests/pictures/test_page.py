"""The page. The tests that are marked `tools` use it in Chromium, without a network."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ok

import oatbench as ob
from oatbench.files.images import save_series

GRID = ob.Grid((41, 31, 25), (0.1e-3, 0.1e-3, 0.2e-3), (1e-3, -2e-3, 6e-3))
NODES = {(30, 8, 12): 5.0, (10, 22, 12): 2.0}
HOSTILE = "</script><img src=x onerror=alert(1)>"


def volume(gain=1.0):
    image = np.zeros(GRID.shape, np.float32)
    for node, value in NODES.items():
        image[node] = gain * value
    return image


def held(path):
    return json.loads(re.search(r'application/json">(.*?)</script>', Path(path).read_text(encoding="utf-8"))[1])


def test_a_page_names_nothing_outside_itself_and_keeps_text_as_text(here):
    ob.save_image("a.html", volume(), GRID, {"method": HOSTILE, HOSTILE: [HOSTILE]})
    page = Path("a.html").read_text(encoding="utf-8")
    assert "<img" not in page and page.count("</script>") == 2 and "http" not in page.replace("http-equiv", "")
    assert "reduced to" not in page and held("a.html")["shape"] == list(GRID.shape)


def test_a_large_image_is_reduced_to_the_budget_and_says_so(here):
    save_series("a.h5", [volume(1 + k) for k in range(9)], GRID, {"frame": 9})
    assert "largest of 2×2×1" in ok("view a.h5 --frame 0 --budget 9000 -o one.html")
    one = held("one.html")
    assert np.prod(one["shape"]) <= 9000 and 32767 * one["volumes"][0]["unit"] == pytest.approx(5)
    assert one["origin"] == pytest.approx(1e3 * GRID.origin + (0.05, 0.05, 0))
    ok("view a.h5 --budget 60000 -o all.html")
    every = held("all.html")
    assert every["axes"][0]["labels"] == ["0", "3", "6"] and 3 * np.prod(every["shape"]) <= 60000
    assert "one frame in 3" in Path("all.html").read_text(encoding="utf-8")


class Browsing:
    def __init__(self, page):
        self.page = page

    def open(self, name):
        self.page.goto(Path(name).resolve().as_uri())
        self.page.wait_for_selector("body[data-drawn]")

    def settle(self):
        self.page.wait_for_timeout(250)

    def readout(self):
        self.settle()
        return [float(number) for number in re.findall(r"-?\d+\.?\d*", self.page.inner_text("#readout"))]

    def slide(self, name, value):
        self.page.eval_on_selector(
            name, "(input, to) => { input.value = to; input.dispatchEvent(new Event('input')); }", value
        )

    def pixels(self, name):
        self.settle()
        script = "c => [c.width, Array.from(c.getContext('2d').getImageData(0, 0, c.width, c.height).data)]"
        width, values = self.page.eval_on_selector(name, script)
        return np.reshape(values, (-1, width, 4))[..., :3]

    def spots(self, name, channel):
        """The mean place of the pixels that have only that channel, as (x, y)."""
        pixels = self.pixels(name)
        is_pure = (pixels[..., channel] > 60) & (
            np.delete(pixels, channel, axis=2).max(axis=2) < 0.6 * pixels[..., channel]
        )
        return np.argwhere(is_pure).mean(axis=0)[::-1]

    def drag(self, name, start, end):
        box = self.page.locator(name).bounding_box()
        self.page.mouse.move(box["x"] + start[0], box["y"] + start[1])
        self.page.mouse.down()
        self.page.mouse.move(box["x"] + end[0], box["y"] + end[1], steps=3)
        self.page.mouse.up()


@pytest.fixture
def browser(here):
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    complaints = []
    with api.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=program).new_page(
            offline=True, viewport={"width": 960, "height": 640}
        )
        page.on("console", lambda message: complaints.append(message.text) if message.type == "error" else None)
        page.on("pageerror", complaints.append)
        page.on("dialog", complaints.append)
        page.on(
            "request",
            lambda request: None if request.url.startswith(("file:", "data:")) else complaints.append(request),
        )
        yield Browsing(page)
    assert not complaints


@pytest.mark.tools
def test_a_user_finds_each_source_at_its_place_and_value(browser):
    series = [volume(gain) for gain in (1, 2, 3, 10, 20, 30)]
    parameters = {"wavelengths": np.array([700e-9, 850e-9]), "depth": "+z", "method": HOSTILE}
    save_series("a.h5", series, GRID, {"frame": 3, "wavelength": 2}, parameters)
    ok("view a.h5 --colormap hot --limits 0,7 -o a.html")
    browser.open("a.html")
    assert browser.readout() == pytest.approx([2, -2.7, 6, 5])

    browser.drag("#slice-z", (150, 150), dim_spot(browser))
    assert browser.readout() == pytest.approx([0, -1.3, 6, 2], abs=1e-3)
    browser.slide("#series-frame", 2)
    browser.slide("#series-wavelength", 1)
    assert browser.readout()[3] == pytest.approx(60, abs=0.01) and "850 nm" in browser.page.inner_text("#series")
    browser.page.locator("#slice-z").hover()
    browser.page.mouse.wheel(0, 100)
    assert browser.readout() == pytest.approx([0, -1.3, 6.2, 0])
    browser.slide("#cursor-x", 0)
    assert browser.readout()[0] == -1

    before = browser.pixels("#projection")
    browser.drag("#projection", (100, 100), (180, 130))
    assert (browser.pixels("#projection") != before).any()
    dark = browser.pixels("#slice-x").mean()
    browser.slide("#display-level", 0)
    assert browser.pixels("#slice-x").mean() > dark + 30
    browser.page.click("summary")
    assert HOSTILE in browser.page.inner_text("details")


def dim_spot(browser):
    """With the colour map hot, only the dimmer source has no green."""
    pixels = browser.pixels("#slice-z")
    return np.argwhere((pixels[..., 0] > 150) & (pixels[..., 1] < 10) & (np.indices(pixels.shape[:2])[1] < 150)).mean(
        axis=0
    )[::-1]


@pytest.mark.tools
def test_the_projection_is_the_true_one_from_any_side(browser):
    image = np.zeros(GRID.shape)
    image[29:32, 7:10, 19:22] = 1
    image[30, 8, 20] = 1.01
    ob.save_image("a.h5", image, GRID)
    ok("view a.h5 --colormap hot --limits 0,3 -o a.html")
    browser.open("a.html")
    yaw, pitch = 0.5, 0.3
    for right, down in ((0, 0), (90, 20), (120, -150), (-60, 200)):
        browser.drag("#projection", (130, 20 if down >= 0 else 220), (130 + right, (20 if down >= 0 else 220) + down))
        yaw, pitch = yaw + right / 100, pitch + down / 100
        x, y, z = 1, -0.7, 1.6  # from the grid's middle
        across = x * np.cos(yaw) - y * np.sin(yaw)
        up = z * np.cos(pitch) + (x * np.sin(yaw) + y * np.cos(yaw)) * np.sin(pitch)
        size = np.array(browser.pixels("#projection").shape[1::-1])
        expected = size / 2 + np.array([across, -up]) * size.min() / np.linalg.norm([4.1, 3.1, 5])
        assert browser.spots("#projection", 0) == pytest.approx(expected, abs=4)


@pytest.mark.tools
def test_an_unmixed_file_shows_its_saturation_in_colour_on_a_phone(browser):
    light = np.array([700e-9, 850e-9])
    grid, spectra = ob.Grid((20, 1, 20), 1e-4), ob.haemoglobin(light)
    blood = np.zeros((*grid.shape, 2))
    blood[3:8, 0, 3:8], blood[12:17, 0, 12:17] = (0.05, 0.95), (0.8, 0)
    save_series("a.h5", np.moveaxis(blood @ spectra.T, -1, 0), grid, {"wavelength": 2}, {"wavelengths": light})
    ok("unmix a.h5 -o unmixed.h5 -o direct.html")
    ok("view unmixed.h5 -o later.html")
    browser.page.set_viewport_size({"width": 360, "height": 700})
    for name in ("direct.html", "later.html"):
        browser.open(name)
        assert browser.readout()[3:] == pytest.approx([1, 0.95], abs=0.011)
        red = browser.spots("#slice-y", 0)
        assert red[0] < 150 and red[1] > 190 and browser.pixels("#slice-y")[90, 250].argmax() == 2
        assert browser.page.evaluate("document.documentElement.scrollWidth") <= 360
