"""Names a browser and its system from a user agent, well enough for someone to recognise their own device."""

# In order, as each browser also names those that it is built on.
_BROWSERS = {
    "Edg": "Edge",
    "OPR/": "Opera",
    "Firefox/": "Firefox",
    "FxiOS": "Firefox",
    "Chrom": "Chrome",
    "CriOS": "Chrome",
    "Safari/": "Safari",
}
_SYSTEMS = {
    "iPhone": "iPhone",
    "iPad": "iPad",
    "Android": "Android",
    "Windows": "Windows",
    "Mac OS": "macOS",
    "CrOS": "ChromeOS",
    "Linux": "Linux",
}


def describe(user_agent: str | None) -> str:
    text = user_agent or ""
    found = (next((name for sign, name in known.items() if sign in text), None) for known in (_BROWSERS, _SYSTEMS))
    return " on ".join(filter(None, found)) or text[:60] or "An unknown device"
