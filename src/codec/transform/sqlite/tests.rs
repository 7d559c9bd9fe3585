//! Opens databases that SQLite itself wrote, sound and damaged.

use bstr::ByteSlice;

use super::super::features;
use super::super::tests::{join, open};
use super::DATABASES;
use crate::codec::deflate::tests::samples::Random;

/// The file that some SQL leaves. In it, `n` counts from 1 to 400.
fn database(sql: &str) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    let counter = "create temp view n(n) as
                   with recursive c(n) as (select 1 union all select n + 1 from c where n < 400)
                   select n from c";
    let connection = rusqlite::Connection::open(file.path()).unwrap();
    connection
        .execute_batch(&format!("pragma synchronous = off; {}", sql.replace("COUNT", counter)))
        .unwrap();
    drop(connection);
    std::fs::read(file.path()).unwrap()
}

const TABLE: &str = "COUNT; create table t(id integer primary key, name, price, more);";
const FILL: &str = "insert into t select n * 3, 'Item ' || (n * 7919 % 1009), n / 4.0,
    case n % 7 when 0 then null when 1 then zeroblob(n) when 2 then -n * n * n * n * n * n * n
    when 3 then printf('%.*c', n * 9, 'x') when 4 then 1e300 / n when 5 then char(1, 0, n)
    else '' end from n;";
const INDEXES: &str = "create index a on t(name); create index b on t(price desc, id);
                       create index c on t(name collate nocase, price);";

fn every_kind() -> Vec<Vec<u8>> {
    let after = [
        "",
        "delete from t where id % 5 = 0; update t set name = name || '!' where id % 7 = 0;",
        "delete from t where id % 2 = 0; vacuum;",
        "alter table t add column late default 5; insert into t values(-9223372036854775808, 1, 2, 3, 4);
         insert into t values(9223372036854775807, 1, -0.0, 9007199254740993, 4);",
        "create table w(k primary key, v) without rowid; insert into w select name || id, more from t;",
        "create index part on t(more) where id > 99; create index made on t(lower(name));",
        "create table empty(a); create view v as select 1; create table gone as select * from t;
         drop table gone;",
    ];
    let settings = [
        "pragma page_size = 512;",
        "pragma page_size = 1024; pragma auto_vacuum = full;",
        "pragma encoding = 'UTF-16le';",
        "pragma page_size = 65536;",
    ];
    let both = settings.iter().flat_map(|setting| after.map(|after| (setting, after)));
    both.map(|(setting, after)| database(&[setting, TABLE, INDEXES, FILL, after].concat()))
        .collect()
}

#[test]
fn every_kind_of_database_comes_back() {
    for (kind, file) in every_kind().iter().enumerate() {
        let opened = open(file).unwrap_or_else(|| panic!("kind {kind} does not open"));
        assert_eq!(features(&opened), Ok(DATABASES));
        assert!(join(&opened).unwrap() == *file, "kind {kind}");
    }
}

#[test]
fn a_column_lies_together_and_an_index_on_it_is_not_stored() {
    let plain = open(&database(&[TABLE, FILL].concat())).unwrap();
    // Otherwise the root of each index keeps leftovers from before it split.
    let erasing = "pragma secure_delete = on;";
    let indexed = open(&database(&[TABLE, FILL, erasing, INDEXES].concat())).unwrap();
    assert!(plain.contains_str("Item 856\0Item 703\0Item 550\0"));
    assert!(indexed.len() < plain.len() + 1000, "{} and {}", plain.len(), indexed.len());
}

#[test]
fn a_damaged_database_comes_back_as_it_was_or_stays_closed() {
    let sql =
        ["pragma page_size = 512;", TABLE, INDEXES, FILL, "delete from t where id > 150; vacuum;"];
    let (file, mut random) = (database(&sql.concat()), Random(1));
    let (form, mut opened, mut refused) = (open(&file).unwrap(), 0, 0);
    for _ in 0..500 {
        let mut damaged = random.mutated(&file);
        // Most of what is parsed lies in the headers of pages.
        let at = random.below(damaged.len()) / 512 * 512 + random.below(24);
        damaged.get_mut(at).into_iter().for_each(|byte| *byte = random.below(40) as u8);
        if let Some(form) = open(&damaged) {
            assert!(join(&form).unwrap() == damaged);
            opened += 1;
        }
        refused += usize::from(join(&random.mutated(&form)).is_err());
    }
    assert!(opened > 200 && refused > 200, "{opened} opened, {refused} refused");
}
