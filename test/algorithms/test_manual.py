"""Runs the examples in the manual, and the demo."""

import os
import re
import shlex
import shutil
import subprocess
import sys

import pytest
from checkout import ROOT, Profile
from osgeo import gdal


def test_the_examples_in_the_scripting_page_run(plugin, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    profile = Profile(tmp_path)
    shutil.copy(ROOT / "processing_provider" / "areas_of_change.model3", tmp_path)
    monkeypatch.chdir(tmp_path)
    for language, code in re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs/scripting.md").read_text("utf-8"), re.S):
        if language == "sh":
            for line in code.splitlines():
                subprocess.run([profile.program, *shlex.split(line)[1:]], env=profile.environment, check=True)
        elif "import processing" in code:
            exec(code, {})
        else:
            (tmp_path / "example.py").write_text(code)
            subprocess.run([sys.executable, "example.py"], env={**os.environ, "PYTHONPATH": "plugins"}, check=True)
    assert all(
        os.path.getsize(name) for name in ("changes.gpkg", "scores.csv", "areas.csv", "report.html", "sheet.pdf")
    )


def test_the_demo_runs_on_two_paths(pair, tmp_path):
    command = [sys.executable, ROOT / "scripts/demo.py", tmp_path, *pair]
    assert str(tmp_path / "preview.png") in subprocess.run(command, capture_output=True, text=True, check=True).stdout
    preview = gdal.Open(str(tmp_path / "preview.png"))
    assert preview.RasterXSize == 4 * preview.RasterYSize
