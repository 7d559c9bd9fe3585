"""Saving versions, and getting them back."""

import errno
import io
import os
import pickle
from datetime import date, timedelta
from pathlib import Path

import pytest
from conftest import PRICES, month, noise, run

import deltastore


def test_each_way_of_naming_a_version_reads_it(store):
    second = store.log("prices.csv")[1]
    assert (second.number, second.date, second.message) == (2, month(2), "month 2")
    assert (second.tags, second.size) == (["paper-v1"], len(PRICES[1]))
    for when in ["2", "-1", "2026-02", "paper-v1"]:
        assert store.read(f"prices.csv@{when}") == PRICES[1]
    assert store.read(second) == store.read(second.id) == PRICES[1]
    assert run("git", "-C", ".store", "cat-file", "blob", second.id) == PRICES[1]
    assert store.read(Path("prices.csv")) == store.read(store.ls()[0]) == PRICES[2]


def test_a_log_is_narrowed_by_dates_tags_and_a_limit(store):
    def numbers(**options):
        return [version.number for version in store.log("prices.csv", **options)]

    assert numbers(since=month(2)) == numbers(since="paper-v1") == numbers(limit=2) == [2, 3]
    assert numbers(until=date(2026, 2, 20)) == numbers(until="2026-02") == [1, 2]
    assert numbers(until=month(2) - timedelta(microseconds=1)) == [1]


def test_names_and_content_come_back_exactly(store):
    for content in [b"", bytearray(b"\0\xff"), memoryview(b"abcdef")[::2]]:
        store.add_bytes(b"caf\xe9", content)
        assert store.read(b"caf\xe9") == bytes(content)
    name = store.ls()[0].name
    assert os.fsencode(name) == b"caf\xe9" and len(store.log(name)) == 3
    with pytest.raises(TypeError):
        store.add_bytes("text", "not bytes")


def test_many_versions_come_in_order_up_to_the_first_failure(store, big):
    wanted = [*store.log("prices.csv"), "big.bin", "prices.csv@1"] * 20
    assert list(store.read_each(wanted)) == [*PRICES, big, PRICES[0]] * 20
    contents = store.read_each([*wanted[:4], "absent", *wanted])
    assert [next(contents) for _ in range(4)] == [*PRICES, big]
    with pytest.raises(deltastore.NotFoundError, match="absent"):
        next(contents)


def test_a_file_seeks_and_reads_like_any_other(store, big):
    for name, content in [("big.bin", big), ("prices.csv", PRICES[2])]:
        with store.open(name) as file:
            assert file.seek(-10, os.SEEK_END) == len(content) - 10
            assert file.read() == content[-10:] and file.read(1) == b""
            file.seek(len(content) // 2)
            assert file.read(100_000) == content[len(content) // 2 :][:100_000]
            file.seek(2**62)
            assert file.read() == b""
            file.seek(0)
            assert list(file) == io.BytesIO(content).readlines() and not file.writable()
        with pytest.raises(ValueError, match="closed"):
            file.read()
        assert store.read(name) == content


def test_a_folder_is_listed_compared_and_restored(store):
    Path("data/sub").mkdir(parents=True)
    for name in ["data/a", "data/sub/b", "data/c.tmp"]:
        Path(name).write_text("one\n")
    assert store.add(["data"], exclude="*.tmp").added == 2
    assert [(it.name, it.kind) for it in store.ls("data")] == [
        ("data/a", "file"),
        ("data/sub", "folder"),
        ("data/sub/b", "file"),
    ]
    with pytest.raises(deltastore.InvalidInputError, match="folder"):
        store.read("data")
    Path("data/a").write_text("two\n")
    assert [(it.name, it.change) for it in store.status().changes] == [("data/a", "changed")]
    assert store.diff("data")[0].patch.endswith(b"-one\n+two\n")
    with pytest.raises(deltastore.InTheWayError):
        store.restore("data")
    assert [it.path.name for it in store.restore("data", force=True).changes] == ["a"]
    assert store.status().changes == [] and Path("data/a").read_text() == "one\n"


def test_an_add_that_fails_in_part_saves_the_rest_and_raises(store, caplog):
    Path("data").mkdir()
    Path("data/a").write_text("a")
    os.mkfifo("data/pipe")
    with pytest.raises(deltastore.DiskError, match="absent") as caught:
        store.add(["data", "absent"])
    assert caught.value.errno == errno.ENOENT and caught.value.result.added == 1
    assert store.read("data/a") == b"a" and "data/pipe: it is a socket, pipe" in caplog.text


def test_an_error_has_its_kind_and_hint_and_pickles(store):
    with pytest.raises(LookupError, match="hint: `store ls`") as caught:
        store.read("absent")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), str(copy)) == (deltastore.NotFoundError, str(caught.value))
    with pytest.raises(deltastore.NoStoreError):
        deltastore.Store("elsewhere")
    with pytest.raises(deltastore.InvalidInputError):
        store.add("prices.csv", date="soon")


def test_a_store_is_found_as_the_command_finds_it_and_stays_found(store, folder, monkeypatch):
    Path("below").mkdir()
    monkeypatch.chdir("below")
    assert deltastore.Store().location == store.location == str(folder / ".store")
    assert store.read("prices.csv@1") == PRICES[0]
    monkeypatch.setenv("STORE_DIR", "other")
    assert deltastore.Store(create=True).location == str(folder / "below/other")


def test_packing_reports_progress_and_keeps_every_version(store):
    stages = []
    assert store.pack(dense=True, progress=lambda *step: stages.append(step)).format == "dense"
    assert "Verifying" in [stage for stage, done, total in stages if done == total]
    assert [store.pack(**it).format for it in [{}, {"max": True}, {"dense": False}]] == [
        "dense",
        "max",
        "git",
    ]
    assert list(store.read_each(store.log("prices.csv"))) == PRICES
    assert store.stats().files[0].versions == 3
    run("git", "-C", ".store", "fsck", "--strict")


def test_a_forget_spares_what_is_tagged(store):
    report = store.forget("prices.csv", keep_last=1, dry_run=True)
    assert [it.number for it in report.forgotten] == [1] and "tagged" in report.kept[0].reasons
    store.delete_tag(store.tags()[0].name)
    store.forget("prices.csv", keep_within=timedelta(days=1))
    store.pack(grace=timedelta(0))
    assert list(store.read_each(store.log("prices.csv"))) == PRICES[1:]
    with pytest.raises(deltastore.NotFoundError):
        store.read(report.forgotten[0].id)


def test_damage_is_read_around_reported_and_repaired(store, caplog):
    store.add_bytes("noise", noise(50_000))
    store.pack(dense=True)
    assert store.read("noise") == noise(50_000)
    [pack] = Path(".store/objects/pack").glob("*.dense")
    damaged = bytearray(pack.read_bytes())
    damaged[20_000] ^= 1
    pack.unlink()
    pack.write_bytes(damaged)
    with pytest.raises(deltastore.DamagedError) as caught:
        store.verify()
    assert caught.value.result.repair_loses_nothing
    assert store.read("noise") == noise(50_000) and "parity" in caplog.text
    assert store.verify(repair=True).repairs


def test_a_second_machine_pulls_from_an_encrypted_bucket(store, folder):
    with pytest.raises(deltastore.InvalidInputError, match="0 buckets"):
        store.push()
    first = deltastore.Store(password="sesame")
    assert first.push(folder / "bucket", encrypt=True).objects > 0
    second = deltastore.Store("second", create=True, password="sesame")
    second.pull("bucket")
    second.add_bytes("new", b"from the second")
    second.tag("mine")
    second.push()
    first.tag("mine")
    with pytest.raises(deltastore.InTheWayError, match="mine"):
        first.pull()
    assert first.read("new") == b"from the second" and first.status().buckets[0].encrypted
    assert b"sesame" not in pickle.dumps(first)


def test_the_commands_are_on_the_path(store):
    assert run("store", "cat", "prices.csv@1") == PRICES[0]
    assert run("store", "--version").split()[1].decode() == deltastore.__version__
    run("store", "pack", "--dense")
    run("git", "clone", "store::.store", "clone")
    assert Path("clone/prices.csv").read_bytes() == PRICES[2]
