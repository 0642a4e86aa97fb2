import numpy as np
import pytest
from hypothesis import given, strategies as st
from robust_fusion.raster.reading.bands.wavelengths import find_passbands


@pytest.mark.parametrize(
    "tags, name, centre, width",
    [
        ({"wavelength": "665", "wavelength_units": "Nanometers", "fwhm": "30"}, "", 665, 30),
        ({"wavelength": "0.665", "wavelength_units": "Nanometers", "fwhm": "0.03"}, "", 665, 30),
        ({"WAVELENGTH": "6.65e-7", "BANDWIDTH": "30"}, "", 665, 30),
        ({"CENTRAL_WAVELENGTH_UM": "0.665", "FWHM_UM": "0.030"}, "", 665, 30),
        ({"CENTRAL_WAVELENGTH_UM": "0.665", "wavelength": "664.6"}, "", 664.6, None),
        ({"wavelength": "6650", "wavelength units": "Angstroms"}, "", 665, None),
        ({"wavelength": "12500", "wavelength_units": "Wavenumber"}, "", 800, None),
        ({"wavelength": "620-670nm"}, "", 645, 50),
        ({"center_wavelength": "0.443", "wavelength": "0.435-0.451 &mu;m"}, "", 443, 16),
        ({"wavelength": "664.5nm (S2A) / 665nm (S2B)"}, "", 664.5, None),
        ({"NETCDF_DIM_wavelength": "1650"}, "", 1650, None),
        ({}, "band 1 (0.455400 Micrometers)", 455.4, None),
        ({}, "Red 0,63 – 0,69 µm", 660, 60),
        ({}, "B4_665nm", 665, None),
        ({}, "B4, 10 m, central wavelength 665 nm", 665, None),
        ({}, "Band 3 - 660 nm", 660, None),
        ({}, "B04_10m", None, None),
        ({}, "sur_refl 500 m", None, None),
        ({}, "Band 400", None, None),
        ({"wavelength": "1"}, "", None, None),
    ],
)
def test_wavelengths_are_found(tags, name, centre, width):
    (band,) = find_passbands([tags], [name])
    found = (band.centre, band.width) if band else (None, None)
    np.testing.assert_allclose(np.array(found, float), np.array((centre, width), float), rtol=1e-6)


words = st.sampled_from([*"0123456789.,-e ", "nm", "µm", "m", " to ", "&mu;", "1e99", "wavenumber", "٣"])
phrases = st.text() | st.lists(words).map("".join)


@given(st.dictionaries(st.sampled_from(["wavelength", "fwhm", "wavelength_units", "description"]), phrases), phrases)
def test_any_tags_give_an_optical_wavelength_or_none(tags, name):
    (band,) = find_passbands([tags], [name])
    assert band is None or (30 < band.centre <= 20_000 and (band.width is None or band.width > 0))
