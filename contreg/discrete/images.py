"""Imaging problems as matrices: a generated picture, its blur, and its projections."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array, finite, positive, whole_number
from .operands import kronecker

# The value, centre, half axes and tilt of each ellipse in the picture, on (−1, 1)².
_ELLIPSES = (
    (0.4, 0.0, 0.0, 0.8, 0.9, 0.0),
    (0.6, -0.3, 0.3, 0.15, 0.35, 0.5),
    (-0.3, 0.35, 0.2, 0.2, 0.3, -0.3),
    (0.4, 0.0, -0.5, 0.35, 0.12, 0.0),
    (0.5, 0.4, -0.25, 0.06, 0.06, 0.0),
)


@dataclass(frozen=True, eq=False, repr=False)
class ImageProblem:
    """``matrix @ solution.ravel() == data.ravel()``. A separable matrix also has its `factors`."""

    matrix: Any
    solution: Array
    data: Array
    factors: tuple[Any, ...] = ()

    def __repr__(self) -> str:
        return f"<ImageProblem: {self.solution.shape} pixels, {self.data.shape} data>"


def phantom(n: int) -> Array:
    """Return an n × n picture of overlapping ellipses, with values from 0 to 1.

    Parameters
    ----------
    n
        Pixels a side.

    Returns
    -------
    ndarray
        The pixels.
    """
    x = (2 * np.arange(whole_number(n, "n", 2)) + 1) / n - 1
    z, image = x - 1j * x[:, None], np.zeros((n, n))
    for value, across, up, a, b, tilt in _ELLIPSES:
        w = (z - complex(across, up)) * np.exp(-1j * tilt)
        image += value * ((w.real / a) ** 2 + (w.imag / b) ** 2 <= 1)
    return image


def _picture(image: Any) -> Array:
    picture = phantom(image) if np.ndim(image) == 0 else finite(image, "the image")
    if picture.ndim != 2:
        raise ValueError(
            f"the image must be a size or a matrix of pixels, not of shape {picture.shape}"
        )
    return picture


def blur(image: Any = 256, *, width: float = 2.0, band: int | None = None) -> ImageProblem:
    """Blur a picture, or the `phantom` of this size, by a Gaussian with zeros beyond the edges.

    `width` is its standard deviation in pixels. It reaches pixels less than `band` away, by
    default four widths.

    Parameters
    ----------
    image
        A square array, or a size.
    width
        The Gaussian's standard deviation, in pixels.
    band
        How many pixels it reaches.

    Returns
    -------
    ImageProblem
        The operator, the picture and its exact data.
    """
    picture, width = _picture(image), positive(width, "width")
    reach = int(4 * width) + 1 if band is None else whole_number(band, "band", 1) - 1
    factors = []
    for n in picture.shape:
        offsets = np.arange(-min(reach, n - 1), min(reach, n - 1) + 1)
        weights = np.exp(-((offsets / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
        factors.append(sparse.csr_array(sparse.diags(weights.tolist(), offsets, (n, n))))
    matrix = kronecker(*factors)
    blurred = (matrix @ picture.ravel()).reshape(picture.shape)
    return ImageProblem(matrix, picture, blurred, tuple(factors))


def tomography(image: Any = 64, *, angles: int = 90, rays: int | None = None) -> ImageProblem:
    """Project a picture, or the `phantom` of this size, along parallel rays at even angles.

    An entry of the sparse matrix is the length of a ray within a pixel. The rays span the
    picture's diagonal, by default about a pixel apart. The data have a row per angle.

    Parameters
    ----------
    image
        A square array, or a size.
    angles
        How many directions.
    rays
        How many rays in each.

    Returns
    -------
    ImageProblem
        The operator, the picture and its exact data.
    """
    picture = _picture(image)
    height, width = picture.shape
    diagonal = np.hypot(height, width)
    rays = round(diagonal) if rays is None else whole_number(rays, "rays", 1)
    offsets = diagonal * ((np.arange(rays)[:, None] + 0.5) / rays - 0.5)
    blocks = []
    # The shift keeps rays from running exactly along the pixels' edges.
    for angle in np.pi * np.arange(whole_number(angles, "angles", 1)) / angles + 1e-9:
        cos, sin = np.cos(angle), np.sin(angle)
        x, y = width / 2 + offsets * cos, height / 2 + offsets * sin
        crossings = np.hstack([(x - np.arange(width + 1)) / sin, (np.arange(height + 1) - y) / cos])
        crossings.sort(axis=1)
        middles, lengths = (crossings[:, 1:] + crossings[:, :-1]) / 2, np.diff(crossings, axis=1)
        column, row = np.floor(x - middles * sin), np.floor(y + middles * cos)
        hit = (column >= 0) & (column < width) & (row >= 0) & (row < height) & (lengths > 1e-7)
        pixels = (row * width + column)[hit].astype(int)
        ray = np.nonzero(hit)[0]
        blocks.append(sparse.csr_array((lengths[hit], (ray, pixels)), (rays, picture.size)))
    matrix = sparse.csr_array(sparse.vstack(blocks))
    return ImageProblem(matrix, picture, (matrix @ picture.ravel()).reshape(angles, rays))
