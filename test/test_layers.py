import ast
import sys

import pytest
from checkout import ROOT

#: From the top down, with the packages that each may import besides the standard library.
LAYERS = {
    "": {"qgis"},
    "processing_provider": {"qgis"},
    "algorithms": {"qgis"},
    "raster": {"osgeo", "numpy", "scipy"},
    "solver": {"numpy", "scipy"},
}


@pytest.mark.skipif(sys.version_info < (3, 10), reason="needs the list of standard modules")
@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_only_down(layer):
    below, paths = list(LAYERS)[list(LAYERS).index(layer) + 1 :], list((ROOT / layer).glob("*.py"))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text("utf-8"), feature_version=(3, 9))):
            if isinstance(node, ast.ImportFrom) and node.level:
                assert node.level == 1 or node.module.split(".")[0] in below, path
            elif isinstance(node, (ast.Import, ast.ImportFrom)):
                names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else [node.module]
                assert {name.split(".")[0] for name in names} <= LAYERS[layer] | sys.stdlib_module_names, path
