//! Opens databases that SQLite itself wrote, sound and damaged.

use bstr::ByteSlice;

use super::super::tests::windows::{Cramped, open_in_windows};
use super::super::tests::{join, open};
use super::super::{features, view_parts, write_view};
use super::DATABASES;
use crate::codec::deflate::tests::samples::Random;
use crate::codec::delta;
use crate::codec::features::{OF_OLD_BUCKETS, WINDOWS};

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

#[test]
fn windows_and_a_small_heap_give_every_kind_back() {
    let mut cut = 0;
    for file in every_kind().iter().step_by(3) {
        // Sorting in runs and building in a file must give what they give in memory.
        assert!(open_in_windows(file, OF_OLD_BUCKETS) == open(file).unwrap());
        cut += usize::from(features(&open_in_windows(file, u32::MAX)) == Ok(DATABASES | WINDOWS));
    }
    assert!(cut >= 7, "only {cut} had windows");
}

#[test]
fn a_database_without_its_first_rows_is_a_few_copies_of_the_old_form_or_view() {
    let rebuilt = |from: usize| {
        database(&format!(
            "COUNT; pragma secure_delete = on; create table t(name, count);
             insert into t select 'Item ' || (k * 7919 % 100003), k * k % 1009 from
             (select a.n * 400 + b.n as k from n a, n b where a.n <= 50 order by k) where k > 400 + {from};
             create index a on t(name);"
        ))
    };
    let (old, new) = (rebuilt(0), rebuilt(7));
    let (space, mut view) = (Cramped::default(), Vec::new());
    write_view(&old, &view_parts(&old, u32::MAX, &space).unwrap(), &space, &mut view).unwrap();
    for base in [open_in_windows(&old, u32::MAX), view] {
        let len = delta::encode(&base, &open_in_windows(&new, u32::MAX)).len();
        assert!(len * 200 < new.len(), "{len} of {}", new.len());
    }
}
