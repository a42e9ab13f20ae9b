import imageio.v3 as iio
import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def photo(samples):
    """A 64×80 piece of a grey photo, as uint8. It is read-only, so that changing an input is an error."""
    piece = iio.imread(samples / "camera.png")[120:184, 210:290].copy()
    piece.flags.writeable = False
    return piece
