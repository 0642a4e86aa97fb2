"""Files on a server that this module starts on loopback."""

from urllib.parse import quote

import numpy as np
import pytest
from osgeo import gdal
from robust_fusion.raster import Cancelled, Extras, Feedback, Image, InputError, detect_changes
from robust_fusion.raster.reading.band_tags import describe_bands
from scenery import detect, save
from web_server import served

SIGNATURE = "?se=2027&sig=SECRET/SECRET_B04.SECRET"


@pytest.fixture(scope="module")
def folder(pair, tmp_path_factory):
    folder = tmp_path_factory.mktemp("web")
    gdal.Translate(str(folder / "a.tif"), str(pair[1]), creationOptions=["TILED=YES", "BLOCKXSIZE=64", "BLOCKYSIZE=64"])
    (folder / "log.txt").touch()
    return folder


@pytest.fixture(scope="module")
def server(folder):
    with served(folder) as address:
        yield address


@pytest.fixture(scope="module")
def expected(pair, folder, tmp_path_factory):
    return detect(pair[0], folder / "a.tif", tmp_path_factory.mktemp("local"))[1]


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    """These are the user's own settings, which count before the plugin's."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("GDAL_HTTP_RETRY_DELAY", "0.001")


def sent(folder, manner):
    lines = (line.split() for line in (folder / "log.txt").read_text().splitlines())
    return [int(size) for path, size in lines if path.startswith(f"/{manner}/")]


@pytest.mark.parametrize(
    "manner", [*(f"{status}-every-2" for status in (429, 500, 502, 503, 504)), "drop-at-1", "drop-at-2", "cut-at-3"]
)
def test_a_busy_server_or_a_lost_connection_changes_nothing(manner, pair, server, expected, tmp_path):
    assert np.array_equal(detect(pair[0], f"/vsicurl/{server}/{manner}/a.tif", tmp_path)[1], expected)
    assert gdal.GetConfigOption("GDAL_HTTP_MAX_RETRY") is gdal.GetConfigOption("CPL_DEBUG") is None


@pytest.mark.parametrize(("manner", "most"), [("plain", 1.2), ("whole", 2)])
def test_a_plain_address_is_read_once(manner, most, pair, folder, server, expected, tmp_path):
    assert np.array_equal(detect(pair[0], f"{server}/{manner}/a.tif", tmp_path)[1], expected)
    assert sum(sent(folder, manner)) <= most * (folder / "a.tif").stat().st_size
    assert sent(folder, manner).count(0) < 8


@pytest.mark.parametrize("after", [0, 1, 2])
@pytest.mark.parametrize("answer", ["403 Forbidden", "404 Not Found", "429 Too Many", "503 Service Unavailable"])
def test_an_error_names_the_servers_answer(answer, after, pair, server):
    with pytest.raises(InputError, match=f"a.tif cannot be read: its server answered {answer}") as raised:
        detect_changes(pair[0], f"{server}/{answer[:3]}-after-{after}/a.tif{SIGNATURE}")
    assert "SECRET" not in str(raised.value)


def test_a_file_that_was_missing_is_asked_for_again_in_the_next_run(pair, server):
    with pytest.raises(InputError, match="404"):
        detect_changes(pair[0], f"{server}/404-at-1/a.tif")
    assert detect_changes(pair[0], f"{server}/404-at-1/a.tif").regions >= 2


def test_a_connection_that_stays_lost_is_not_called_damage(pair, server):
    with pytest.raises(InputError, match="did not answer"):
        detect_changes(pair[0], f"{server}/drop-after-2/a.tif")


def test_a_file_that_is_cut_short_on_the_server_is_called_so_without_its_signature(pair, folder, server):
    (folder / "short.tif").write_bytes((folder / "a.tif").read_bytes()[:300_000])
    with pytest.raises(InputError, match="cut short") as raised:
        detect_changes(pair[0], f"{server}/plain/short.tif{SIGNATURE}{'0' * 99}")
    assert "SECRET" not in str(raised.value)


@pytest.mark.parametrize("after", [0, 2])
def test_cancel_ends_a_run_while_the_server_stalls(after, pair, folder, server):
    manner, feedback = f"stall-after-{after}", Feedback()
    feedback.cancelled = lambda: -1 in sent(folder, manner)
    with pytest.raises(Cancelled):
        detect_changes(pair[0], f"{server}/{manner}/a.tif", feedback=feedback)
    # Had the run waited for the request to time out, GDAL would have made the next one.
    assert detect_changes(*pair).regions >= 2 and sent(folder, manner).count(-1) == 1


def test_a_virtual_raster_of_files_on_the_web_names_the_answer_too(pair, folder, server, tmp_path):
    text = gdal.Translate("", str(folder / "a.tif"), format="VRT").GetMetadata("xml:VRT")[0]
    (tmp_path / "a.vrt").write_text(text.replace(str(folder), f"/vsicurl/{server}/403-after-2-in-vrt"))
    with pytest.raises(InputError, match="403 Forbidden"):
        detect_changes(pair[0], tmp_path / "a.vrt")


def test_band_names_beside_a_file_are_still_read(scenery, folder, server):
    save(folder / "named.tif", scenery.fine[0])
    sidecar = '<PAMDataset><PAMRasterBand band="1"><Description>red</Description></PAMRasterBand></PAMDataset>'
    (folder / "named.tif.aux.xml").write_text(sidecar)
    assert describe_bands(Image(f"{server}/sidecar/named.tif").open())[0].name == "red"


@pytest.mark.parametrize("form", ["{}", "/vsicurl/{}", "/vsicurl?url={}"])
def test_a_signature_names_no_band_and_reaches_no_output(form, scenery, pair, folder, server, tmp_path):
    save(folder / "scene_pan.tif", scenery.fine.mean(0))
    address = f"{server}/signed/scene_pan.tif{SIGNATURE}"
    path = form.format(quote(address, safe="") if "url=" in form else address)
    assert describe_bands(Image(path).open())[0].name == "scene_pan"
    result = detect(pair[0], path, tmp_path, extras=Extras(report=tmp_path / "report.html"))[0]
    assert "scene_pan.tif" in " ".join(result.notes) and "SECRET" not in " ".join(result.notes + result.warnings)
    assert not any(b"SECRET" in file.read_bytes() for file in tmp_path.iterdir())
