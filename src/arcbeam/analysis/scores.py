"""How near an image is to a reference."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from skimage.metrics import structural_similarity

from arcbeam.errors import ArcbeamError


class Score(NamedTuple):
    psnr: float  #: in dB
    ssim: float
    rmse: float  #: in the images' units


def score(
    image: ArrayLike,
    reference: ArrayLike,
    mask: ArrayLike | None = None,
    data_range: float | None = None,
) -> Score:
    """PSNR, SSIM and RMSE of a slice or a volume, unclipped.

    SSIM is scikit-image's, with a 3D window for volumes of seven slices or more and slice by
    slice otherwise.

    Parameters
    ----------
    image
        ``[y, x]`` or ``[z, y, x]``.
    reference
        Of the same shape, and in the same unit.
    mask
        The pixels that count. A ``[y, x]`` mask applies to every slice, and None is all pixels.
    data_range
        The peak, in the images' unit. None is the reference's maximum minus its minimum.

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
    # As scikit-image does, leave out the border, where the window hangs over.
    core: tuple[slice, ...] = np.s_[3:-3, 3:-3, 3:-3] if volumetric else np.s_[:, 3:-3, 3:-3]
    core = core if inside[core].any() else np.s_[:, :, :]
    ssim = float(np.mean(local[core], dtype=np.float64, where=inside[core]))
    return Score(20 * float(np.log10(data_range / rmse)) if rmse else float("inf"), ssim, rmse)


def _mask(mask: ArrayLike | None, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    mask = np.asarray(True if mask is None else mask, bool)
    try:
        inside = np.broadcast_to(mask, shape)
    except ValueError:
        raise ArcbeamError(f"The mask has shape {np.shape(mask)}, but the image {shape}.") from None
    if not inside.any():
        raise ArcbeamError("The mask holds no pixels.")
    return inside
