//! Seeing what changed in the data, on a terminal and in a browser.

use serde_json::json;

use crate::corpora::bundle;
use crate::office::{archive, docx, open_document, xlsx};
use crate::sandbox::{Ran, Sandbox, utf16};

/// A store that has `old`, with `new` on disk.
fn edited(name: &str, old: impl AsRef<[u8]>, new: impl AsRef<[u8]>) -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.add(name, old);
    sandbox.write(name, new);
    sandbox
}

fn run(name: &str, old: impl AsRef<[u8]>, new: impl AsRef<[u8]>, flags: &[&str]) -> Ran {
    edited(name, old, new).store(&[&["diff", "--data", name], flags].concat())
}

/// The lines that are not empty, after the first, which names the versions.
fn lines(ran: Ran) -> Vec<String> {
    ran.ok().lines().skip(1).filter(|line| !line.is_empty()).map(String::from).collect()
}

fn diff(name: &str, old: impl AsRef<[u8]>, new: impl AsRef<[u8]>) -> Vec<String> {
    lines(run(name, old, new, &[]))
}

const SAME: [&str; 1] = ["No changes in the data"];
const PRICES: &str = "id,name,price\n1,café,10\n2,\"tea, \"\"green\"\"\",20\n3,€ milk,30\n";

#[test]
fn a_table_shows_rows_cells_and_columns() {
    let new =
        "id,price,name,stock\n4,40,\"\x1b[2J\",1\n2,25,\"tea, \"\"green\"\"\",2\n1,10,café,3\n";
    let expected = [
        "p.csv (rows matched by id)",
        "+ column stock",
        "+ row id=4: price=40, name=\\x1b[2J, stock=1",
        "~ row id=2: price=20 -> 25",
        "- row id=3: name=€ milk, price=30",
        "1 column added; 1 row added, 1 removed, 1 changed",
    ];
    assert_eq!(diff("p.csv", PRICES, new), expected);
    let report = run("p.csv", PRICES, new, &["--json", "--key", "name"]).json();
    let section = &report["files"][0]["sections"][0];
    assert_eq!((&section["key"], &report["summary"]["added"]), (&json!(["name"]), &json!(2)));
    assert_eq!(
        section["changes"][2]["cells"],
        json!([{ "column": "price", "old": "20", "new": "25" }])
    );
    assert!(
        run("p.csv", PRICES, new, &["--key", "cost"])
            .fails(1, "has id, price, name")
            .stdout
            .is_empty()
    );
    assert_eq!(
        diff("p.csv", PRICES, PRICES.replace("price", "cost"))[1],
        "~ column cost: price -> cost"
    );
}

#[test]
fn rows_with_no_unique_column_are_matched_whole_or_by_several() {
    let [old, new] = ["1", "2"].map(|n| format!("day,shop,n\nmo,a,1\nmo,b,1\ntu,a,{n}\n"));
    assert_eq!(diff("s.csv", &old, &new)[0], "s.csv (rows matched by whole content)");
    let keyed = lines(run("s.csv", &old, &new, &["--key", "day", "--key", "shop"]));
    assert_eq!(keyed[1], "~ row day=tu, shop=a: n=1 -> 2");
}

#[test]
fn a_table_saved_another_way_is_the_same_table() {
    let forms: [&[u8]; 7] = [
        b"id;name;price\r\n3;\x80 milk;30\r\n;;\r\n1;caf\xe9;10\r\n\r\n2;\"tea, \"\"green\"\"\";20",
        &utf16("id\tname\tprice\r\n1\tcafé\t10\r\n2\ttea, \"green\"\t20\r\n3\t€ milk\t30\r\n"),
        &format!("\u{feff}sep=,\n{PRICES}").into_bytes(),
        "id, name, price\n1, café, 10\n2, \"tea, \"\"green\"\"\", 20\n3, € milk, 30".as_bytes(),
        &PRICES.replace('\n', ",\r").into_bytes(),
        &PRICES.replace("id,", "\"id\",").replace("30", "\"30\"").into_bytes(),
        &Sandbox::new().sh(&format!("printf '{PRICES}' | gzip")).bytes(),
    ];
    forms.iter().for_each(|form| assert_eq!(diff("p.csv", PRICES, form), SAME));
    let titled = diff("p.csv", PRICES, format!("Prices,,\nAs of,May,\n\n{PRICES}"));
    let added = ["+ row 1 above the header: Prices", "+ row 2 above the header: As of | May"];
    assert_eq!(titled[1..], [added[0], added[1], "2 rows added"]);
}

#[test]
fn json_shows_values_by_path_with_all_their_digits() {
    let old = r#"{"n":12345678901234567890123,"a b":[1,2,3],"fires":[{"p":{"id":"x"},"acres":1},{"p":{"id":"y"},"acres":1}],"t":"1"}"#;
    let new = r#"{ "t": 1, "fires": [{"acres":2.50,"p":{"id":"y"}}, {"p":{"id":"\u0078"},"acres":1}],
        "a b": [0,1,2,3], "n": 12345678901234567890124, "z": null }"#;
    let expected = [
        "f",
        "  note: the order changed in the array at .fires",
        "~ .t: \"1\" -> 1",
        "~ .fires[p.id=\"y\"].acres: 1 -> 2.50",
        "+ .[\"a b\"][0]: 0",
        "~ .n: 12345678901234567890123 -> 12345678901234567890124",
        "+ .z: null",
        "2 values added, 3 changed; the order changed",
    ];
    assert_eq!(diff("f", old, new), expected);
    assert!(run("f", old, new, &["--json"]).ok().contains(r#""new":12345678901234567890124"#));
    let added = diff("f.jsonl", "{\"id\":1}\n", "{\"id\":2}\n\n{\"id\":1}\n");
    assert_eq!(added[1..], ["+ .[id=2]: {\"id\":2}", "1 value added"]);
}

#[test]
#[cfg(feature = "sqlite")]
fn a_database_shows_its_schema_and_rows_and_runs_nothing() {
    let sandbox = Sandbox::new();
    let execute =
        |sql| rusqlite::Connection::open(sandbox.path("a.db")).unwrap().execute_batch(sql).unwrap();
    // The view never ends, and the generated column would fail.
    execute(
        "PRAGMA journal_mode = WAL;
         CREATE TABLE \"a\"\"b\"(k, n, v, PRIMARY KEY (n, k)) WITHOUT ROWID;
         INSERT INTO \"a\"\"b\" VALUES ('x', 1, NULL), ('x', 2, 1), ('y', 1, x'00ff');
         CREATE TABLE g(text); INSERT INTO g VALUES ('{');
         ALTER TABLE g ADD COLUMN computed AS (json(text));
         CREATE VIEW endless AS WITH RECURSIVE c(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM c) SELECT max(n) FROM c",
    );
    sandbox.store(&["add", "a.db"]).ok();
    execute(
        "UPDATE \"a\"\"b\" SET v = iif(v IS NULL, '', '1') WHERE k = 'x'; DELETE FROM \"a\"\"b\" WHERE k = 'y';
         CREATE INDEX i ON g(text)",
    );
    let expected = [
        "a.db",
        "+ index i: CREATE INDEX i ON g(text)",
        "a.db: a\"b (rows matched by n and k)",
        "~ row n=1, k=x: v=null -> \"\"",
        "- row n=1, k=y: v={\"blob\":\"00ff\"}",
        "~ row n=2, k=x: v=1 -> \"1\"",
        "1 definition added; 1 row removed, 2 changed",
    ];
    assert_eq!(
        lines(sandbox.sh("mkdir t; TMPDIR=$PWD/t store diff --data a.db; rmdir t")),
        expected
    );
    let broken =
        sandbox.sh("head -c 5000 a.db | store add --name a.db -; store diff --data a.db@1 a.db@2");
    assert!(broken.ok().contains("the new version cannot be read as a SQLite database"));
}

#[test]
fn a_workbook_shows_cells_and_an_inserted_row_moves_no_others() {
    let head = r#"<row><c t="s"><v>0</v></c><c t="s"><v>1</v></c></row>"#;
    let nut = |count: &str| {
        format!(r#"<row><c t="s"><v>2</v></c><c>{count}</c><c s="1"><v>46082</v></c></row>"#)
    };
    let old = xlsx(&format!("{head}{}", nut("<v>0.10000000000000001</v>")));
    let new = xlsx(&format!(r#"{head}<row><c t="str"><v>bolt</v></c></row>{}"#, nut("<v>7</v>")));
    assert_eq!(
        diff("w", &old, &new)[..3],
        ["w: Stock", "+ row 2: A2=bolt", "~ row 3: B3=0.1 -> 7"]
    );
    assert_eq!(
        lines(run("w", &old, &new, &["--key", "item"]))[2],
        "~ row item=nut: count=0.1 -> 7"
    );
    let grid = |rows: [&str; 2]| {
        let cells = |row: &str| row.replace(',', r#"</v></c><c t="str"><v>"#);
        xlsx(
            &rows.map(|row| format!(r#"<row><c t="str"><v>{}</v></c></row>"#, cells(row))).concat(),
        )
    };
    let shifted = diff("w", grid(["a,b,c,d,e", "1,2,3,4,5"]), grid(["a,x,b,c,e", "1,,2,3,6"]));
    assert_eq!(
        shifted[2..4],
        ["~ row 1: B1=\"\" -> x, D1=d -> \"\"", "~ row 2: D2=4 -> \"\", E2=5 -> 6"]
    );
    let [sum, product] = ["2+2", "2*2"].map(|it| xlsx(&nut(&format!("<f>{it}</f><v>4</v>"))));
    assert_eq!(diff("w", sum, product)[1], "~ row 1: B1==2+2 -> =2*2");

    let rows = r#"<table:table table:name="Stock"><table:table-row><table:table-cell><text:p>item</text:p></table:table-cell>
        <table:table-cell><text:p>count</text:p></table:table-cell><table:table-cell table:number-columns-repeated="16000"/></table:table-row>
        <table:table-row><table:table-cell><text:p>nut</text:p></table:table-cell>
        <table:table-cell office:value-type="float" office:value="0.1"><text:p>0,10</text:p></table:table-cell>
        <table:table-cell office:value-type="date" office:date-value="2026-03-01"/></table:table-row>
        <table:table-row table:number-rows-repeated="1048000"><table:table-cell/></table:table-row></table:table>"#;
    assert_eq!(diff("w", &old, open_document("spreadsheet", rows)), SAME);
}

#[test]
fn a_formula_that_followed_its_cells_is_no_change() {
    let row = |name: &str, formula: &str| {
        format!(r#"<row><c t="str"><v>{name}</v></c><c><f>{formula}</f><v>1</v></c></row>"#)
    };
    let old = xlsx(&(row("a", "1") + &row("b", "B1") + &row("c", "SUM(B1:B2)")));
    let inserted =
        |sum| xlsx(&(row("a", "1") + &row("new", "1") + &row("b", "B1") + &row("c", sum)));
    assert_eq!(
        diff("w", &old, inserted("SUM(B1:B3)"))[1..],
        ["+ row 2: A2=new, B2=1", "1 row added"]
    );
    assert_eq!(
        diff("w", &old, inserted("MAX(B1:B3)"))[2],
        "~ row 4: B4==SUM(B1:B2) -> =MAX(B1:B3)"
    );
}

#[test]
fn a_document_shows_paragraphs_with_their_changed_words() {
    let old = docx(&["Title", "Pay wi|thin 30 days.", "The end"]);
    let new = docx(&["Ti|tle", "", "Something new", "Pay within 14 days.", "The end"]);
    let expected = ["+ paragraph 2: Something new", "~ paragraph 3: Pay within [-30-]{+14+} days."];
    assert_eq!(diff("d.docx", &old, new)[1..3], expected);
    let body = "<text:h>Title</text:h><text:p>Pay<text:s/><text:span>within</text:span> 30 days.</text:p><text:p>The end</text:p>";
    assert_eq!(diff("d", &old, open_document("text", body)), SAME);
}

#[test]
fn an_archive_shows_each_member_by_its_own_format() {
    let old = archive(
        "zip",
        &[("gone", b""), ("p.csv", PRICES.as_bytes()), ("same", b"a"), ("x.c", b"a\n")],
    );
    let prices = PRICES.replace("30", "31");
    let new = archive("tar.gz", &[("p.csv", prices.as_bytes()), ("same", b"a"), ("x.c", b"b\n")]);
    let shown = diff("a", old, new);
    assert_eq!(
        shown[..4],
        ["a", "- member gone", "a: p.csv (rows matched by id)", "~ row id=3: price=30 -> 31"]
    );
    assert_eq!(
        shown[shown.len() - 3..],
        ["-a", "+b", "1 member removed; 1 row changed; 1 line added, 1 removed"]
    );
}

#[test]
fn what_does_not_parse_gets_the_plain_diff_and_the_reason() {
    for (name, new, cause) in [
        ("a.json", "[1,\n", "is not valid JSON: EOF while parsing"),
        ("a.csv", "[1,\"2\n", "a quote near line 1 is never closed"),
    ] {
        let shown = run(name, "[1]\n", new, &[]).ok();
        assert!(shown.contains(cause) && shown.contains(&format!("-[1]\n+{new}")), "{shown}");
    }
}

#[test]
fn what_is_past_a_limit_is_refused() {
    run("a.json", "[]", "[".repeat(100_000), &[]).fails(1, "limit of 128 levels");
    run("a.docx", "", docx(&[&"<a>".repeat(200)]), &[]).fails(1, "limit of 128 levels");
    let ragged = format!("{}z\n{}", "a,".repeat(20_000), "1\n".repeat(20_000));
    run("a.csv", "", ragged, &[]).fails(1, "limit of 50 million values");
    let rows = r#"<table><table-row number-rows-repeated="4000000000"><table-cell><p>a</p></table-cell></table-row></table>"#;
    run("a.ods", "", open_document("spreadsheet", rows), &[])
        .fails(1, "limit of 50 million values");
    let cells = r#"<table><table-row number-rows-repeated="40000"><table-cell number-columns-repeated="1000"><p>a</p></table-cell></table-row></table>"#;
    let sandbox = edited("a.ods", open_document("spreadsheet", cells), "");
    sandbox.store(&["diff", "--data", "a.ods"]).fails(1, "MiB of memory");
    sandbox.store(&["grep", "a"]).fails(1, "MiB of memory");
    let nested = Sandbox::new().sh(&format!("echo a{}", " | gzip".repeat(13))).bytes();
    run("a.gz", "", nested, &[]).fails(1, "limit of 12 archives");
}

#[test]
fn the_plain_diff_hints_at_data_only_where_that_helps() {
    let hints = |name: &str, old: &[u8], new: &[u8]| {
        edited(name, old, new).store(&["diff", name]).stderr.contains("--data")
    };
    assert!(hints("a.json", br#"{"a":1}"#, br#"{"a":2}"#));
    assert!(hints("a.docx", &docx(&["a"]), &docx(&["b"])));
    assert!(!hints("a.csv", PRICES.as_bytes(), PRICES.replace("30", "31").as_bytes()));
    assert!(!hints("a.txt", b"a", b"b"));
}

const MARKUP: &str = "<img src=x onerror=alert(1)>&amp;";

/// `lines.html` and `data.html`, of a table with markup in its name, its header and its cells.
fn with_pages() -> Sandbox {
    let name = format!("{MARKUP}.csv");
    let [old, new] = ["10", "12"].map(|n| format!("id,{MARKUP}\n{MARKUP},{MARKUP} {n} kg\n"));
    let sandbox = edited(&name, old, new);
    sandbox.store(&["diff", "--html", "lines.html", &name]).ok();
    sandbox.store(&["diff", "--html", "data.html", "--data", &name]).ok();
    sandbox.store(&["diff", "--html", "no/folder", &name]).fails(1, "cannot write");
    sandbox
}

#[test]
fn the_pages_have_no_script_and_need_no_network() {
    let sandbox = with_pages();
    for page in ["lines.html", "data.html"].map(|it| String::from_utf8(sandbox.read(it)).unwrap()) {
        assert!(["<img", "<script", "://", "url("].iter().all(|part| !page.contains(part)));
    }
}

#[test]
#[ignore = "needs chromium"]
fn a_browser_shows_both_sides_with_the_change_marked_and_text_as_text() {
    let sandbox = with_pages();
    for shown in ["lines.html", "data.html"].map(|page| sandbox.browse(page)) {
        let text = "&lt;img src=x onerror=alert(1)&gt;&amp;amp;";
        assert!(shown.contains(&format!("{text} <del>10</del> kg</td>")), "{shown}");
        assert!(
            shown.contains(&format!("{text} <ins>12</ins> kg</td>")) && !shown.contains("<img")
        );
    }
}

#[test]
#[ignore = "needs the benchmarks' data"]
fn a_real_history_of_each_format_is_read_as_data() {
    for (name, format) in [
        ("fedramp", "xlsx"),
        ("wstg", "xlsx"),
        ("ottr", "docx"),
        ("elements", "sqlite"),
        ("sp500", "csv"),
    ] {
        let sandbox = Sandbox::new();
        sandbox.git(&["clone", "-q", "--bare", &bundle(name), ".store"]).ok();
        let report = sandbox.store(&["diff", "--data", "--json", "@-8", "@-0"]).json();
        let sections = report["files"][0]["sections"].as_array().unwrap();
        assert!(!sections.is_empty() && sections.iter().all(|it| it["format"] == format), "{name}");
    }
}
