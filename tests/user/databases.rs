//! SQLite databases, which dense packs open into their rows. Python's `sqlite3` writes them.

use crate::dense::{features, index_is_rebuilt, note_objects, pack, reads_back, stored};
use crate::sandbox::Sandbox;

const DATABASES: u8 = 2;

/// Builds `shop.db` afresh for a day, on which a few rows come, go and change.
const REBUILD: &str = r#"
import os, random, sqlite3, sys
random.seed(1)
new = lambda: ("%08x" % random.getrandbits(32), random.choice(["Oslo", "Lima", "Pune"]), random.randrange(9999) / 100)
rows = [new() for _ in range(3000)]
for day in range(int(sys.argv[1])):
    for _ in range(5):
        rows.insert(random.randrange(len(rows)), new())
        rows.pop(random.randrange(len(rows)))
if os.path.exists("shop.db"): os.remove("shop.db")
db = sqlite3.connect("shop.db")
db.execute("pragma synchronous = off")
db.execute("create table item(code, city, price)")
db.executemany("insert into item values(?, ?, ?)", rows)
db.executescript("create index a on item(code); create index b on item(city, price desc)")
db.close()
"#;

pub fn add_days(sandbox: &Sandbox, first: usize, last: usize) {
    sandbox.write("rebuild.py", REBUILD);
    let each = "python3 rebuild.py $day; store add --no-sync shop.db";
    sandbox.sh(&format!("for day in $(seq {first} {last}); do {each}; done")).ok();
}

#[test]
fn a_database_that_is_rebuilt_each_day_shrinks_and_converts_back() {
    let sandbox = Sandbox::new();
    add_days(&sandbox, 1, 10);
    note_objects(&sandbox);
    let report = pack(&sandbox, &[]);
    assert!(report["dense_saving_bytes"].as_u64().unwrap() > stored(&report) / 2);
    let size = stored(&pack(&sandbox, &["--dense"]));
    assert!(size * 8 < stored(&report), "{size} and {report}");
    assert_eq!(features(&sandbox) & DATABASES, DATABASES);
    index_is_rebuilt(&sandbox);

    add_days(&sandbox, 11, 11);
    let grown = stored(&pack(&sandbox, &[]));
    assert!(grown < size + 2000, "{size} to {grown}");
    sandbox.sh("store cat shop.db | cmp - shop.db; store verify; store pack --git").ok();
    sandbox.fsck();
    reads_back(&sandbox);
}

#[test]
fn analyze_shows_what_opening_a_database_saves() {
    let sandbox = Sandbox::new();
    add_days(&sandbox, 1, 2);
    let shown = sandbox.store(&["analyze", "shop.db@1", "shop.db"]).ok();
    let least = shown.lines().find(|line| line.ends_with("smallest")).unwrap();
    assert!(least.starts_with("sqlite opened"), "{shown}");
    assert!(sandbox.store(&["analyze", "--json", "shop.db"]).json()["container"].is_null());
}
