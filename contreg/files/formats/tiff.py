"""TIFF images of one value for each pixel, which Pillow decodes."""

import io
import warnings

import numpy as np

from ..._arrays import Array
from ...errors import FileFormatError
from .interface import Contents, InputFile, cut_short

SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# The pixels of all frames. A small packed file can hold many more.
MOST_PIXELS = 2**26


def read(file: InputFile) -> Contents | None:
    if not file.raw.startswith(SIGNATURES):
        return None
    from PIL import Image, ImageSequence

    frames: list[Array] = []
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", ".*(?i:truncated|corrupt)")  # Pillow would go on
            for frame in ImageSequence.Iterator(Image.open(io.BytesIO(file.raw))):
                if (len(frames) + 1) * frame.width * frame.height > MOST_PIXELS:
                    raise Image.DecompressionBombError
                frames.append(np.asarray(frame.convert("RGB") if frame.mode == "P" else frame))
    except Image.DecompressionBombError:
        limit = f"the limit is {MOST_PIXELS:,} pixels; crop it, or save one frame"
        raise FileFormatError(f"{file.name} is too large: {limit}") from None
    except (OSError, ValueError, TypeError, SyntaxError, UserWarning) as error:
        raise cut_short(file.name, f"its pixels cannot be decoded ({error})") from None
    images = [_grey(file, frame) for frame in frames]
    return Contents(title="a TIFF image", techniques=("abel",), images=images)


def _grey(file: InputFile, pixels: Array) -> Array:
    if pixels.ndim == 2:
        return pixels
    colours = pixels[..., :3] if pixels.shape[-1] > 2 else pixels[..., :1]  # without any opacity
    if (colours != colours[..., :1]).any():
        raise FileFormatError(
            f"{file.name} is in colour, which need not be in proportion to the signal; save the "
            "camera's own values, or one channel, as a grey image"
        )
    return colours[..., 0]
