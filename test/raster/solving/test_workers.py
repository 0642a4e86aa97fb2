import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from robust_fusion.raster import Coverage, Polygons
from robust_fusion.raster.detection import detect_changes
from robust_fusion.raster.run import Run
from scenery import box, detect

OPTIONS = {"tile": 64, "coverage": Coverage(exclude=[Polygons((box(slice(5, 30), slice(50, 90)),))])}


def test_the_number_of_threads_changes_nothing(pair, tmp_path):
    one, many = (detect(*pair, tmp_path, workers=workers, **OPTIONS) for workers in (1, 5))
    assert one[0] == many[0]
    np.testing.assert_array_equal(one[1], many[1])


def test_two_runs_at_once_on_a_dask_cluster_give_the_same_result(pair, tmp_path, dask_client):
    expected = detect(*pair, tmp_path, **OPTIONS)
    folders = [tmp_path / "first", tmp_path / "second"]
    with ThreadPoolExecutor(2) as callers:
        runs = list(callers.map(lambda to: detect(*pair, to, executor=dask_client.get_executor(), **OPTIONS), folders))
    assert all(dask_client.run(lambda: "robust_fusion.raster.solving.tiles" in __import__("sys").modules).values())
    for found in runs:
        assert found[0] == expected[0]
        np.testing.assert_array_equal(found[1], expected[1])


def test_no_two_calls_look_alike_to_an_executor_that_merges_equal_ones(pair):
    calls = []

    class Recording(ThreadPoolExecutor):
        def submit(self, *call):
            calls.append(pickle.dumps(call))
            return super().submit(*call)

    with Recording(2) as executor:
        for _ in range(2):
            detect_changes(*pair, executor=executor, tile=128)
    assert len(set(calls)) == len(calls) == 8


@pytest.mark.parametrize(("asked", "allowed"), [(None, 3), (12, 12)])
def test_many_cores_get_few_threads_unless_the_caller_asks_for_more(monkeypatch, asked, allowed):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(32)))
    together = threading.Barrier(allowed, timeout=30)

    def job(*_):
        together.wait()
        return threading.get_ident()

    assert len(set(Run(None, asked).map(job, range(3 * allowed)))) == allowed
