"""Uploaded pictures. Only their pixels are kept, so no script, location or other metadata comes with them."""

import io
import warnings
from dataclasses import dataclass
from typing import IO, Any

from PIL import Image, ImageOps, ImageSequence

from app.core.inputs import BadValue

MAX_BYTES = 20 * 1024 * 1024
_MAX_PIXELS = 50_000_000
_MAX_FRAMES = 300
_MAX_DRAWING_COLOURS = 20_000


@dataclass(frozen=True)
class Picture:
    content: bytes
    media_type: str
    width: int
    height: int


def resize(file: IO[bytes], box: tuple[int, int]) -> Picture:
    """Scales a picture down to fit the box.

    Photos become JPEG, animations GIF and all else PNG, which every mail program shows.
    """
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            Image.open(file, formats=("PNG", "JPEG", "WEBP", "GIF")) as image,
        ):
            frames = getattr(image, "n_frames", 1) if image.format == "GIF" else 1
            if frames > _MAX_FRAMES or image.width * image.height * frames > _MAX_PIXELS:
                raise BadValue("This picture has more than 50 million pixels or 300 frames. Use a smaller one.")
            return _resize_animation(image, box) if frames > 1 else _resize_still(image, box)
    except BadValue:
        raise
    except (OSError, ValueError, SyntaxError, EOFError, IndexError, Image.DecompressionBombError):
        raise BadValue("Choose a PNG, JPEG, WebP or GIF picture.") from None


def _resize_still(image: Image.Image, box: tuple[int, int]) -> Picture:
    image.draft(None, (min(box), min(box)))
    pixels = _strip_and_scale(ImageOps.exif_transpose(image), box)
    is_opaque = pixels.getchannel("A").getextrema()[0] == 255
    if is_opaque and (image.format != "PNG" or not pixels.getcolors(_MAX_DRAWING_COLOURS)) and image.format != "GIF":
        return _encode(pixels.convert("RGB"), "JPEG", quality=85)
    return _encode(pixels, "PNG")


def _resize_animation(image: Image.Image, box: tuple[int, int]) -> Picture:
    repeats = {"loop": image.info["loop"]} if "loop" in image.info else {}
    timed = [(_strip_and_scale(frame, box), frame.info.get("duration", 100)) for frame in ImageSequence.Iterator(image)]
    (first, *rest), durations = zip(*timed, strict=True)
    return _encode(first, "GIF", save_all=True, append_images=rest, duration=list(durations), disposal=2, **repeats)


def _strip_and_scale(image: Image.Image, box: tuple[int, int]) -> Image.Image:
    pixels = (_to_eight_bits(image) if image.mode.startswith("I") else image).convert("RGBA")
    pixels.thumbnail(box)
    pixels.info.clear()
    return pixels


def _to_eight_bits(grey: Image.Image) -> Image.Image:
    """Converts 16-bit grey. Pillow's own conversion cuts off every value above 255, which turns the picture white."""
    deep = grey.convert("I")
    scaled = deep.point(lambda value: value / 257 + 0.5).convert("L")
    if (clear := grey.info.get("transparency")) is not None:
        scaled.putalpha(deep.point([255 * (value != clear) for value in range(65_536)], "L"))
    return scaled


def _encode(pixels: Image.Image, kind: str, **options: Any) -> Picture:
    output = io.BytesIO()
    pixels.save(output, kind, optimize=True, **options)
    return Picture(output.getvalue(), f"image/{kind.lower()}", *pixels.size)
