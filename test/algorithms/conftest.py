"""A headless QGIS with the plugin loaded."""

import os
import sys

import pytest

# QGIS can crash on exit while layers are alive, so the application is never torn down.
_alive = []


@pytest.fixture(scope="session")
def plugin(tmp_path_factory):
    core = pytest.importorskip("qgis.core")
    folder = str(tmp_path_factory.mktemp("qgis"))
    os.environ.update(QT_QPA_PLATFORM="offscreen", QGIS_CUSTOM_CONFIG_PATH=folder, XDG_RUNTIME_DIR=folder)
    application = core.QgsApplication([], False)
    application.initQgis()
    sys.path.append(os.path.join(core.QgsApplication.pkgDataPath(), "python", "plugins"))
    from robust_fusion import classFactory

    loaded = classFactory(None)
    loaded.initProcessing()
    _alive.extend([application, loaded])
    return loaded


@pytest.fixture
def run(plugin):
    import processing

    def call(algorithm, context=None, **parameters):
        values = {
            key: os.fspath(value) if isinstance(value, os.PathLike) else value for key, value in parameters.items()
        }
        return processing.run(f"robustfusion:{algorithm}", values, context=context)

    return call


@pytest.fixture
def context(plugin):
    from qgis.core import QgsProcessingContext, QgsProject

    context, project = QgsProcessingContext(), QgsProject.instance()
    context.setProject(project)
    yield context
    project.clear()
