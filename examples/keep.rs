//! Saves a version of a file, and lists all of its versions.
//!
//! ```text
//! cargo run --example keep -- notes.txt
//! ```

use deltastore::{AddOptions, ErrorKind, Printable, Store};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: keep FILE")?;
    let store = match Store::discover(".") {
        Err(error) if error.kind() == ErrorKind::NoStore => Store::open_or_create(Store::FOLDER)?,
        found => found?,
    };

    let mut report = store.add(&[path], &AddOptions::default())?;
    let added = report.added.remove(0)?;
    if report.snapshot.is_none() {
        println!("{} has not changed", Printable::text(&added.name));
    }

    for version in store.versions(&added.name)? {
        let version = version?;
        match (version.number, version.id) {
            (Some(number), Some(id)) => println!("{number} {id:.10} {} bytes", store.size(id)?),
            _ => println!("deleted"),
        }
    }
    Ok(())
}
