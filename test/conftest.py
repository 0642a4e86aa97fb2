"""Loads the checkout as `robust_fusion`, and makes the data that many tests share."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from checkout import ROOT, load_package
from hypothesis import HealthCheck, settings

load_package()
from scenery import Scenery

settings.register_profile(
    "quick", derandomize=True, max_examples=120, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def scenery():
    return Scenery()


@pytest.fixture(scope="session")
def pair(scenery, tmp_path_factory):
    """before.tif and after.tif, which tests must not change."""
    return scenery.write(tmp_path_factory.mktemp("pair"))


@pytest.fixture(scope="session")
def scenes():
    folder = ROOT.parent / "shared" / "scenes"
    if not folder.is_dir():
        pytest.skip("the real scenes are not beside this checkout")
    return folder


@pytest.fixture
def dask_client(tmp_path, monkeypatch):
    """Of a real cluster of two processes."""
    distributed = pytest.importorskip("distributed")
    (tmp_path / "robust_fusion").symlink_to(ROOT)
    monkeypatch.syspath_prepend(tmp_path)
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    cluster = distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **settings)
    with cluster, distributed.Client(cluster) as client:
        yield client
