"""Threads, Ctrl-C, forks and failing disks leave the interpreter at work."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import noise, run_python

import deltastore


def succeeds(script):
    ran = run_python(script)
    assert (ran.returncode, ran.stdout) == (0, "done\n"), ran.stderr


def test_threads_share_a_store(store):
    def work(number):
        for version in range(3):
            store.add_bytes(f"file-{number}", noise(999, number + version))
            assert store.read(f"file-{number}") == noise(999, number + version)
        if number % 4 == 0:
            store.pack(dense=True)

    with ThreadPoolExecutor(16) as pool:
        list(pool.map(work, range(16)))
    assert store.stats().versions == 3 + 48 and store.verify().problems == []


def test_a_progress_function_that_raises_stops_an_endless_add(store):
    def stop(*_):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        store.add("/dev/zero", name="zeros", progress=stop)
    with pytest.raises(deltastore.NotFoundError):
        store.log("zeros")


def test_another_thread_runs_during_a_call_and_ctrl_c_stops_it(store):
    succeeds("""
        import os, signal, threading, deltastore
        signal.signal(signal.SIGINT, signal.default_int_handler)
        store = deltastore.Store()
        threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
        try:
            store.add("/dev/zero", name="zeros")
        except KeyboardInterrupt:
            store.add_bytes("after", b"1")
            assert [entry.name for entry in store.ls()] == ["after", "prices.csv"]
            print("done")
    """)


def test_forked_children_use_what_the_parent_has_open_while_it_works(store, big):
    succeeds("""
        import multiprocessing, threading, deltastore
        store = deltastore.Store()
        content, file = store.read("big.bin"), store.open("big.bin")
        ahead = store.read_each(["big.bin"] * 50)
        next(ahead)
        stop = threading.Event()

        def keep_adding():
            while not stop.is_set():
                store.add("prices.csv")
                store.pack()

        def child(number):
            assert next(ahead) == content
            file.seek(number * 50_000)
            assert file.read(20_000) == content[number * 50_000 :][:20_000]
            store.add("prices.csv", name=f"child-{number}")
            store.pack(full=True)
            store.push(f"bucket-{number}")
            return len(store.grep("pear", f"prices.csv"))

        adder = threading.Thread(target=keep_adding)
        adder.start()
        with multiprocessing.get_context("fork").Pool(3, maxtasksperchild=1) as pool:
            assert pool.map(child, range(6), 1) == [1] * 6
        stop.set()
        adder.join()
        assert list(ahead) == [content] * 49 and len(store.ls()) == 8
        print("done")
    """)


def test_a_spawned_child_is_handed_a_store(store):
    succeeds("""
        import multiprocessing, deltastore
        store = deltastore.Store()
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            assert pool.map(store.read, store.log("prices.csv"))[2] == store.read("prices.csv")
        print("done")
    """)


@pytest.mark.parametrize(("lost", "is_mended"), [(5_000, True), (900_000, False)])
def test_a_pack_that_is_cut_short_under_its_map_raises(store, lost, is_mended):
    store.pack(dense=True)
    with open(".store/config", "a") as config:
        config.write("[store]\n\tlargeFrom = 100000\n")
    deltastore.Store().add_bytes("big.bin", noise(1_000_000))
    succeeds(f"""
        import glob, os, random, deltastore, pytest
        store = deltastore.Store()
        file = store.open("big.bin")
        [pack] = glob.glob(".store/objects/pack/*.large")
        os.chmod(pack, 0o644)
        os.truncate(pack, os.path.getsize(pack) - {lost})
        with pytest.raises(deltastore.DamagedError, match="cut short"):
            file.read()
        if {is_mended}:
            assert store.read("big.bin") == random.Random(1).randbytes(1_000_000)
        else:
            with pytest.raises(deltastore.DamagedError):
                store.read("big.bin")
        print("done")
    """)


def test_a_fault_in_the_map_of_another_library_is_not_hidden(store):
    ran = run_python("""
        import mmap, deltastore
        deltastore.Store()
        with open("other", "w+b") as file:
            file.truncate(100_000)
            mapped = mmap.mmap(file.fileno(), 0)
            file.truncate(0)
            print(mapped[50_000])
    """)
    assert ran.returncode == -signal.SIGBUS and "Bus error" in ran.stderr


def test_a_panic_is_an_exception(store):
    with pytest.raises(deltastore.InternalError, match="on purpose"):
        store._store.panic()
    assert store.verify().problems == []
