//! Comparing the data of two tables, and of two with ten times the rows.

use std::fs;

use crate::measure::{best_of, output, peak_heap, seconds, store, table};
use crate::rows::write_row;

const ROWS: [u64; 2] = [100_000, 1_000_000];

pub fn run() {
    let columns = ["File", "100,000 rows: s", "1,000,000 rows: s", "Ratio", "Heap MB"];
    table("`diff --data`, with all rows shuffled and one in a hundred changed", &columns);
    for name in ["orders.csv", "orders.jsonl"] {
        let [(small, _), (large, heap)] = ROWS.map(|rows| measure(name, rows));
        println!("| {name} | {small:.2} | {large:.2} | {:.1} | {:.0} |", large / small, heap / 1e6);
    }
}

fn measure(name: &str, rows: u64) -> (f64, f64) {
    let scratch = tempfile::tempdir().expect("there is a temporary folder");
    let (dir, file) = (scratch.path().join(".store"), scratch.path().join(name));
    for is_edited in [false, true] {
        let is_csv = name.ends_with("csv");
        let mut text = String::from(if is_csv { "id,customer,state,region,cents\n" } else { "" });
        for at in 0..rows {
            // A step that shares no factor with the count visits every row once.
            let (number, mut sql) = (if is_edited { at * 7919 % rows } else { at }, Vec::new());
            write_row(number, u64::from(is_edited && number % 100 == 0), &mut sql);
            let sql = String::from_utf8_lossy(&sql).replace('\'', "\"");
            let cells: Vec<_> = sql.split(['(', ',', ')']).skip(1).take(5).map(str::trim).collect();
            let [id, customer, state, region, cents] = cells[..] else { unreachable!() };
            text += &match is_csv {
                true => cells.join(",") + "\n",
                false => format!(
                    "{{\"id\":{id},\"customer\":{customer},\"state\":{state},\"region\":{region},\"cents\":{cents}}}\n"
                ),
            };
        }
        fs::write(&file, text).expect("the disk has room");
        output(store(&dir, &["add", "--no-sync"]).arg(&file));
    }
    let diff = || store(&dir, &["diff", "--data", &format!("{name}@1"), &format!("{name}@2")]);
    (best_of(3, || [seconds(&mut diff())])[0], peak_heap(&mut diff()))
}
