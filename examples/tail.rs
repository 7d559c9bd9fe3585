//! Prints the last lines of a file as it was on some date, without restoring it.
//!
//! ```text
//! cargo run --example tail -- logs/app.log '3 days ago'
//! ```

use std::io::{BufRead, Seek, SeekFrom};

use deltastore::{Printable, Store, When};

/// How much of the file's end is looked at.
const BYTES: u64 = 1024;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [name, date] = &arguments[..] else { return Err("usage: tail NAME DATE".into()) };

    let store = Store::discover(".")?;
    let entry = store.find(name, When::Time(deltastore::parse_date(date)?))?;
    let mut reader = store.reader(entry.id)?;
    if reader.seek(SeekFrom::Start(reader.info().size.saturating_sub(BYTES)))? > 0 {
        // The first line may have been cut.
        reader.skip_until(b'\n')?;
    }
    for line in reader.split(b'\n') {
        println!("{}", Printable::text(&line?));
    }
    Ok(())
}
