import subprocess
import sys

import numpy as np
from checkout import ROOT
from events import CENTRES, WATER, dates
from scenery import Scenery, save


def test_the_weights_are_fitted_and_scored_on_sites_that_were_left_out(tmp_path):
    for number in range(2):
        folder, earlier = tmp_path / f"flood/site_{number}/a", dates()[0][:, 60:140, 50 * number :][..., :80]
        folder.mkdir(parents=True)
        water = np.hypot(*(np.indices((80, 80)) - 30)) < 18 + 3 * number
        later = np.where(water, WATER[:, None, None], earlier)
        for name, image in (("t1", Scenery.seen(earlier)), ("t2", Scenery.seen(later, seed=1))):
            save(folder / f"{name}.tif", image, 1, CENTRES)
        save(folder / "truth.tif", water, dtype="uint8")
    printed = subprocess.check_output([sys.executable, ROOT / "scripts/fit-weights", tmp_path], text=True)
    *_, fitted, held_out = next(line for line in printed.splitlines() if line.startswith("all ")).split()
    assert float(fitted) > 0.8 and float(held_out) > 0.8
