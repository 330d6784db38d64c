"""Images: the frames of a TIFF file, or a text that holds nothing but rows of pixels."""

from .._arrays import Array, finite, whole_number
from ..errors import FileFormatError, FileFormatWarning, warn
from .reader import Reader
from .text import COMMENT, NotInFileError, is_blank, matrix_of

# A table of at least so many columns is an image.
FEWEST_PIXELS = 16


def read_image(reader: Reader, block: int | str | None) -> Array | None:
    """Return the pixels of a file that holds an image, and otherwise None."""
    frames = reader.contents.images
    if not frames:
        return _pixels_in_text(reader)
    if block is None and len(frames) > 1:
        remedy = 'Choose one with block=, from 0, or add them up with block="all"'
        text = f"{reader.path} holds {len(frames)} frames, and the first was read. {remedy}"
        warn(text, FileFormatWarning)
    if block != "all":
        if (index := whole_number(block or 0, "block")) >= len(frames):
            reason = f"has {len(frames)} frame(s), counted from 0, and so no block={block}"
            raise NotInFileError("block", f"{reader.path} {reason}")
        frames = frames[index : index + 1]
    return finite(sum(frame.astype(float) for frame in frames), f"the image {reader.path}")


def _pixels_in_text(reader: Reader) -> Array | None:
    lines = [
        line for line in reader.text.splitlines() if not (is_blank(line) or COMMENT.match(line))
    ]
    try:
        if not lines or matrix_of(lines[:1]).size < FEWEST_PIXELS:
            return None
    except ValueError:  # it starts with words
        return None
    try:
        return finite(matrix_of(lines), "it")
    except ValueError as error:
        reason = str(error).partition(";")[0]
        raise FileFormatError(f"{reader.path} is no whole image: {reason}; correct it") from None
