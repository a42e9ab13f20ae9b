"""The linear operators of convolutional sparse coding, in plain NumPy. All of them are circular."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ...support.threads import Crew

Shape = tuple[int, ...]


def fft_crew(jobs: int) -> Crew:
    """A crew that lends its cores to SciPy's FFTs while it has no work of its own."""
    return Crew(jobs, fft.set_workers)


def spectrum(kernels: np.ndarray, shape: Shape) -> np.ndarray:
    """The 2-D transform of ``kernels`` at the size of an image. Larger kernels wrap round it."""
    height, width = kernels.shape[-2:]
    if height > shape[0] or width > shape[1]:
        wrapped = np.zeros((*kernels.shape[:-2], *shape), kernels.dtype)
        for row, column in np.ndindex(height, width):
            wrapped[..., row % shape[0], column % shape[1]] += kernels[..., row, column]
        kernels = wrapped
    return fft.fft(fft.rfft(kernels, shape[1]), shape[0], axis=-2, overwrite_x=True)


def filter_energy(filters: np.ndarray, shape: Shape) -> np.ndarray:
    """E = Σ|d̂_m|², from one transform of the filters' summed autocorrelation."""
    size = filters.shape[-1]
    lags = 2 * size - 1
    power = (abs(fft.rfft2(filters.astype(np.float64), (lags, lags))) ** 2).sum(axis=0)
    centred = np.roll(fft.irfft2(power, (lags, lags)), size - 1, axis=(0, 1))
    return abs(spectrum(centred, shape)).astype(filters.dtype)


class Convolution:
    """D, which takes M maps x to the image Σ d_m ∗ x_m."""

    def __init__(self, kernels: np.ndarray, shape: Shape) -> None:
        self.shape = shape
        self.spectra = spectrum(kernels, shape)
        self.conjugates = self.spectra.conj()
        self.energy = np.einsum("mij,mij->ij", self.spectra, self.conjugates).real

    def forward(self, maps: np.ndarray) -> np.ndarray:
        return self.combine(spectrum(maps, self.shape))

    def combine(self, spectra: np.ndarray) -> np.ndarray:
        """`forward`, for maps that are already transformed."""
        return fft.irfft2(np.einsum("mij,mij->ij", self.spectra, spectra), self.shape)

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        return fft.irfft2(self.conjugates * fft.rfft2(image), self.shape, overwrite_x=True)


class CodeConvolution:
    """X, which takes r×r filters to all the training images, flattened and laid end to end."""

    def __init__(self, codes: Sequence[np.ndarray], size: int) -> None:
        self.size = size
        self.images = [Convolution(maps, maps.shape[1:]) for maps in codes]
        self.shapes = list(dict.fromkeys(image.shape for image in self.images))

    def forward(self, filters: np.ndarray) -> np.ndarray:
        spectra = {shape: spectrum(filters, shape) for shape in self.shapes}
        return np.concatenate([image.combine(spectra[image.shape]).ravel() for image in self.images])

    def adjoint(self, pixels: np.ndarray) -> np.ndarray:
        sums: dict[Shape, np.ndarray] = {}
        for image, part in zip(self.images, self.split(pixels), strict=True):
            sums[image.shape] = image.conjugates * fft.rfft2(part) + sums.get(image.shape, 0)
        return np.sum([fft.irfft2(sums[shape], shape)[:, : self.size, : self.size] for shape in sums], axis=0)

    def split(self, pixels: np.ndarray) -> list[np.ndarray]:
        """The images in a result of `forward`."""
        parts = np.split(pixels, np.cumsum([np.prod(image.shape) for image in self.images])[:-1])
        return [part.reshape(image.shape) for image, part in zip(self.images, parts, strict=True)]

    def norm_bound(self) -> float:
        """At least ‖X‖: at each frequency, X is a V×M matrix, whose Frobenius norm bounds its norm."""
        groups = ([image.energy for image in self.images if image.shape == shape] for shape in self.shapes)
        return float(np.sqrt(sum(np.sum(energies, axis=0).max() for energies in groups)))


def differences(maps: np.ndarray) -> np.ndarray:
    """G₀x and G₁x, the horizontal and the vertical differences, stacked on a new first axis."""
    return np.stack([np.roll(maps, -1, axis) - maps for axis in (-1, -2)])


def differences_adjoint(duals: np.ndarray) -> np.ndarray:
    """G₀ᵀq + G₁ᵀr, for q and r stacked as `differences` returns them."""
    q, r = duals
    return np.roll(q, 1, -1) - q + np.roll(r, 1, -2) - r


def differences_energy(shape: Shape) -> np.ndarray:
    """|ĝ₀|² + |ĝ₁|² at each frequency."""
    vertical, horizontal = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    return 4 * np.sin(np.pi * vertical) ** 2 + 4 * np.sin(np.pi * horizontal) ** 2


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """⟨a, b⟩, summed over rows in float64. It keeps off BLAS, whose threads ``jobs`` does not govern."""
    return float(np.einsum("...i,...i->...", a, b).sum(dtype=np.float64))
