import numpy as np
import pytest
from PIL import Image


@pytest.fixture(scope="session")
def photos(samples):
    """Clean sample photos as (C, H, W) floats from 0 to 255. None was used to train the estimator."""
    return {
        name: np.atleast_3d(np.asarray(Image.open(samples / f"{name}.png"), float)).transpose(2, 0, 1)
        for name in ("astronaut", "camera", "cat")
    }


@pytest.fixture
def rng():
    return np.random.default_rng(0)
