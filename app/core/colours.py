"""Derives, from an organization's colour, shades that are readable on a light page and on a dark one."""

import colorsys
import re
from functools import lru_cache

from app.core.inputs import BadValue

DEFAULT = "#0f6b5c"
_MIN_CONTRAST = 4.6  # WCAG's 4.5, with room for rounding.
# The page's surface and background, and which way a shade must move to stand out on them.
_SCHEMES = (("#ffffff", "#f7f7f5", -1), ("#1a1e1d", "#121514", 1))


def validate(value: str) -> str:
    value = value.strip().lower()
    if not re.fullmatch("#[0-9a-f]{6}", value):
        raise BadValue("Enter a colour like #0f6b5c.")
    return value


@lru_cache(maxsize=256)
def palette(colour: str) -> dict[str, tuple[str, str]]:
    """CSS custom properties, each for the light and the dark scheme."""
    light, dark = (_shades(colour, *scheme) for scheme in _SCHEMES)
    return {name: (light[name], dark[name]) for name in light}


def contrast(one: str, other: str) -> float:
    darker, lighter = sorted((_luminance(one), _luminance(other)))
    return (lighter + 0.05) / (darker + 0.05)


def _shades(colour: str, surface: str, canvas: str, direction: int) -> dict[str, str]:
    wash = _hex(*(0.1 * own + 0.9 * under for own, under in zip(_channels(colour), _channels(surface), strict=True)))
    steps = (_shift_lightness(colour, direction * step / 100) for step in range(101))
    accent = next(each for each in steps if all(contrast(each, on) >= _MIN_CONTRAST for on in (surface, canvas, wash)))
    return {
        "accent": accent,
        "accent-hover": _shift_lightness(accent, direction * 0.06),
        "on-accent": surface,
        "accent-wash": wash,
    }


def _shift_lightness(colour: str, by: float) -> str:
    hue, lightness, saturation = colorsys.rgb_to_hls(*_channels(colour))
    return _hex(*colorsys.hls_to_rgb(hue, min(1, max(0, lightness + by)), saturation))


def _luminance(colour: str) -> float:
    linear = [each / 12.92 if each <= 0.04045 else ((each + 0.055) / 1.055) ** 2.4 for each in _channels(colour)]
    return float(0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2])


def _channels(colour: str) -> list[float]:
    return [byte / 255 for byte in bytes.fromhex(colour[1:])]


def _hex(*channels: float) -> str:
    return "#" + bytes(round(255 * each) for each in channels).hex()
