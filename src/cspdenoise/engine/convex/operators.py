"""The linear operators of convolutional sparse coding, in plain NumPy. All of them are circular.

Filters are (M, r, r) for an image of (H, W), or (M, 3, r, r) for one of (3, H, W). The maps are (M, H, W).
E is DDᵀ at each frequency: a number for grey, and for colour a 3×3 matrix, on the first two axes.
"""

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
    """E, from one transform of the filters' summed autocorrelation."""
    lags = np.arange(1 - filters.shape[-1], filters.shape[-1])
    spectra = fft.rfft2(filters.astype(np.float64), (len(lags), len(lags)))
    correlation = fft.irfft2(_gram(spectra, spectra.conj()), (len(lags), len(lags)))
    centred = np.roll(correlation, lags[-1], axis=(-2, -1))
    if filters.ndim == 3:  # Centring changes only the phase, and E has none.
        return abs(spectrum(centred.astype(filters.dtype), shape[-2:]))
    down, across = (
        np.exp(2j * np.pi * lags[-1] * frequencies)
        for frequencies in (fft.fftfreq(shape[-2]), fft.rfftfreq(shape[-1]))
    )
    return (spectrum(centred, shape[-2:]) * np.outer(down, across)).astype(
        np.result_type(filters, np.complex64)
    )


def _gram(spectra: np.ndarray, conjugates: np.ndarray) -> np.ndarray:
    if spectra.ndim == 3:
        return np.einsum("mij,mij->ij", spectra, conjugates).real
    return np.einsum("maij,mbij->abij", spectra, conjugates)


def largest_energy(energy: np.ndarray) -> np.ndarray:
    """The largest eigenvalue of E at each frequency."""
    return energy if energy.ndim == 2 else np.linalg.eigvalsh(energy.transpose(2, 3, 0, 1))[..., -1]


def shifted_inverse(energy: np.ndarray, shift: float) -> np.ndarray:
    """(shift + E)⁻¹ at each frequency."""
    if energy.ndim == 2:
        return 1 / (shift + energy)
    matrix = energy + shift * np.eye(3)[..., None, None]
    adjugate = np.array(
        [
            [
                matrix[j - 2, i - 2] * matrix[j - 1, i - 1] - matrix[j - 2, i - 1] * matrix[j - 1, i - 2]
                for j in range(3)
            ]
            for i in range(3)
        ]
    )
    return (adjugate * (1 / (matrix[0] * adjugate[:, 0]).sum(axis=0).real)).astype(energy.dtype)


def weigh(gain: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """A number or a matrix at each frequency, times ``spectra``, which it may overwrite."""
    if gain.ndim == 2:
        return np.multiply(spectra, gain, out=spectra)
    return gain[:, 0] * spectra[0] + gain[:, 1] * spectra[1] + gain[:, 2] * spectra[2]


def filtered(gain: np.ndarray, image: np.ndarray) -> np.ndarray:
    """F⁻¹[gain·F(image)]."""
    return fft.irfft2(weigh(gain, fft.rfft2(image)), image.shape[-2:])


def known_part(s: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """An image with its NaNs as zeros, and (H, W) of 1 for known and 0 for not, or None if all is known."""
    unknown = np.isnan(s).reshape(-1, *s.shape[-2:]).any(axis=0)
    return (np.where(unknown, 0, s), (~unknown).astype(s.dtype)) if unknown.any() else (s, None)


class Convolution:
    """D, which takes M maps x to the image Σ d_m ∗ x_m. The maps may be the kernels, and the filters not."""

    def __init__(self, kernels: np.ndarray, shape: Shape) -> None:
        self.shape = shape[-2:]
        self.spectra = spectrum(kernels, self.shape)
        self.conjugates = self.spectra.conj()
        self.energy = _gram(self.spectra, self.conjugates)

    def forward(self, maps: np.ndarray) -> np.ndarray:
        return self.combine(spectrum(maps, self.shape))

    def combine(self, spectra: np.ndarray) -> np.ndarray:
        """`forward`, for maps that are already transformed."""
        return fft.irfft2(np.einsum("m...ij,m...ij->...ij", self.spectra, spectra), self.shape)

    def correlate(self, image: np.ndarray) -> np.ndarray:
        """The transform of `adjoint`."""
        if self.spectra.ndim == 4:
            return np.einsum("mcij,cij->mij", self.conjugates, fft.rfft2(image))
        return (self.conjugates[:, None] if image.ndim == 3 else self.conjugates) * fft.rfft2(image)

    def adjoint(self, image: np.ndarray) -> np.ndarray:
        return fft.irfft2(self.correlate(image), self.shape, overwrite_x=True)


class CodeConvolution:
    """X, which takes r×r filters to all the training images, flattened and laid end to end."""

    def __init__(self, codes: Sequence[np.ndarray], filter_shape: Shape) -> None:
        self.channels, self.size = filter_shape[:-2], filter_shape[-1]
        self.images = [Convolution(maps, maps.shape[1:]) for maps in codes]
        self.shapes = list(dict.fromkeys(image.shape for image in self.images))

    def forward(self, filters: np.ndarray) -> np.ndarray:
        spectra = {shape: spectrum(filters, shape) for shape in self.shapes}
        return np.concatenate([image.combine(spectra[image.shape]).ravel() for image in self.images])

    def adjoint(self, pixels: np.ndarray) -> np.ndarray:
        sums: dict[Shape, np.ndarray] = {}
        for image, part in zip(self.images, self.split(pixels), strict=True):
            sums[image.shape] = image.correlate(part) + sums.get(image.shape, 0)
        return np.sum(
            [fft.irfft2(sums[shape], shape)[..., : self.size, : self.size] for shape in sums], axis=0
        )

    def split(self, pixels: np.ndarray) -> list[np.ndarray]:
        """The images in a result of `forward`."""
        shapes = [(*self.channels, *image.shape) for image in self.images]
        parts = np.split(pixels, np.cumsum([np.prod(shape) for shape in shapes])[:-1])
        return [part.reshape(shape) for shape, part in zip(shapes, parts, strict=True)]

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
    vertical, horizontal = fft.fftfreq(shape[-2])[:, None], fft.rfftfreq(shape[-1])
    return 4 * np.sin(np.pi * vertical) ** 2 + 4 * np.sin(np.pi * horizontal) ** 2


def inner(a: np.ndarray, b: np.ndarray) -> float:
    """⟨a, b⟩, summed over rows in float64. It keeps off BLAS, whose threads ``jobs`` does not govern."""
    return float(np.einsum("...i,...i->...", a, b).sum(dtype=np.float64))
