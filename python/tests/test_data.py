"""Questions about the data, and reading through pandas, DuckDB, Polars and pyarrow."""

import gzip
import io
import json
import re
from pathlib import Path

import duckdb
import fsspec
import pandas
import polars
import pyarrow.dataset
import pyarrow.parquet
import pytest
from conftest import PRICES, month, run_python

import deltastore


def parquet(**columns):
    file = io.BytesIO()
    pyarrow.parquet.write_table(pyarrow.table(columns), file)
    return file.getvalue()


def test_a_table_is_ready_for_pandas(store):
    frame = pandas.DataFrame(store.table("prices.csv", key="sku", columns=["price"]))
    assert frame[["_first", "_last", "sku", "price"]].values.tolist() == [
        [1, 1, "apple", "1.5"],
        [1, 2, "pear", "2"],
        [2, 3, "apple", "1.75"],
        [3, 3, "plum", "3"],
    ]
    assert frame["_from"].dt.month.tolist() == [1, 1, 2, 3]
    assert frame["_to"][0] == month(2) and pandas.isna(frame["_to"][3])


def test_a_table_keeps_the_types_of_json_and_names_what_it_skips(store, caplog):
    def page(acres):
        return json.dumps([{"id": 7, "acres": acres}, {"id": 8, "acres": 0}]).encode()

    for content in [page(1.5), b"<html>502</html>", page(20)]:
        store.add_bytes("fires.json", content)
    rows = store.table("fires.json", key="id", where={"id": 7})
    assert [(row["_first"], row["acres"]) for row in rows] == [(1, 1.5), (3, 20)]
    assert "skipped fires.json@2" in caplog.text


def test_data_is_compared_by_rows(store):
    [section] = store.diff_data("prices.csv@1", "prices.csv@2", key="sku")
    [change] = section.changes
    assert (change.place, change.change) == ("sku=apple", "changed")
    assert [(it.column, it.old, it.new) for it in change.cells] == [("price", "1.5", "1.75")]
    close = store.diff_data("prices.csv@1", "prices.csv@2", key="sku", tolerance=1)
    assert not any(section.changes for section in close)


def test_a_search_says_when_and_does_not_hide_what_it_could_not_read(store):
    [match] = store.grep("PEAR", ignore_case=True)
    assert (match.line, match.first, match.last, match.current) == ("pear,2", 1, 2, False)
    assert store.grep("pear", "prices.csv", since=month(3)) == []
    store.add_bytes("cut.gz", gzip.compress(bytes(range(256)) * 9)[:99])
    with pytest.raises(deltastore.StoreError, match=r"cut\.gz@1") as caught:
        store.grep("pear")
    assert caught.value.result == [match]


def test_pandas_reads_a_version_with_no_import_of_ours(store):
    ran = run_python(
        "import pandas; print(pandas.read_csv('store://prices.csv@paper-v1').price[0])"
    )
    assert ran.stdout == "1.75\n", ran.stderr


def test_pandas_and_polars_read_versions_of_csv_and_parquet(store):
    store.add_bytes("t.parquet", parquet(n=[1, 2]))
    store.add_bytes("t.parquet", parquet(n=[3]))
    store.add_bytes("p.csv.gz", gzip.compress(PRICES[0]))
    store.tag("zipped")
    assert pandas.read_parquet("store://t.parquet@1").n.tolist() == [1, 2]
    assert pandas.read_csv("store://@zipped/p.csv.gz").sku.tolist() == ["apple", "pear"]
    for url, read, rows in [
        ("store://t.parquet@1", polars.read_parquet, [(1,), (2,)]),
        ("store://prices.csv@1", polars.read_csv, [("apple", 1.5), ("pear", 2)]),
    ]:
        with fsspec.open(url) as file:
            assert read(file).rows() == rows


def test_duckdb_and_pyarrow_read_a_version_of_a_folder(store):
    for name, number in [("a", 1), ("b", 2), ("a", 10)]:
        store.add_bytes(f"data/{name}.parquet", parquet(n=[number]))
    files, database = fsspec.filesystem("store"), duckdb.connect()
    database.register_filesystem(files)
    for path, total in [("data@2/*.parquet", 3), ("data/*.parquet", 12), ("data/a.parquet@1", 1)]:
        query = f"select sum(n) from read_parquet('store://{path}')"
        assert database.sql(query).fetchall() == [(total,)]
    query = "select price from read_csv('store://prices.csv@paper-v1')"
    assert database.sql(query).fetchall() == [(1.75,), (2,)]
    assert pyarrow.dataset.dataset("data@2", filesystem=files).to_table().to_pydict() == {
        "n": [1, 2]
    }


def test_duckdb_is_not_served_an_old_version_from_its_cache(store):
    database = duckdb.connect()
    database.register_filesystem(fsspec.filesystem("store"))
    for number in [1, 2]:
        store.add_bytes("t.parquet", parquet(n=[number]), date=month(4))
        assert database.sql("from read_parquet('store://t.parquet')").fetchall() == [(number,)]


def test_a_bucket_is_read_in_place_and_by_range(store, big, folder):
    deltastore.Store(password="sesame").push("bucket", encrypt=True)
    options = {"location": (folder / "bucket").as_uri(), "password": "sesame"}
    assert len(pandas.read_csv("store://prices.csv@1", storage_options=options)) == 2
    assert fsspec.filesystem("store", **options).cat_file("big.bin", 300_000, -5) == big[300_000:-5]


def test_the_file_system_lists_and_only_reads(store):
    store.add_bytes("mail/me@example.org/note", b"hello")
    files = fsspec.filesystem("store", location=store)
    assert files.find("") == ["mail/me@example.org/note", "prices.csv"]
    assert files.cat("store://mail/me@example.org/note") == b"hello"
    assert files.ls("@paper-v1", detail=False) == ["@paper-v1/prices.csv"]
    assert files.modified("prices.csv@2") == month(2)
    for path in ["absent", "prices.csv@9", "prices.csv@no-tag", "@1/mail", "prices.csv@1/x"]:
        with pytest.raises(FileNotFoundError):
            files.open(path)
    for change in [lambda path: files.open(path, "wb"), files.rm, files.mkdir]:
        with pytest.raises(OSError, match="only reads"):
            change("prices.csv")


def test_the_manual_goes_from_a_scraper_to_a_chart():
    manual = Path(__file__).parents[2].joinpath("docs/python.md").read_text()
    scraper, chart = re.findall(r"```python\n(.*?)```", manual, re.DOTALL)[:2]
    url = re.search(r"https://[^\"]*", scraper)[0]
    for acres in [500, 2200]:
        fires = [{"Name": "Dixie Fire", "AcresBurned": acres}, {"Name": "Other", "AcresBurned": 1}]
        Path("page.json").write_text(json.dumps(fires))
        ran = run_python(scraper.replace(url, Path("page.json").resolve().as_uri()))
        assert ran.returncode == 0, ran.stderr
    ran = run_python(chart + "print(acres.tolist())")
    assert ran.stdout == "[500, 2200]\n", ran.stderr
    assert Path("dixie.png").read_bytes().startswith(b"\x89PNG")
