//! Parquet files, which dense packs open into their values, and `grep` and `diff --data` read as
//! tables. `fixtures/tables/make.py` wrote them with real programs.

use crate::corpora::bundle;
use crate::dense::{all_features, pack, stored};
use crate::sandbox::Sandbox;

const WRITERS: [&str; 6] =
    ["arrow", "arrow-pages", "arrow-deltas", "polars", "duckdb", "fastparquet"];

pub fn path(name: &str) -> String {
    format!("{}/fixtures/tables/{name}.parquet", env!("CARGO_MANIFEST_DIR"))
}

pub fn fixture(name: &str) -> Vec<u8> {
    std::fs::read(path(name)).unwrap()
}

fn diff(sandbox: &Sandbox, old: &str, new: &str) -> String {
    sandbox.store(&["diff", "--data", "--files", old, new]).ok()
}

#[test]
fn a_second_version_costs_its_changes_and_converts_back() {
    let sandbox = Sandbox::new();
    let sizes = [1, 2].map(|version| {
        for writer in WRITERS {
            sandbox.write(format!("d/{writer}"), fixture(&format!("{writer}-{version}")));
        }
        sandbox.store(&["add", "--no-sync", "d"]).ok();
        stored(&pack(&sandbox, &["--dense"]))
    });
    assert!(sizes[0] < 12_000 && sizes[1] < sizes[0] + 1500, "{sizes:?}");
    assert_eq!(all_features(&sandbox) & 256, 256);
    pack(&sandbox, &["--git"]);
    sandbox.fsck();
    for (writer, version) in WRITERS.into_iter().flat_map(|it| [(it, 1), (it, 2)]) {
        let read = sandbox.store(&["cat", &format!("d/{writer}@{version}")]).bytes();
        assert!(read == fixture(&format!("{writer}-{version}")));
    }
}

#[test]
#[ignore = "needs STORE_CORPORA"]
fn real_history_of_parquet_files() {
    let histories = [
        ("outcomes", "oracle-output.parquet", 95_000),
        ("hospital", "time-series.parquet", 180_000),
        ("visits", "latest.parquet", 4_000_000),
    ];
    for (name, file, most) in histories {
        let sandbox = Sandbox::new();
        sandbox.git(&["clone", "-q", "--bare", &bundle(name), "source"]).ok();
        sandbox.store(&["import", "source"]).ok();
        let size = stored(&pack(&sandbox, &["--full", "--dense"]));
        assert!(size <= most, "{name} takes {size}");
        let shown = sandbox.store(&["diff", "--data", &format!("{file}@-1"), file]).ok();
        assert!(shown.lines().last().unwrap().contains(" rows added"), "{name}");
    }
}

#[test]
fn the_rows_that_changed_are_shown_whoever_wrote_the_file() {
    let sandbox = Sandbox::new();
    for writer in WRITERS {
        let [old, new] = [1, 2].map(|version| path(&format!("{writer}-{version}")));
        let shown = diff(&sandbox, &old, &new);
        assert!(shown.contains("- row id=1003: ") && shown.contains("+ row id=1400: "), "{shown}");
        assert!(shown.contains("~ row id=1200: price=") && shown.contains(" -> 0.5\n"), "{shown}");
        assert!(shown.ends_with("1 row added, 1 removed, 1 changed"), "{shown}");
    }
    for other in ["arrow-pages-1", "arrow-deltas-1"] {
        let shown = diff(&sandbox, &path("arrow-1"), &path(other));
        assert!(shown.contains("No changes"), "{shown}");
    }
    let shown = diff(&sandbox, &path("arrow-1"), &path("duckdb-1"));
    assert!(shown.contains("not compared: metadata ARROW:schema") && !shown.contains("row id"));
}

#[test]
fn every_type_is_spelled_as_what_it_means() {
    let sandbox = Sandbox::new();
    sandbox.write("empty", "");
    let shown = diff(&sandbox, "empty", &path("types"));
    let rows = Vec::from_iter(shown.lines().filter_map(|line| line.strip_prefix("+ row: ")));
    let expected = [
        concat!(
            r#"key=1, day="2026-03-01", at="2026-03-01 09:30:00.25Z", time="09:30:00.25", "#,
            r#"money=-0.05, wide=-1000000000000000000000000000000, big=18446744073709551615, "#,
            r#"half=1.5, real=0.1, uuid="00000000-0000-0000-0000-0000000000ff", "#,
            r#"blob={"blob":"ff00"}, grid=[[1,2],[],null], map.key=["a","b"], map.value=[1,null]"#,
        ),
        concat!(
            r#"key=2, day="0001-01-01", time="00:00:00", money=12.00, wide=0, big=0, half=-2.0, "#,
            r#"real="NaN", blob="text", home.town={"home":null}, grid=[[null]], map.key=[], "#,
            r#"map.value=[]"#,
        ),
    ];
    assert_eq!(rows, expected);
}

#[test]
fn a_change_of_type_or_of_metadata_is_named() {
    use bstr::ByteSlice;
    let sandbox = Sandbox::new();
    sandbox.write("owner", fixture("types").replace("finance", "courier"));
    let shown = diff(&sandbox, &path("types"), "owner");
    assert!(shown.contains("not compared: metadata owner"), "{shown}");
    let shown = diff(&sandbox, &path("arrow-1"), &path("fastparquet-1"));
    assert!(shown.contains("column tags"), "{shown}");
    // The column `money` has two digits after the point. Give it three.
    sandbox
        .write("scale", fixture("types").replace(b"\x5c\x15\x04\x15\x12", b"\x5c\x15\x06\x15\x12"));
    let shown = diff(&sandbox, &path("types"), "scale");
    assert!(
        shown.contains("decimal(9, [-2-]{+3+})") && shown.contains("-0.05 -> -0.005"),
        "{shown}"
    );
}

#[test]
fn grep_finds_rows_the_schema_and_metadata_and_table_lists_rows() {
    let sandbox = Sandbox::new();
    for version in [1, 2] {
        sandbox.add("orders.parquet", fixture(&format!("duckdb-{version}")));
    }
    sandbox.add("types.parquet", fixture("types"));
    let found = sandbox.store(&["grep", "^1003\t|^1400\t|finance|^tags"]).ok();
    for expected in ["orders.parquet@1 ", "orders.parquet@2 ", "finance", "list of optional string"]
    {
        assert!(found.contains(expected), "{found}");
    }
    assert_eq!(found.lines().count(), 4, "{found}");
    assert_eq!(sandbox.store(&["table", "orders.parquet"]).ok().lines().count(), 1 + 402);
}

#[test]
fn what_cannot_be_read_is_named() {
    let sandbox = Sandbox::new();
    let (whole, mut flipped) = (fixture("arrow-1"), fixture("arrow-pages-1"));
    flipped[100] ^= 1;
    let cases = [
        (fixture("brotli"), "compressed with Brotli"),
        (whole[..5000].to_vec(), "does not end as a Parquet file does"),
        (flipped, "does not match its checksum"),
    ];
    for (number, (file, cause)) in cases.into_iter().enumerate() {
        let name = format!("{number}.parquet");
        sandbox.add(&name, file);
        let said = sandbox.sh(&format!("store grep Oslo {name} 2>&1")).ok();
        assert!(said.contains("matches may be missing") && said.contains(cause), "{said}");
        let shown = diff(&sandbox, &path("arrow-1"), &name);
        assert!(shown.contains(cause) && !shown.contains("No changes"), "{shown}");
    }
}
