//! `store table`: the history of a file's records, one row for each run of versions.

use std::collections::BTreeMap;

use deltastore::data::TableOptions;
use deltastore::{AddOptions, Store};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::{Value, json};

use crate::office::archive;
use crate::sandbox::{Sandbox, tamper};

/// Adds one version a day, from 1 March 2026.
fn history(name: &str, versions: &[impl AsRef<[u8]>]) -> Sandbox {
    let sandbox = Sandbox::new();
    for (day, content) in (1..).zip(versions) {
        sandbox.write(name, content);
        sandbox.store(&["add", "--no-sync", "--date", &format!("2026-03-{day:02}"), name]).ok();
    }
    sandbox
}

/// The CSV of a table with its lines joined by ` | ` and its dates cut to days, and the notices.
fn table(sandbox: &Sandbox, args: &[&str]) -> (String, String) {
    let ran = sandbox.store(&[&["table"], args].concat());
    let notices = ran.stderr.clone();
    let csv = ran.ok().replace("_first,_last,_from,_to,", "").replace('\n', " | ");
    (csv.replace("2026-03-", "").replace("T00:00:00Z", ""), notices)
}

#[test]
fn a_run_lasts_while_the_chosen_columns_stay_the_same() {
    let versions = ["id,n,x\na,1,p\nb,2,p\n", "id,n,x\nb,2,q\na,3,q\n", "id,n,x\nc,4,q\na,3,q\n"];
    let sandbox = history("t.csv", &versions);
    let (rows, notices) = table(&sandbox, &["t.csv", "--columns", "N"]);
    assert_eq!(rows, "id,n | 1,1,01,02,a,1 | 1,2,01,03,b,2 | 2,3,02,,a,3 | 3,3,03,,c,4");
    assert!(notices.contains("matched by id"), "{notices}");
    let rows = |args: &[&str]| table(&sandbox, &[&["t.csv"], args].concat()).0;
    assert_eq!(
        rows(&["--key", "id", "--columns", "id"]),
        "id | 1,3,01,,a | 1,2,01,03,b | 3,3,03,,c"
    );
    assert_eq!(
        rows(&["--where", "id=b", "--where", "id=c", "--where", "x=q"]),
        "id,n,x | 2,2,02,03,b,2,q | 3,3,03,,c,4,q"
    );
    assert_eq!(
        rows(&["--since", "2026-03-02", "--until", "2"]),
        "id,n,x | 2,2,02,,b,2,q | 2,2,02,,a,3,q"
    );
    sandbox.store(&["table", "t.csv", "--columns", "m"]).fails(1, "column m; it has id, n, x");
    sandbox.store(&["table", "t.csv", "--where", "id"]).fails(2, "= and a value");
    sandbox.store(&["table", "t.csv", "--since", "2030"]).fails(1, "no version in that range");
    sandbox.store(&["table", "."]).fails(1, "not a file");
}

#[test]
fn a_messy_history_is_read_and_what_was_skipped_is_named() {
    let versions = [
        "id,n,old\na,1,x\nb,2,x\n",
        "<!DOCTYPE html>\n<html>502</html>\n",
        "id,n,new\na,1,y\nb,2,y\nb,3,y\n",
        "",
        "id,n\n",
        "id,n\na,1\nb,2\n",
        "Service Unavailable\nplease retry\n",
    ];
    let sandbox = history("t.csv", &versions);
    let (rows, notices) = table(&sandbox, &["t.csv", "--key", "id", "--columns", "n"]);
    assert_eq!(
        rows,
        "id,n | 1,3,01,05,a,1 | 1,3,01,05,b,2 | 3,3,03,05,b,3 | 6,6,06,,a,1 | 6,6,06,,b,2"
    );
    for notice in [
        "@2: it is a web page",
        "@4: it is empty",
        "@7: it has no column id",
        "repeats in version 3 (b)",
    ] {
        assert!(notices.contains(notice), "{notices}");
    }
    let (rows, notices) = table(&sandbox, &["t.csv"]);
    assert!(rows.starts_with("id,n,new,old | 1,1,01,03,a,1,,x |"), "{rows}");
    assert!(notices.contains("@7: it has none of the usual columns"), "{notices}");
}

#[test]
fn a_deletion_ends_every_run_and_damage_is_a_failure() {
    let sandbox = history("d/t.csv", &["id,n\na,1\nb,1\n", "id,n\na,1\nb,2\n"]);
    sandbox.sh("rm d/t.csv; touch d/other; store add --date 2026-03-09 d").ok();
    assert_eq!(
        table(&sandbox, &["d/t.csv"]).0,
        "id,n | 1,2,01,09,a,1 | 1,1,01,02,b,1 | 2,2,02,09,b,2"
    );
    let log = sandbox.store(&["log", "--json", "d/t.csv"]).json();
    tamper(&sandbox.loose(log["versions"][2]["id"].as_str().unwrap()), |it| it.truncate(20));
    let ran = sandbox.store(&["table", "d/t.csv"]).fails(3, "skipped d/t.csv@1");
    assert_eq!(ran.stdout.iter().filter(|&&byte| byte == b'\n').count(), 3);
}

#[test]
fn the_obvious_part_is_named_and_in_chooses_another() {
    let json = |n: u32| {
        format!(
            r#"{{"total":{n},"tags":[{{"t":"x"}}],"data":{{"all items":[{{"id":1,"p":{{"n":{n}}}}},{{"id":2}}]}}}}"#
        )
    };
    let sandbox = history("a.json", &[json(5), r#"{"error":"slow down"}"#.into(), json(6)]);
    let (rows, notices) = table(&sandbox, &["a.json"]);
    assert_eq!(rows, "id,p.n | 1,1,01,03,1,5 | 1,3,01,,2, | 3,3,03,,1,6");
    assert!(
        notices.contains(r#"read .data["all items"]; --in chooses another: .tags"#),
        "{notices}"
    );
    let (rows, notices) = table(&sandbox, &["a.json", "--in", "tags"]);
    assert_eq!(rows, "t | 1,3,01,,x");
    assert!(notices.contains("read .tags; --in chooses another: .data"), "{notices}");
    assert_eq!(
        table(&sandbox, &["a.json", "--columns", "total"]).0,
        "total | 1,1,01,03,5 | 3,3,03,,6"
    );
    sandbox.store(&["table", "a.json", "--in", "no"]).fails(1, "has no table no; it has .tags");

    let zip = |member: &str, n: u32| {
        archive(
            "zip",
            &[(member, format!("id,n\na,{n}\nb,0\n").as_bytes()), ("few.csv", b"id\nz\n")],
        )
    };
    let sandbox = history("a.zip", &[zip("mon.csv", 1), zip("tue.csv", 2)]);
    let (rows, notices) = table(&sandbox, &["a.zip"]);
    assert_eq!(rows, "id,n | 1,1,01,02,a,1 | 1,2,01,,b,0 | 2,2,02,,a,2");
    assert!(notices.contains("another place in version 1 (mon.csv)"), "{notices}");
    assert_eq!(table(&sandbox, &["a.zip", "--in", "few.csv"]).0, "id | 1,2,01,,z");
    history("a.md", &["# Words"]).store(&["table", "a.md"]).fails(1, "no version of a.md has rows");
}

#[test]
fn a_workbook_and_a_table_with_no_header_are_read() {
    let cell = |place: &str, text: &str| {
        format!(r#"<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>"#)
    };
    let book = |count: &str| {
        let rows = [["item", "count"], ["nut", count], ["bolt", "9"]].into_iter().zip(1..);
        let row = |([a, b], n): ([&str; 2], u32)| {
            format!(
                r#"<row r="{n}">{}{}</row>"#,
                cell(&format!("A{n}"), a),
                cell(&format!("B{n}"), b)
            )
        };
        crate::office::xlsx(&rows.map(row).collect::<String>())
    };
    let (rows, notices) = table(&history("a.xlsx", &[book("1"), book("2")]), &["a.xlsx"]);
    assert_eq!(rows, "item,count | 1,1,01,02,nut,1 | 1,2,01,,bolt,9 | 2,2,02,,nut,2");
    assert!(notices.contains("read Stock"), "{notices}");
    let (rows, _) = table(&history("a.csv", &["a,1\nb,2\n", "a,3\nb,2\n"]), &["a.csv"]);
    assert_eq!(rows, "column 1,column 2 | 1,1,01,02,a,1 | 1,2,01,,b,2 | 2,2,02,,a,3");
}

const AWKWARD: &str = r#"[{"id":"=1+1","ID":-5,"_to":"@x\n\"y\"","=h":12345678901234567890123,"f":0.1,"l":[1],"e":""}]"#;

#[test]
fn csv_guards_formulas_and_json_lines_are_exact() {
    let sandbox = history("a.json", &[AWKWARD]);
    let guarded = r#"id,ID_2,_to_2,'=h,f,l,e | 1,1,01,,'=1+1,-5,"'@x | ""y""",12345678901234567890123,0.1,[1],"#;
    assert_eq!(table(&sandbox, &["a.json"]).0, guarded);
    assert_eq!(table(&sandbox, &["a.json", "--raw"]).0, guarded.replace('\'', ""));
    let exact = AWKWARD[2..AWKWARD.len() - 1].replace("ID", "ID_2").replace("_to", "_to_2");
    let start = r#"{"_first":1,"_last":1,"_from":"2026-03-01T00:00:00Z","_to":null,"#;
    assert_eq!(
        sandbox.store(&["table", "a.json", "--format", "jsonl"]).ok(),
        start.to_owned() + &exact
    );
}

#[test]
#[cfg(feature = "sqlite")]
fn a_database_gets_exact_values_and_keeps_its_own_tables() {
    let sandbox = history("a.json", &[AWKWARD]);
    for _ in 0..2 {
        assert_eq!(sandbox.store(&["table", "a.json", "--sqlite", "out.db"]).ok(), "");
    }
    let database = rusqlite::Connection::open(sandbox.path("out.db")).unwrap();
    let query = r#"SELECT count(*) || quote(id) || quote(ID_2) || quote("=h") || quote(f) || quote(_to) FROM a"#;
    let row: String = database.query_row(query, [], |row| row.get(0)).unwrap();
    assert_eq!(row, "1'=1+1'-5'12345678901234567890123'0.1NULL");

    let own = "DROP TABLE a; CREATE TABLE a(n, k, PRIMARY KEY(k)); INSERT INTO a VALUES (1, 'x'), (NULL, 'y')";
    database.execute_batch(own).unwrap();
    sandbox.store(&["table", "a.json", "--sqlite", "out.db"]).fails(1, "already has a table a");
    sandbox.store(&["table", "a.json", "--sqlite", "a.json"]).fails(1, "not a database");
    assert_eq!(sandbox.read("a.json"), AWKWARD.as_bytes());
    drop(database);
    sandbox.store(&["add", "--date", "2026-03-02", "out.db"]).ok();
    assert_eq!(table(&sandbox, &["out.db"]).0, "k,n | 1,1,02,,x,1 | 1,1,02,,y,");
}

/// A version is a list of records `(id, a, b)`, or is broken in one of several ways.
type Model = Result<Vec<(u8, u8, Option<u8>)>, u8>;

fn record((id, a, b): (u8, u8, Option<u8>)) -> Value {
    let mut record = json!({ "id": format!("r{id}"), "a": format!("}},{{\"{a}") });
    b.into_iter().for_each(|b| record["b"] = json!(b.to_string()));
    record
}

/// The text of a version, in one of three formats. `number` makes it differ from the one before.
fn spell(format: usize, version: &Model, number: usize) -> String {
    let records = Vec::from_iter(version.iter().flatten().copied().map(record));
    let text = match (format, version) {
        (0, Err(0)) => r#"{"message":"rate limit"}"#.to_owned(),
        (0, Err(1)) => r#"{"items":[{"id":"r0","a":"x"}],"other":[{"id":"#.to_owned(),
        (_, Err(0)) => "<html>".to_owned(),
        (_, Err(_)) => "\"id\n".to_owned(),
        (0, _) if number.is_multiple_of(4) => {
            format!("{:#}", json!({ "items": records, "other": [] }))
        }
        (0, _) => json!({ "other": records.iter().rev().collect::<Vec<_>>(), "items": records })
            .to_string(),
        (1, _) => records.iter().map(|record| format!("{record}\n")).collect(),
        _ => records.iter().fold("id,a,b\n".to_owned(), |text, record| {
            let cell = |name: &str| record[name].as_str().unwrap_or("").replace('"', "\"\"");
            text + &format!("{},\"{}\",{}\n", cell("id"), cell("a"), cell("b"))
        }),
    };
    text + &"\n".repeat(number)
}

proptest! {
    #![proptest_config(Config { cases: 40, rng_seed: RngSeed::Fixed(34), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_table_equals_that_from_reading_every_version(
        format in 0..3usize,
        is_narrow: bool,
        is_filtered: bool,
        changes in prop::collection::vec((0..8u8, 0..6usize, (0..5u8, 0..2u8, prop::option::of(0..2u8))), 1..14),
    ) {
        let mut records = vec![(0, 0, Some(0)), (1, 0, None), (2, 1, Some(1))];
        let mut versions: Vec<Model> = vec![Ok(records.clone())];
        for (action, at, new) in changes {
            let at = at % records.len();
            match action {
                0 | 1 => records.insert(at, new),
                2 if records.len() > 1 => _ = records.remove(at),
                3 => records.rotate_left(at),
                4 | 5 => records[at] = new,
                _ => {}
            }
            versions.push(if action < 6 { Ok(records.clone()) } else { Err(action - 6) });
        }
        let (folder, name) = (tempfile::tempdir().unwrap(), ["a.json", "a.jsonl", "a.csv"][format]);
        let store = Store::open_or_create(folder.path().join(".store")).unwrap();
        let mut adding = AddOptions::default();
        adding.no_sync = true;
        for (number, version) in (1..).zip(&versions) {
            adding.time = Some(1000 * number as i64);
            store.add_reader(name, spell(format, version, number).as_bytes(), &adding).unwrap();
        }

        let columns = if is_narrow { &["id", "a"][..] } else { &["id", "a", "b"] };
        let (mut expected, mut open) = (Vec::new(), BTreeMap::<Vec<Option<String>>, (u64, u64)>::new());
        for (number, version) in (1..).zip(&versions) {
            let Ok(records) = version else { continue };
            let row = |record: Value| {
                let absent = (format == 2).then(String::new);
                columns.iter().map(|it| record[it].as_str().map(String::from).or(absent.clone())).collect()
            };
            let kept = records.iter().filter(|(_, a, _)| !is_filtered || *a == 1);
            let rows: Vec<Vec<_>> = kept.copied().map(record).map(row).collect();
            for (row, (first, last)) in open.clone().into_iter().filter(|(row, _)| !rows.contains(row)) {
                open.remove(&row);
                expected.push((first, last, Some(1000 * number as i64), row));
            }
            rows.into_iter().for_each(|row| open.entry(row).or_insert((number, number)).1 = number);
        }
        expected.extend(open.into_iter().map(|(row, (first, last))| (first, last, None, row)));

        let mut options = TableOptions::default();
        options.key = vec!["id".into()];
        options.part = (format == 0).then(|| "items".into());
        options.columns.extend(is_narrow.then(|| "a".into()));
        options.filters.extend(is_filtered.then(|| ("a".into(), "},{\"1".into())));
        let table = store.table(name, &options).unwrap();
        prop_assert_eq!(&table.columns, columns);
        prop_assert!(table.runs().map(|run| run.first).is_sorted());
        prop_assert!(table.runs().all(|run| run.from == 1000 * run.first as i64));
        let mut found = Vec::from_iter(table.runs().map(|run| {
            let values = run.values.iter().map(|it| it.as_ref().map(|it| it.as_str().to_owned()));
            (run.first, run.last, run.to, Vec::from_iter(values))
        }));
        found.sort();
        expected.sort();
        prop_assert_eq!(found, expected);
        let broken = (1..).zip(&versions).filter(|(_, it)| it.is_err()).map(|(number, _)| number);
        prop_assert!(table.skipped.iter().map(|it| it.number).eq(broken));
    }
}
