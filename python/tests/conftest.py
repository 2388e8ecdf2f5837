import os
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def table(rng):
    """A wide Gaussian matrix and noisy data from five of its columns."""
    A = rng.normal(size=(30, 48))
    x = np.zeros(48)
    x[rng.choice(48, 5, replace=False)] = [2, -1, 1.5, 3, -2]
    return A, A @ x + 0.1 * rng.normal(size=30)


@pytest.fixture
def reference_data():
    folder = os.environ.get("SSNAL_REFERENCE_DATA")
    if not folder:
        pytest.skip("SSNAL_REFERENCE_DATA is not set")
    return Path(folder)


@pytest.fixture(scope="module")
def cluster():
    # Even without a dashboard, the scheduler asks for its port.
    private = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **private) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2)
        yield client
