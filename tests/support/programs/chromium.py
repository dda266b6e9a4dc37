"""Finds Chromium for the browser tests. Run as a module, it installs one if need be, or fails."""

import os
import shutil
import subprocess
import sys

from playwright.sync_api import Error, sync_playwright

# The headless shell takes a third less processor time than the whole browser.
NAMES = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")


def launch_options():
    """A Chromium on the PATH, or else Playwright's own. It can resolve no name but localhost."""
    path = next(filter(None, map(shutil.which, NAMES)), None)
    rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"
    return {"executable_path": path, "args": [rules]}


def starts():
    with sync_playwright() as playwright:
        try:
            playwright.chromium.launch(**launch_options()).close()
        except Error:
            return False
    return True


def installers():
    playwright = [sys.executable, "-m", "playwright", "install", "--only-shell", "chromium"]
    if os.geteuid() == 0 and shutil.which("apt-get"):
        # Debian's package needs no download from outside the system's own sources. Ubuntu has none.
        for package in NAMES[:2]:
            yield ["sh", "-c", f"apt-get update -qq && apt-get install -y -qq --no-install-recommends {package}"]
        yield [*playwright, "--with-deps"]
    else:
        yield playwright


def main():
    if starts():
        return
    for command in installers():
        print("Installing Chromium for the browser tests.", flush=True)
        subprocess.run(command, env=os.environ | {"DEBIAN_FRONTEND": "noninteractive"}, check=False)
        if starts():
            return
    sys.exit("Chromium could not be installed. Install it with your package manager and run this again.")


if __name__ == "__main__":
    main()
