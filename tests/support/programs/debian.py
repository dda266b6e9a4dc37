"""Programs from Debian's packages. They are unpacked and not installed, which needs no root and starts no service."""

import os
import shutil
import subprocess
from pathlib import Path

CACHE = Path(__file__).resolve().parents[3] / ".cache"


def unpack(program, *packages):
    """`program` is where it will be, as in CACHE / "postfix/usr/sbin/smtp-sink"."""
    if program.exists():
        return
    assert shutil.which("apt-get"), f"Install {program.name} with your package manager and run this again."
    folder = CACHE / program.relative_to(CACHE).parts[0]
    folder.mkdir(parents=True, exist_ok=True)
    if os.geteuid() == 0:
        subprocess.run(["apt-get", "update", "-qq"], check=False)  # A new machine may have no lists yet.
    subprocess.run(["apt-get", "download", "-qq", *packages], cwd=folder, check=True)
    for package in folder.glob("*.deb"):
        subprocess.run(["dpkg-deb", "-x", package, folder], check=True)
