"""What names say of bands, sensors and dates."""

import datetime

import pytest
from hypothesis import given, strategies as st
from robust_fusion.raster.reading.bands.names import date_in, iso_date
from robust_fusion.raster.reading.bands.roles import Band, Role, measurements, role_named, with_roles

NAMES = {
    Role.REFLECTANCE: "B2 download.B8A SR_B4 LC08_CU_011009_sr_band4 Red nir08 B02_(Raw) T33UUU_B02_10m B4_median",
    Role.BACKSCATTER: "VV Sigma0_VH_db S1A_IW_RTC10_G_gpuned_F8E2_VV IW_VV+VH_VH_(Raw)",
    Role.INDEX: "NDVI VV/VH ratio dNBR",
    Role.HEIGHT: "dsm F8E2_dem elevation",
    Role.GEOMETRY: "angle F8E2_inc_map localIncidenceAngle SZA v1.0_rtc_anf_gamma0_to_beta0",
    Role.PREVIEW: "TCI_R T33UUU_TCI_10m QL_VNIR",
    Role.QUALITY: "MSK_QUALIT_B02 SR_QA_AEROSOL QA_RADSAT AOT QL_QUALITY_SNOW SR_CLOUD_QA change_mask",
    Role.MASK: "SCL_20m QA_PIXEL_clip QA60 F8E2_ls_map v1.0_mask QL_QUALITY_CLOUDSHADOW cloud_mask dataMask",
    Role.UNKNOWN: "odm_orthophoto SPECTRAL_IMAGE band3 cloud_free cloudless",
}
CASES = [(name, role) for role, names in NAMES.items() for name in names.split()]


def roles(names):
    return with_roles([Band(number, name) for number, name in enumerate(names.split(), 1)])[0]


@pytest.mark.parametrize(("name", "role"), CASES)
def test_producers_names(name, role):
    assert role_named(name)[0] is role


@given(st.sampled_from(CASES), st.sampled_from(["", "order_17.", "2023-08-21 "]), st.sampled_from(["", "_clip", "-2"]))
def test_further_words_and_capitals_change_no_role(case, before, after):
    assert role_named(before + case[0].swapcase() + after)[0] is case[1]


@given(st.lists(st.text(max_size=20) | st.sampled_from([name for name, _ in CASES]), min_size=1, max_size=8))
def test_any_names_leave_something_to_compare(names):
    bands = with_roles([Band(number, name) for number, name in enumerate(names, 1)])[0]
    assert [band.name for band in bands] == names and measurements(bands)


@pytest.mark.parametrize(
    ("names", "centres"),
    [
        ("B2 B3 B4 B8", [492, 560, 665, 835]),
        ("B4 B5 SCL", [665, 704]),
        ("SR_B4 SR_B5 SR_B6", [655, 865, 1609]),
        ("B1 B2 B3 B4 B5 B7", [485, 569, 659, 841, 1676, 2222]),
        ("red nir", [660, 840]),
        ("B1 B2 B3 B4", []),
        ("B2 B3 B4 B5", []),
        ("red_river", []),
    ],
)
def test_names_give_wavelengths_only_where_they_leave_no_doubt(names, centres):
    assert [band.passband.centre for band in roles(names) if band.passband] == centres


LAYOUTS = "%Y-%m-%d_S2", "a_%Y%m%dT101031_b", "L2SP_008059_%Y%m%d_20990825", "B02_doy%Y%j_aid1", "LT5224063%Y%jCUB02"


@given(st.dates(datetime.date(1972, 1, 1), datetime.date(2060, 1, 1)), st.sampled_from(LAYOUTS))
def test_the_date_of_acquisition_is_found_in_a_name(day, layout):
    assert date_in(day.strftime(layout)) == day.isoformat()


@given(st.text("0123456789-_.Tdoy", max_size=24))
def test_any_name_gives_a_real_date_or_none(name):
    assert iso_date(date_in(name)) == date_in(name)
