import numpy as np
import pytest
from robust_fusion.solver.arrays import power
from robust_fusion.solver.calibration.fitting import with_noise_levels
from robust_fusion.solver.calibration.sensor_model import residual
from robust_fusion.solver.errors import InputError
from robust_fusion.solver.imaging.pair import Pair
from robust_fusion.solver.imaging.sampling import Blur, Sampling
from robust_fusion.solver.imaging.sensors import Bands, Sensors
from robust_fusion.solver.imaging.spectra import Passband
from robust_fusion.solver.selection import relation
from scenery import BROAD, CENTRES, TRUTH, response

NARROW = [Passband(centre) for centre in CENTRES]


def calibrate(pair, fine_bands=None, coarse_bands=None, **given):
    sensors = Sensors(Bands(len(pair.fine), fine_bands), Bands(len(pair.coarse), coarse_bands), **given)
    return relation.calibrate(pair, None, sensors)


def as_pair(scenery, fine=None, coarse=None):
    images = scenery.fine if fine is None else fine, scenery.coarse if coarse is None else coarse
    return Pair(*(image.astype(np.float32) for image in images), Sampling.regular(TRUTH.shape, 4))


@pytest.mark.parametrize("blur", [Blur(0.8, 1.5, (0.3, -0.2)), Blur(1.5, 2, (-0.85, 0.6))])
def test_blur_and_shift_are_found_in_spite_of_change_and_gain(scenery, blur):
    coarse = Sampling.regular(TRUTH.shape, 4, blur).degrade(scenery.seen(scenery.earlier))
    found = calibrate(as_pair(scenery, 3 * scenery.fine + 700, coarse)).blur
    assert found.width == pytest.approx(blur.width, abs=0.1)
    assert found.shift == pytest.approx(blur.shift, abs=0.03)


def test_wavelengths_are_used_unless_the_data_contradict_them(scenery):
    right, wrong = ([Passband(centre, 60) for centre in centres] for centres in (BROAD, [480, 490, 500, 510]))
    assert calibrate(as_pair(scenery), right, NARROW).source == "wavelengths"
    assert calibrate(as_pair(scenery), wrong, NARROW).source == "learned"


def test_known_noise_levels_whiten_the_residual(scenery):
    pair = as_pair(scenery, scenery.seen(scenery.earlier, response()))
    fitted = calibrate(pair, response=response(), blur_width=1)
    calibration = with_noise_levels(fitted, pair.sampling, np.full(4, 8.0), np.full(24, 8.0))
    assert fitted.source == "given"
    assert power(residual(calibration.share(pair))).mean() == pytest.approx(1, abs=0.1)


def test_a_constant_image_is_refused(scenery):
    with pytest.raises(InputError, match="constant"):
        calibrate(as_pair(scenery, np.ones_like(scenery.fine)))
