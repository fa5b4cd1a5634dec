"""One image in a file, as far as the file's header tells."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from arcbeam.reading.files.raw import FileState


class Page(NamedTuple):
    path: Path
    number: int
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    offset: int | None  #: of the pixels, if they can be read without decoding
    state: FileState  #: of the file when the offsets were found
    header: int = 0  #: where a TIFF page's tags start
    #: Reads its pixels, unless it is a TIFF or a picture.
    decode: Callable[["Page"], np.ndarray] | None = None
    #: Names what `decode` does to the stored values, for the cache of decoded images.
    conversion: str = ""
