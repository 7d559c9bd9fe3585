//! Finding when a line was there.

use std::collections::BTreeSet;

use bstr::ByteSlice;
use deltastore::{AddOptions, GrepOptions, PackFormat, PackOptions, Store};

use crate::corpora::bundle;
use crate::office::{archive, docx, xlsx};
use crate::sandbox::{Sandbox, noise, tamper, utf16};

/// Adds versions of `name`, dated the first of one month after another.
fn monthly(sandbox: &Sandbox, name: &str, versions: &[&[u8]]) {
    for (month, content) in (1..).zip(versions) {
        let args =
            ["add", "--no-sync", "--name", name, "--date", &format!("2025-{month:02}-01"), "-"];
        sandbox.store_with_input(&args, content).ok();
    }
}

/// Each match as `name member first-last line`.
fn grep(sandbox: &Sandbox, args: &[&str]) -> Vec<String> {
    let report = sandbox.store(&[&["--json", "grep"], args].concat()).json();
    let show = |it: &serde_json::Value| {
        let [name, member, line] =
            ["name", "member", "line"].map(|key| it[key].as_str().unwrap_or("-"));
        format!("{name} {member} {}-{} {line}", it["first"], it["last"])
    };
    report["matches"].as_array().unwrap().iter().map(show).collect()
}

#[test]
fn a_line_is_printed_once_for_each_run_with_its_dates() {
    let sandbox = Sandbox::new();
    monthly(&sandbox, "f", &[b"tea\n", b"milk\ntea\ntea\n", b"milk\r\n", b"Milk (2)\n", b"tea"]);
    assert_eq!(
        sandbox.store(&["grep", "^(tea|milk)$"]).ok(),
        "f@1-2  2025-01-01 to 2025-02-01  tea\n\
         f@2-3  2025-02-01 to 2025-03-01  milk\n\
         f@5  2025-05-01 to 2025-05-01 (current)  tea"
    );
    let first = &sandbox.store(&["grep", "--json", "milk"]).json()["matches"][0];
    assert_eq!(
        [&first["first_date"], &first["last_date"]],
        ["2025-02-01T00:00:00Z", "2025-03-01T00:00:00Z"]
    );
    assert_eq!(grep(&sandbox, &["-iF", "milk ("]), ["f - 4-4 Milk (2)"]);
    assert_eq!(
        grep(&sandbox, &["--since", "2025-02", "--until", "2025-02", "."]),
        ["f - 2-2 milk", "f - 2-2 tea"]
    );
    assert_eq!(sandbox.store(&["grep", "coffee"]).ok(), "");
    sandbox.store(&["grep", "milk ("]).fails(2, "unclosed group");
    sandbox.store(&["grep", "a\nb"]).fails(2, "line end");
    sandbox.store(&["grep", "--since", "soon", "a"]).fails(2, "not a date");
    sandbox.store(&["grep", "a", "g"]).fails(1, "no name or id");
}

#[test]
fn folders_deletions_and_permissions_count_as_in_log() {
    let sandbox = Sandbox::new();
    let script =
        "store init; store grep x; mkdir d; echo x >d/a; echo x >d/b; echo x >c; store add d c
        chmod 600 d/b; mv d/a a; store add d; mv a d/a; store add d";
    sandbox.sh(script).ok();
    assert_eq!(grep(&sandbox, &["x", "d", "d/a"]), ["d/a - 1-1 x", "d/a - 2-2 x", "d/b - 1-2 x"]);
    assert_eq!(sandbox.sh("cd d; store grep -l x; store grep -l x b").ok(), "c\nd/a\nd/b\nd/b");
}

#[test]
fn text_is_found_in_any_encoding_and_inside_files() {
    let sandbox = Sandbox::new();
    let inner = archive("tar.gz", &[("logs/a.txt", &utf16("a\r\nfür 5 €\r\n"))]);
    sandbox.add("a.zip", archive("zip", &[("in.tgz", &inner)]));
    sandbox.add("b.docx", docx(&["f|ür R&amp;D"]));
    sandbox.add(
        "c.xlsx",
        xlsx(r#"<row><c t="s"><v>2</v></c><c t="inlineStr"><is><t>für</t></is></c></row>"#),
    );
    sandbox.add("d.txt", b"f\xfcr 5 \x80\rnext\r");
    sandbox.add("e.txt", "\u{feff}für\n");
    sandbox.sh("(printf 'f' | gzip; echo ür | gzip) >f.gz; store add f.gz; echo für | gzip >f.gz; store add f.gz").ok();
    let expected = [
        "a.zip in.tgz/logs/a.txt 1-1 für 5 €",
        "b.docx - 1-1 für R&D",
        "c.xlsx Stock 1-1 nut\tfür",
        "d.txt - 1-1 für 5 €",
        "e.txt - 1-1 für",
        "f.gz - 1-2 für",
    ];
    assert_eq!(grep(&sandbox, &["(^|\t)für"]), expected);
}

#[test]
fn a_word_is_found_however_it_is_spelled() {
    let sandbox = Sandbox::new();
    let lines = ["Zürich", "Zu\u{308}rich", r#""Z\u00fcrich""#];
    sandbox.add("f", format!("{}\nZurich\nZ\\\\u00fcrich\n", lines.join("\n")));
    let expected = lines.map(|line| format!("f - 1-1 {line}"));
    assert_eq!(grep(&sandbox, &["-i", "zÜrich"]), expected);
    assert_eq!(grep(&sandbox, &["-F", lines[1]]), expected);
}

#[test]
fn what_is_only_searched_as_bytes_is_named_and_is_no_failure() {
    let sandbox = Sandbox::new();
    sandbox.add("a.7z", [&b"7z\xbc\xaf\x27\x1c"[..], &noise(1, 99)].concat());
    sandbox
        .add("b.zip", archive("zip", &[("unknown", &noise(2, 999)), ("text", b"caf\xe9\x1b[0m")]));
    let ran = sandbox.store(&["grep", "--json", "secret"]).fails(0, "a.7z@1: it is a 7z archive");
    assert!(ran.stderr.contains("b.zip@1: its member unknown is not text"));
    assert_eq!(ran.json()["unsearched"].as_array().unwrap().len(), 2);
}

#[test]
#[cfg(feature = "sqlite")]
fn a_database_is_read_by_its_rows_even_if_one_table_cannot_be() {
    let sandbox = Sandbox::new();
    let execute = |sql| {
        rusqlite::Connection::open(sandbox.path("db")).unwrap().execute_batch(sql).unwrap();
        sandbox.store(&["add", "db"]).ok();
    };
    execute(
        "CREATE TABLE odd(k PRIMARY KEY COLLATE nocase) WITHOUT ROWID;
         CREATE TABLE t(n, s); INSERT INTO t VALUES (123456, 'kept'), (7, 'secret');
         PRAGMA writable_schema = ON; UPDATE sqlite_master SET sql = replace(sql, 'nocase', 'absent')",
    );
    execute("DELETE FROM t WHERE n = 7");
    assert_eq!(grep(&sandbox, &["123456|secret"]), ["db t 1-2 123456\tkept", "db t 1-1 7\tsecret"]);
    sandbox.store(&["grep", "x"]).fails(0, "its member odd cannot be read");
    let shown = sandbox.store(&["diff", "--data", "db@1", "db@2"]).ok();
    assert!(shown.ends_with("1 row removed; 1 part changed and not compared"), "{shown}");
}

#[test]
fn a_long_line_shows_its_surroundings_and_no_control_character() {
    let sandbox = Sandbox::new();
    let line =
        |start: &str| format!("{start}{}\x1b[2Jneedle{}", "é".repeat(5000), "z".repeat(5000));
    monthly(&sandbox, "\x07", &[line("one").as_bytes(), line("another").as_bytes()]);
    let surroundings = format!("…{}\\x1b[2Jneedle{}…", "é".repeat(28), "z".repeat(60));
    let shown = sandbox.store(&["grep", "needle"]).ok();
    assert_eq!(shown, format!("\\x07@1-2  2025-01-01 to 2025-02-01 (current)  {surroundings}"));
}

#[test]
fn what_cannot_be_searched_is_a_failure_and_the_rest_is_printed() {
    let sandbox = Sandbox::new();
    let text = format!("x\n{:?}", noise(1, 3000));
    for format in ["zip", "tar", "tar.gz"] {
        let whole = archive(format, &[("a", b"x"), ("b", text.as_bytes())]);
        sandbox.add(format, &whole[..2000]);
        sandbox.store(&["grep", "x", format]).fails(1, &format!("{format}@1: it is not valid"));
    }
    let mut encrypted = archive("zip", &[("a", text.as_bytes()), ("b", b"x")]);
    encrypted[6] |= 1;
    sandbox.add("locked", encrypted);
    let ran = sandbox.store(&["grep", "x", "locked"]).fails(1, "its member a is encrypted");
    assert!(ran.stdout.ends_with(b"b: x\n"));

    let lost = sandbox.add("f", "x\n1");
    sandbox.add("f", "x\n2");
    std::fs::remove_file(sandbox.loose(&lost)).unwrap();
    assert!(sandbox.store(&["grep", "x", "f"]).fails(3, "f@1").stdout.starts_with(b"f@2 "));
}

/// A store of two files with many similar versions.
fn edited(sandbox: &Sandbox) -> Store {
    let store = Store::open_or_create(sandbox.path(".store")).unwrap();
    let mut options = AddOptions::default();
    options.no_sync = true;
    let mut lines: Vec<_> = (0..400).map(|n| format!("row {n} holds {}\n", n * n % 89)).collect();
    for version in 0..90 {
        for pair in noise(version, 6).chunks(2) {
            let (at, new) = (usize::from(pair[0]), format!("row holds {}\n", pair[1] % 20));
            lines.splice(at..at + usize::from(pair[1] % 3), [new]);
        }
        store
            .add_reader(
                ["a", "d/b", "a"][version as usize % 3],
                lines.concat().as_bytes(),
                &options,
            )
            .unwrap();
    }
    store
}

/// Checks a search for plain text against reading every version of every file.
fn assert_same_as_reading(store: &Store, text: &str) {
    let mut expected = BTreeSet::new();
    for file in store.stats().unwrap().names {
        for version in store.log(file.name.to_os_str().unwrap()).unwrap().versions {
            let content = version.id.map(|id| store.read(id).unwrap()).unwrap_or_default();
            for at in content.find_iter(text) {
                let start = content[..at].rfind_byte(b'\n').map_or(0, |end| end + 1);
                let line = content[start..].lines().next().unwrap().to_vec();
                expected.insert((file.name.clone(), line, version.number.unwrap()));
            }
        }
    }
    let mut options = GrepOptions::default();
    options.fixed = true;
    let report = store.grep(text, &[""; 0], &options).unwrap();
    let runs = report.matches.iter();
    let mut found: Vec<_> = runs
        .flat_map(|it| {
            (it.first..=it.last)
                .map(|number| (it.name.clone(), it.line.clone().into_bytes(), number))
        })
        .collect();
    found.sort();
    assert!(report.unsearched.is_empty() && expected.len() > 50, "{}", expected.len());
    assert!(found == Vec::from_iter(expected));
}

#[test]
fn every_format_and_a_bucket_give_what_reading_every_version_gives() {
    let sandbox = Sandbox::new();
    let store = edited(&sandbox);
    assert_same_as_reading(&store, "holds 1");
    let loose = sandbox.sh("RAYON_NUM_THREADS=1 store grep 'holds 1'").ok();
    for format in [PackFormat::Git, PackFormat::Dense] {
        let mut options = PackOptions::default();
        options.format = Some(format);
        store.pack(&options).unwrap();
        assert_same_as_reading(&store, "holds 1");
        let url = format!("file://{}", sandbox.path(format!("{format:?}")).display());
        sandbox.store(&["push", &url]).ok();
        assert_eq!(Sandbox::new().store(&["--store", &url, "grep", "holds 1"]).ok(), loose);
    }
}

#[test]
fn damage_anywhere_in_a_pack_never_changes_the_answer_unnoticed() {
    let sandbox = Sandbox::new();
    edited(&sandbox).pack(&PackOptions::default()).unwrap();
    let sound = sandbox.store(&["grep", "holds 1"]).ok();
    let pack = crate::dense::only(&sandbox, "pack");
    let (len, mut noticed) = (pack.metadata().unwrap().len() as usize, 0);
    for at in (12..len).step_by(len / 40) {
        tamper(&pack, |bytes| bytes[at] ^= 4);
        let ran = sandbox.store(&["grep", "holds 1"]);
        noticed += usize::from(ran.code == 3);
        assert!(ran.code == 3 || ran.ok() == sound, "byte {at}");
        tamper(&pack, |bytes| bytes[at] ^= 4);
    }
    assert!(noticed > 0);
}

#[test]
#[ignore = "needs the benchmarks' data"]
fn a_real_history_gives_what_reading_every_version_gives() {
    for (name, text) in [("spec", "backtick"), ("sp500", "Bank")] {
        let sandbox = Sandbox::new();
        sandbox.git(&["clone", "-q", "--bare", &bundle(name), "copy"]).ok();
        assert_same_as_reading(&Store::open(sandbox.path("copy")).unwrap(), text);
    }
}
