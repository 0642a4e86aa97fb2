"""The layout that docs/architecture.md describes."""

import ast
import sys

import pytest
from checkout import ROOT

#: Folders and groups of modules from the top down. A module belongs to the longest name that fits it.
ORDER = [
    ("__init__", "plugin"),
    ("processing_provider",),
    ("desktop",),
    ("desktop.controls",),
    ("algorithms",),
    ("algorithms.baselines", "algorithms.checking", "algorithms.handover", "algorithms.finding"),
    ("algorithms.common",),
    ("algorithms.project",),
    ("raster", "raster.checking"),
    ("raster.tools", "raster.sheet", "raster.catalogue"),
    ("raster.impact",),
    ("raster.answers",),
    ("raster.series",),
    ("raster.reports",),
    ("raster.solving",),
    ("raster.writing", "raster.writing.review"),
    ("raster.aligning",),
    ("raster.reading.text",),
    ("raster.reading",),
    ("raster.reading.products",),
    ("raster.reading.bands",),
    ("raster.run", "raster.grid", "raster.datums", "raster.limits", "raster.gdal_calls", "raster.privacy"),
    ("solver.learning",),
    ("solver.series",),
    ("solver.readings",),
    ("solver.detectors",),
    ("solver.detector",),
    ("solver.kinds",),
    ("solver.selection",),
    ("solver.stable",),
    ("solver.corrections",),
    ("solver.calibration",),
    ("solver.paper",),
    ("solver.simulation",),
    ("solver.maps",),
    ("solver.imaging",),
    ("solver",),
]
RANKS = {name: rank for rank, names in enumerate(ORDER) for name in names}
#: What each layer may import besides the standard library; the others, only QGIS.
LIBRARIES = {"raster": {"osgeo", "numpy", "scipy"}, "solver": {"numpy", "scipy"}}
FOLDERS = sorted(path.parent for top in ROOT.glob("*/__init__.py") for path in top.parent.rglob("__init__.py"))
MODULES = [ROOT / "__init__.py", ROOT / "plugin.py", *(path for folder in FOLDERS for path in folder.glob("*.py"))]


def parts_of(path):
    return path.relative_to(ROOT).with_suffix("").parts


def rank(parts):
    names = (".".join(parts[:length]) for length in range(len(parts), 0, -1))
    return next(RANKS[name] for name in names if name in RANKS)


def imports(path):
    """The level and the dotted name of each import, parsed as the oldest Python that is supported."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"), feature_version=(3, 9))):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.level, node.module or alias.name) for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from ((0, alias.name) for alias in node.names)


def test_imports_point_only_down():
    assert len(MODULES) > 80
    for path in MODULES:
        for level, name in imports(path):
            if level:
                target = parts_of(path)[:-level] + tuple(name.split("."))
                assert rank(target) >= rank(parts_of(path)), f"{path} imports {name}"


@pytest.mark.skipif(sys.version_info < (3, 10), reason="needs the list of standard modules")
def test_each_layer_imports_only_its_own_libraries():
    for path in MODULES:
        allowed = LIBRARIES.get(parts_of(path)[0], {"qgis", "processing"}) | sys.stdlib_module_names
        assert {name.split(".")[0] for level, name in imports(path) if not level} <= allowed, path


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: ".".join(parts_of(folder)))
def test_a_folder_has_a_place_in_the_order_a_purpose_and_few_modules(folder):
    assert ".".join(parts_of(folder)) in RANKS
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))
    assert len(list(folder.glob("[!_]*.py"))) <= 12
