import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest
from robust_fusion.raster.detection import Extras, detect_changes
from robust_fusion.raster.reading.image import Image

# Moves the slider, and leaves what the browser then shows in the page's title.
PROBE = """<script>onload = () => {
    const slider = document.querySelector("input"), before = document.querySelector(".before");
    const clips = [getComputedStyle(before).clipPath];
    slider.value = 100;
    slider.dispatchEvent(new Event("input"));
    clips.push(getComputedStyle(before).clipPath);
    const broken = [...document.images].filter(image => !image.naturalWidth).length;
    document.title = JSON.stringify({clips, broken, width: before.clientWidth, injected: "injected" in window});
}</script>"""


@pytest.fixture(scope="module")
def reported(pair, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "r.html"
    before = Image(pair[0], name="<script>injected=1</script>")
    return detect_changes(before, pair[1], extras=Extras(report=path)), path.read_text("utf-8")


def test_the_report_is_self_contained_and_names_stay_text(reported):
    _, page = reported
    assert "<script" not in page and "&lt;script&gt;" in page and "http" not in re.sub(r'base64,[^"]*', "", page)
    # The map has three layers, and each of the two regions a picture of each date.
    assert page.count('src="data:image/png') == page.count("src=") == 4 + 2 * 2


def test_the_finding_comes_first_and_the_calibration_last(reported):
    result, page = reported
    parts = f"{result.changed_area:,.0f} m²", "Verdict: good", "500 m", "Area by kind", "° N", "Spectral response"
    places = [page.index(part) for part in parts]
    assert places == sorted(places)
    assert "looser" not in page and "not analysed" not in page.lower()
    # By PROJ, the middle of the larger square lies at 13.54512 E, 52.33432 N.
    east, north = map(float, re.search(r"([\d.]+)° E, ([\d.]+)° N", page).groups())
    assert (east, north) == pytest.approx((13.54512, 52.33432), abs=2e-4)


def test_a_browser_shows_a_large_map_with_a_slider(reported, tmp_path):
    browser = shutil.which("chromium")
    if not browser:
        pytest.skip("needs Chromium")
    (tmp_path / "r.html").write_text(reported[1].replace("</body>", PROBE + "</body>"), "utf-8")
    flags = "headless disable-gpu no-first-run disable-background-networking disable-component-update disable-sync"
    flags += " window-size=1200,900 dump-dom" + " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={tmp_path / 'profile'}"]
    shown = subprocess.run([*command, (tmp_path / "r.html").as_uri()], capture_output=True, timeout=60, check=True)
    found = json.loads(unescape(re.search("<title>(.*?)</title>", shown.stdout.decode())[1]))
    assert found["width"] > 800 and not found["broken"] and not found["injected"]
    assert ["100%" in clip for clip in found["clips"]] == [True, False]
