import os
from pathlib import Path

import numpy as np
import pytest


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
