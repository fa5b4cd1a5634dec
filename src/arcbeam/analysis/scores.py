"""Image quality metrics against a reference: PSNR, SSIM and RMSE."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from skimage.metrics import structural_similarity

from arcbeam.errors import ArcbeamError


class Score(NamedTuple):
    """The image quality metrics that `score` returns."""

    psnr: float  #: In dB.
    ssim: float
    rmse: float  #: In the unit of the images.


def score(
    image: ArrayLike,
    reference: ArrayLike,
    mask: ArrayLike | None = None,
    data_range: float | None = None,
) -> Score:
    """Return the PSNR, SSIM and RMSE of a slice or a volume. Values are not clipped.

    SSIM is scikit-image's. It uses a 3D window for volumes of seven slices or more, and works slice
    by slice otherwise.

    Parameters
    ----------
    image
        ``[y, x]`` or ``[z, y, x]``.
    reference
        The true image, with the same shape and unit.
    mask
        The pixels to score. A ``[y, x]`` mask applies to every slice. None selects all pixels.
    data_range
        The peak value for PSNR and SSIM. None uses the reference's maximum minus its minimum.

    Returns
    -------
    tuple
        ``psnr`` in dB, ``ssim``, and ``rmse`` in the images' unit.

    Examples
    --------
    >>> reference = np.eye(16)
    >>> round(ab.score(reference + 0.01, reference).psnr, 1)
    40.0
    """
    image, reference = (np.asarray(a, np.float32) for a in (image, reference))
    image, reference = (a[None] if a.ndim == 2 else a for a in (image, reference))
    if image.shape != reference.shape or image.ndim != 3 or min(image.shape[1:]) < 7:
        raise ArcbeamError(
            f"The image has shape {image.shape} and the reference {reference.shape}. Make "
            "both on one grid, of at least 7×7 pixels."
        )
    inside = _mask(mask, image.shape)
    if data_range is None:
        data_range = float(np.ptp(reference))
    if not data_range > 0:
        raise ArcbeamError("The reference is constant or holds NaN. Give a positive data_range.")
    rmse = float(np.sqrt(np.mean(np.square(image - reference), dtype=np.float64, where=inside)))
    volumetric = len(image) >= 7
    _, local = structural_similarity(
        reference, image, data_range=data_range, full=True, channel_axis=None if volumetric else 0
    )
    # As scikit-image does, leave out the border, where the window extends beyond the image.
    core: tuple[slice, ...] = np.s_[3:-3, 3:-3, 3:-3] if volumetric else np.s_[:, 3:-3, 3:-3]
    if not inside[core].any():
        core = np.s_[:, :, :]
    ssim = float(np.mean(local[core], dtype=np.float64, where=inside[core]))
    psnr = 20 * float(np.log10(data_range / rmse)) if rmse else float("inf")
    return Score(psnr, ssim, rmse)


def _mask(mask: ArrayLike | None, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    """Validate a mask, and broadcast it to the image's shape."""
    mask = np.asarray(True if mask is None else mask, bool)
    try:
        inside = np.broadcast_to(mask, shape)
    except ValueError:
        raise ArcbeamError(f"The mask has shape {np.shape(mask)}, but the image {shape}.") from None
    if not inside.any():
        raise ArcbeamError("The mask selects no pixels.")
    return inside
