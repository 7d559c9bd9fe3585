import os
import random
import subprocess
import sys
import textwrap
from datetime import datetime, timezone
from pathlib import Path

import pytest

import deltastore

PRICES = [
    b"sku,price\napple,1.5\npear,2\n",
    b"sku,price\napple,1.75\npear,2\n",
    b"sku,price\napple,1.75\nplum,3\n",
]


def month(number):
    return datetime(2026, number, 15, tzinfo=timezone.utc)


def noise(size, seed=1):
    return random.Random(seed).randbytes(size)


def run(*words, **options):
    return subprocess.run(words, capture_output=True, check=True, timeout=120, **options).stdout


def run_python(script):
    """Runs a script in an interpreter of its own, whose crash or hang fails only one test."""
    words = [sys.executable, "-X", "faulthandler", "-c", textwrap.dedent(script)]
    return subprocess.run(words, capture_output=True, text=True, check=False, timeout=120)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith(("STORE_", "GIT_", "XDG_"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    return tmp_path


@pytest.fixture
def store():
    """Has a version of prices.csv in each of three months. The second is tagged."""
    store = deltastore.Store(".store", create=True)
    for number, content in enumerate(PRICES, 1):
        Path("prices.csv").write_bytes(content)
        store.add("prices.csv", message=f"month {number}", date=month(number))
    store.tag("paper-v1", "prices.csv@2")
    return store


@pytest.fixture
def big(store):
    """Adds big.bin, which goes into a large pack and so is read by range."""
    run("git", "config", "-f", ".store/config", "store.largeFrom", "100000")
    deltastore.Store().pack(dense=True)
    content = noise(600_000)
    deltastore.Store().add_bytes("big.bin", content)
    assert list(Path(".store/objects/pack").glob("*.large"))
    return content
