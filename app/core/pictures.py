"""Uploaded pictures. Only their pixels are kept, so no script, location or other metadata comes with them."""

import io
import warnings
from dataclasses import dataclass
from typing import IO

from PIL import Image, ImageOps

from app.core.inputs import BadValue

_MOST_PIXELS = 40_000_000


@dataclass(frozen=True)
class Picture:
    content: bytes
    media_type: str
    width: int
    height: int


def fitted(file: IO[bytes], box: tuple[int, int]) -> Picture:
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(file, formats=("PNG", "JPEG", "WEBP", "GIF")) as opened,
        ):
            if opened.width * opened.height > _MOST_PIXELS:
                raise BadValue("This picture has more than 40 million pixels. Use a smaller one.")
            opened.draft(None, (2 * max(box), 2 * max(box)))
            pixels = ImageOps.exif_transpose(opened).convert("RGBA")
    except BadValue:
        raise
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        raise BadValue("Choose a PNG, JPEG, WebP or GIF picture.") from None
    pixels.thumbnail(box)
    pixels.info.clear()
    pixels.save(output := io.BytesIO(), "PNG", optimize=True)
    return Picture(output.getvalue(), "image/png", *pixels.size)
