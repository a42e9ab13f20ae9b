"""Shadows are corrected where a camera's clipped noise lifted them, and nowhere else."""

import imageio.v3 as iio
import numpy as np
import pytest
from scipy import ndimage

from cspdenoise import denoise
from cspdenoise.training.simulator.shots import photograph


@pytest.fixture(scope="module")
def night(photos):
    """A dim scene through a plain raw pipeline that the simulator does not share: the shot, and its truth."""
    light = 0.12 * (photos["astronaut"][:, 100:292, 150:342] / 255) ** 2.2
    balance, rng = np.array([2.0, 1, 1.8])[:, None, None], np.random.default_rng(0)
    sites = np.indices(light.shape[1:]) % 2
    sites = sites[0] + sites[1] == np.arange(3)[:, None, None]
    tent = np.outer([1, 2, 1], [1, 2, 1])[None]

    def develop(raw):
        rgb = ndimage.convolve(raw.clip(0, 1) * balance * sites, tent) / ndimage.convolve(1.0 * sites, tent)
        rgb = (1.5 * rgb - 0.5 * rgb.mean(axis=0)).clip(0, 1)
        return 255 * np.where(rgb < 0.003, 12.92 * rgb, 1.055 * rgb ** (1 / 2.4) - 0.055).transpose(1, 2, 0)

    raw = light / balance
    return np.rint(develop(rng.normal(raw, np.sqrt(0.003 * raw + 0.015**2)))).astype(np.uint8), develop(raw)


def test_lifted_shadows_come_down(night):
    shot, truth = night
    dark = ndimage.maximum_filter(truth.max(axis=2), 5) < 25
    kept, corrected = (denoise(shot, shadows=choice) - truth for choice in ("keep", "auto"))
    assert kept[dark].mean() > 8
    assert abs(corrected[dark].mean()) < 0.85 * kept[dark].mean()
    assert np.mean(corrected**2) < 0.8 * np.mean(kept**2)


def test_the_type_and_the_cores_do_not_matter(night):
    shot = night[0][:190, :181]
    usual = denoise(shot, jobs=1)
    np.testing.assert_array_equal(denoise(shot, jobs=2), usual)
    for other, scale in ((shot / 255, 255), (shot.astype(np.uint16) * 257, 1 / 257)):
        assert abs(denoise(other) * scale - usual).mean() < 0.7


@pytest.mark.parametrize("kind", ["white", "poisson", "finished"])
def test_other_noise_keeps_its_means(photos, rng, kind):
    scene = photos["astronaut"][:, 100:292, 150:342] / 3
    noisy = {
        "white": lambda: rng.normal(scene + 60, 15),
        "poisson": lambda: 6 * rng.poisson(scene / 6),
        "finished": lambda: 255 * photograph(scene / 255, rng, "finished").noisy,
    }[kind]()
    noisy = np.rint(noisy).clip(0, 255).astype(np.uint8)
    np.testing.assert_array_equal(
        *(denoise(noisy, channel_axis=0, shadows=each) for each in ("keep", "auto"))
    )


@pytest.mark.parametrize("name", ["08_19", "21_01", "24_01"])
def test_a_phones_clipped_shadows_do_not_pass_for_independent_noise(data_folder, name):
    shot, truth = (
        iio.imread(data_folder / "pairs" / "sidd" / part / f"{name}.png") for part in ("noisy", "clean")
    )
    before, after = (np.mean((image - 1.0 * truth) ** 2) for image in (shot, denoise(shot)))
    assert after < before / 10
