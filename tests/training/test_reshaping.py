"""The tool that makes a model deeper or wider, to train it further."""

import numpy as np

from cspdenoise.engine.unrolled.inference import estimate_noise_image
from cspdenoise.engine.unrolled.model import NoiseLevels
from cspdenoise.io.weights.models import load_model
from tools.reshape_model import widened, with_iterations


def test_a_widened_model_gives_the_same_result(photo, rng):
    model, levels = load_model("grey-fast"), NoiseLevels.from_bands(np.full((4, 1), 20))
    noisy = rng.normal(photo[None, :64, :64], 20).astype(np.float32)
    wide = widened(model, 56)
    assert (wide.filters, wide.gather.shape[1]) == (56, 28)
    before, after = (estimate_noise_image(each, noisy, levels) for each in (model, wide))
    np.testing.assert_allclose(after, before, atol=1e-3)


def test_iterations_come_and_go_in_twos():
    model = load_model("grey-fast")
    changed = with_iterations(model, dropped=[7], repeated=[1])
    assert (model.depths, changed.depths) == ((5, 2, 3), (7, 2, 1))
    np.testing.assert_array_equal(changed.analysis, model.analysis[[0, 1, 2, 1, 2, 3, 4, 5, 6, 9]])
