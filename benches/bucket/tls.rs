//! What HTTP and TLS add to a transfer, beside the same transfer to a folder.
//!
//! The server shares the machine's cores, so what counts is the client's own processor time.

use std::fs;
use std::path::Path;

use crate::measure::{best_of, seconds, store, table};
use crate::{Bucket, variable};

/// Bytes of the file. It does not compress, so as many travel.
const SIZE: usize = 64 << 20;

/// Linux counts processor time in hundredths of a second.
const TICKS_PER_SECOND: f64 = 100.0;

pub fn run() {
    let bucket = Bucket::new("tls");
    let home = bucket.home.path();
    fs::write(home.join("file"), noise()).expect("the folder is ours");
    bucket.store(&["add", "file"]);
    bucket.store(&["pack"]);

    let mut transfers = 0;
    let mut push_and_pull = |route: &str| {
        transfers += 1;
        let folder = bucket.folder.join(transfers.to_string());
        let (url, port) = match route {
            "folder" => (format!("file://{}", folder.display()), "STORE_TEST_S3_PORT"),
            "http" => (bucket.url(&transfers.to_string()), "STORE_TEST_S3_PORT"),
            _ => (bucket.url(&transfers.to_string()), "STORE_TEST_S3_TLS_PORT"),
        };
        let scheme = if route == "https" { "https" } else { "http" };
        let times = [(".store", "push"), ("copy", "pull")].map(|(dir, verb)| {
            let mut command = bucket.prepared(store(Path::new(dir), &[verb, &url]));
            command.env("AWS_ENDPOINT_URL", format!("{scheme}://127.0.0.1:{}", variable(port)));
            command.env("AWS_CA_BUNDLE", variable("STORE_TEST_S3_CERTIFICATE"));
            let before = processor_seconds_of_children();
            seconds(&mut command);
            // The pull must not find what the push has cached.
            let _ = fs::remove_dir_all(home.join(".cache"));
            processor_seconds_of_children() - before
        });
        fs::remove_dir_all(folder).and(fs::remove_dir_all(home.join("copy"))).expect("both exist");
        times
    };

    table("64 MiB, processor time", &["Route", "Push, s", "Ratio", "Pull, s", "Ratio"]);
    let routes = ["folder", "http", "https"];
    let times = routes.map(|route| best_of(3, || push_and_pull(route)));
    for (route, [push, pull]) in routes.into_iter().zip(times) {
        let (push_ratio, pull_ratio) = (push / times[0][0], pull / times[0][1]);
        println!("| {route} | {push:.2} | {push_ratio:.2} | {pull:.2} | {pull_ratio:.2} |");
    }
}

fn noise() -> Vec<u8> {
    let mut state = 1u64;
    let next = |_| {
        state ^= state << 13;
        state ^= state >> 7;
        state ^= state << 17;
        state.to_le_bytes()
    };
    (0..SIZE / 8).flat_map(next).collect()
}

/// The user and system time of all the commands that this process has waited for.
fn processor_seconds_of_children() -> f64 {
    let stat = fs::read_to_string("/proc/self/stat").expect("this is Linux");
    // They are fields 16 and 17. Field 2 is a name in brackets, which may hold spaces.
    let (_, from_third) = stat.rsplit_once(") ").expect("the name ends");
    let ticks = from_third.split(' ').skip(13).take(2).flat_map(str::parse::<f64>);
    ticks.sum::<f64>() / TICKS_PER_SECOND
}
