"""Reads every version in a Git repository from Python, beside `store cat --batch` and pygit2.

    python python/bench.py REPOSITORY STORE

REPOSITORY is packed by Git, and STORE is the command as `cargo install` builds it. It needs pygit2.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import pygit2

import deltastore

ROUNDS = 7


def blobs(repository: str) -> list[str]:
    """The id of each version of each file, the oldest first."""
    git = ["git", "-C", repository, "rev-list", "--objects", "--all", "--reverse"]
    only = ["--no-object-names", "--filter=object:type=blob", "--filter-provided-objects"]
    return subprocess.check_output([*git, *only], text=True).split()


def total(contents: Iterable[bytes]) -> int:
    return sum(map(len, contents))


def measure(title: str, command: str, folder: str, repository: str) -> None:
    ids = blobs(repository)
    requests = "\n".join(ids).encode()
    batch = [command, "--store", folder, "cat", "--batch"]

    def with_pygit2() -> int:
        objects = pygit2.Repository(repository).odb
        return total(objects.read(each)[1] for each in ids)

    ways: dict[str, Callable[[], object]] = {
        "`store cat --batch`": lambda: subprocess.run(
            batch, input=requests, stdout=subprocess.DEVNULL, check=True
        ),
        "`read_each`": lambda: total(deltastore.Store(folder).read_each(ids)),
        "`read` in a loop": lambda: total(map(deltastore.Store(folder).read, ids)),
        "pygit2, on Git's pack": with_pygit2,
    }
    if len({ways[name]() for name in list(ways)[1:]}) != 1:
        sys.exit("the readers do not agree")
    best = dict.fromkeys(ways, float("inf"))
    for _ in range(ROUNDS):
        for name, way in ways.items():
            start = time.perf_counter()
            way()
            best[name] = min(best[name], time.perf_counter() - start)
    print(f"\n| {title}, {len(ids)} versions | Seconds | Ratio |\n|---|--:|--:|")
    for name, seconds in best.items():
        print(f"| {name} | {seconds:.3f} | {seconds / next(iter(best.values())):.2f} |")


def main(repository: str, command: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = str(Path(scratch, "store"))
        subprocess.run([command, "-q", "--store", folder, "import", repository], check=True)
        measure("Git's format", command, folder, repository)
        deltastore.Store(folder).pack(dense=True)
        measure("Dense", command, folder, repository)


if __name__ == "__main__":
    main(*sys.argv[1:])
