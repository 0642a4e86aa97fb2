import subprocess
import sys

from checkout import ROOT
from scenery import CENTRES, save


def test_the_quick_experiment_ranks_robust_fusion_above_the_coarse_comparison(scenery, tmp_path):
    cube = save(tmp_path / "cube.tif", scenery.earlier[:, :70, :60], centres=CENTRES)
    subprocess.run([sys.executable, ROOT / "scripts/reproduce", cube, "--quick", "--output", tmp_path], check=True)
    header, _, *rows = (line.strip("| ").split(" | ") for line in (tmp_path / "table.md").read_text().splitlines())
    assert len(rows) == 4 and (tmp_path / "sizes.png").stat().st_size
    for row in rows[::2]:
        auc = dict(zip(header[2:], map(float, row[2:])))
        assert auc["Default"] > auc["WC"] > auc["SD"] and auc["RF"] > 0.97
