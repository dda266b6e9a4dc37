import io

import pytest
from PIL import Image

from app.core import pictures


@pytest.mark.parametrize(("options", "opacity"), [({}, 255), ({"transparency": 0x8080}, 0)])
def test_sixteen_bit_grey_keeps_its_shades(options, opacity):
    grey = Image.new("I;16", (3, 1))
    for place, value in enumerate((0x1010, 0x8080, 0xFFFF)):
        grey.putpixel((place, 0), value)
    grey.save(file := io.BytesIO(), "PNG", **options)

    kept = Image.open(io.BytesIO(pictures.resize(file, (10, 10)).content)).convert("LA")

    assert [kept.getpixel((place, 0)) for place in range(3)] == [(0x10, 255), (0x80, opacity), (0xFF, 255)]
