//! The files that are backed up, and how each changes in a night.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;
use std::time::SystemTime;

use crate::measure::output;
use crate::rows::write_row;

/// In a database, this many scattered rows change each night, and this many are added.
const CHANGED_ROWS: u64 = 100;
const NEW_ROWS: u64 = 1000;

pub trait Nightly {
    /// Brings the file at `path` to its state in this night. The nights come in order, from 0.
    fn write(&mut self, path: &Path, night: u64);
}

/// A file that starts with about so many `bytes`.
pub fn of_kind(kind: &str, bytes: u64) -> Box<dyn Nightly> {
    match kind {
        "dump" => Box::new(Dump { bytes, pages: Vec::new(), rows: 0 }),
        "log" => Box::new(Log { bytes, lines: 0 }),
        "image" => Box::new(Image { bytes }),
        "postgres" => Box::new(Postgres { rows: bytes / 100 }),
        other => panic!("there is no file named {other}"),
    }
}

/// Gives a file a new date, so that every tool reads it again.
pub fn touch(path: &Path) {
    let file = File::options().append(true).open(path);
    file.and_then(|file| file.set_modified(SystemTime::now())).expect("the file is ours");
}

fn random(seed: u64) -> u64 {
    let mixed = (seed ^ seed >> 31).wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 29).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 8
}

/// SQL statements, which are kept in memory as pages of [`NEW_ROWS`] rows.
struct Dump {
    bytes: u64,
    pages: Vec<Vec<u8>>,
    rows: u64,
}

impl Dump {
    /// Returns the length of the new page.
    fn add_page(&mut self) -> u64 {
        let mut page = Vec::new();
        (self.rows..self.rows + NEW_ROWS).for_each(|row| write_row(row, 0, &mut page));
        self.rows += NEW_ROWS;
        page.shrink_to_fit();
        self.pages.push(page);
        self.pages.last().map_or(0, |page| page.len() as u64)
    }

    fn change_row(&mut self, row: u64, night: u64) {
        let (page, mut new) = (&mut self.pages[(row / NEW_ROWS) as usize], Vec::new());
        let mut lengths = page.split_inclusive(|&byte| byte == b'\n').map(<[u8]>::len);
        let start: usize = lengths.by_ref().take((row % NEW_ROWS) as usize).sum();
        let old = start..start + lengths.next().expect("the page has that row");
        write_row(row, night, &mut new);
        if new.len() == old.len() {
            new.insert(new.len() - 3, b'0');
        }
        page.splice(old, new);
    }
}

impl Nightly for Dump {
    fn write(&mut self, path: &Path, night: u64) {
        let mut wanted = if night == 0 { self.bytes } else { 1 };
        for change in (0..CHANGED_ROWS).filter(|_| night > 0) {
            self.change_row(random(night << 20 | change) % self.rows, night);
        }
        while wanted > 0 {
            wanted = wanted.saturating_sub(self.add_page());
        }
        let mut file = File::create(path).expect("the dump can be made");
        self.pages.iter().for_each(|page| file.write_all(page).expect("the disk has room"));
    }
}

/// A web server's log, which grows by a hundredth of its first size each night.
struct Log {
    bytes: u64,
    lines: u64,
}

impl Nightly for Log {
    fn write(&mut self, path: &Path, night: u64) {
        let file = File::options().create(true).append(true).open(path);
        let mut file = BufWriter::new(file.expect("the log can be made"));
        let mut wanted = if night == 0 { self.bytes } else { self.bytes / 100 };
        while wanted > 0 {
            let (mixed, time) = (random(self.lines), 1_767_225_600 + self.lines / 40);
            let ([a, b, ..], item) = (mixed.to_le_bytes(), mixed >> 16 & 0xfff);
            let line = format!(
                "10.0.{}.{b} - - [{time}] \"GET /shop/items/{item} HTTP/1.1\" 200 {} \"Mozilla/5.0\"\n",
                a % 16,
                random(item) % 90_000
            );
            file.write_all(line.as_bytes()).expect("the disk has room");
            (self.lines, wanted) = (self.lines + 1, wanted.saturating_sub(line.len() as u64));
        }
        file.flush().expect("the disk has room");
    }
}

/// An ext4 file system that is half full of files of 1 MB. Two of them are replaced each night.
struct Image {
    bytes: u64,
}

impl Nightly for Image {
    fn write(&mut self, path: &Path, night: u64) {
        let (folder, count) = (path.with_extension("files"), self.bytes / 2_000_000);
        fs::create_dir(&folder).expect("the folder can be made");
        let changed = (0..2).map(|change| random(night << 20 | change) % count);
        let mut script = String::new();
        for number in if night == 0 { Vec::from_iter(0..count) } else { changed.collect() } {
            // Every fourth file is noise, as a compressed one would be.
            let (first, mut content) = ((night * count + number) << 20, Vec::new());
            for row in first.. {
                match number % 4 {
                    _ if content.len() >= 1_000_000 => break,
                    0 => content.extend(&random(row).to_le_bytes()[..7]),
                    _ => write_row(row, 0, &mut content),
                }
            }
            let file = folder.join(number.to_string());
            fs::write(&file, content).expect("the disk has room");
            script += &format!("rm {number}\nwrite {} {number}\n", file.display());
        }
        if night == 0 {
            let mut command = Command::new("mke2fs");
            command.args(["-q", "-t", "ext4", "-d"]).args([&folder, path]);
            output(command.arg(format!("{}k", self.bytes >> 10)));
        } else {
            fs::write(folder.join("script"), script).expect("the disk has room");
            output(Command::new("debugfs").arg("-wf").args([&folder.join("script"), path]));
        }
        fs::remove_dir_all(folder).expect("the folder is ours");
    }
}

/// What `pg_dump` makes of a table. A row that is changed moves to another place in it.
struct Postgres {
    rows: u64,
}

impl Nightly for Postgres {
    fn write(&mut self, path: &Path, night: u64) {
        let insert = |first: u64, count: u64| {
            format!(
                "INSERT INTO bench_orders SELECT n, timestamp '2026-01-01' + n * interval '3 s',
                 'customer' || abs(hashint8(n) % 100000) || '@example.com', md5(n::text),
                 (array['open', 'paid', 'shipped'])[1 + abs(hashint8(-n) % 3)],
                 abs(hashint8(n + 7) % 99999) / 100.0 FROM generate_series({first}::int8, {}) n;",
                first + count - 1
            )
        };
        let sql = if night == 0 {
            let columns =
                "id int8, at timestamp, who text, token text, state text, sum numeric(9, 2)";
            format!("DROP TABLE IF EXISTS bench_orders; CREATE TABLE bench_orders ({columns});")
                + &insert(0, self.rows)
        } else {
            let ids =
                (0..CHANGED_ROWS).map(|it| (random(night << 20 | it) % self.rows).to_string());
            let ids = Vec::from_iter(ids).join(",");
            self.rows += NEW_ROWS;
            format!("UPDATE bench_orders SET state = state || ', returned' WHERE id IN ({ids});")
                + &insert(self.rows - NEW_ROWS, NEW_ROWS)
        };
        output(Command::new("psql").args(["-v", "ON_ERROR_STOP=1", "-c", &sql]));
        output(Command::new("pg_dump").args(["-t", "bench_orders", "-f"]).arg(path));
    }
}
