"""A scene with five kinds of change."""

import numpy as np
from scenery import Scenery, save
from scipy import ndimage

CENTRES = 490, 560, 665, 842, 2190
FOREST, SOIL = np.array([250, 450, 300, 3000, 700]), np.array([900, 1200, 1600, 2400, 2600])
WATER, ASH = np.array([300, 350, 250, 120, 40]), np.array([350, 420, 450, 900, 1400])
#: Where, what was there, and what is there now.
EVENTS = {
    "vegetation lost": (np.s_[20:50, 20:50], FOREST, SOIL),
    "vegetation gained": (np.s_[20:50, 130:160], SOIL, FOREST),
    "burnt": (np.s_[85:120, 70:105], FOREST, ASH),
    "water appeared": (np.s_[150:180, 20:50], SOIL, WATER),
    "water receded": (np.s_[150:180, 130:160], WATER, SOIL),
}


def dates():
    fields = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((6, 200, 200)), (0, 2, 2))
    fields /= fields.std()
    cover = 1 / (1 + np.exp(2 * fields[0]))
    earlier = FOREST[:, None, None] * cover + SOIL[:, None, None] * (1 - cover)
    later = earlier.copy()
    for (rows, cols), was, now in EVENTS.values():
        earlier[:, rows, cols], later[:, rows, cols] = was[:, None, None], now[:, None, None]
    return earlier * (1 + 0.06 * fields[1:]), later * (1 + 0.06 * fields[1:])


def written(folder, fine_is_after=True, counts=False, bands=5):
    ratios = (4, 1) if fine_is_after else (1, 4)
    images = [Scenery.seen(date[:bands], None, ratio) for date, ratio in zip(dates(), ratios)]
    if counts:
        images = [image * np.linspace(2, 4, bands)[:, None, None] + 7000 for image in images]
    return [save(folder / f"{n}.tif", image, ratio, CENTRES) for n, (image, ratio) in enumerate(zip(images, ratios))]
