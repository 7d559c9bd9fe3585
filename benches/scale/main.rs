//! Measures `store` on very large files, and at ten times the load.
//!
//! ```text
//! cargo bench --bench scale -- [growth] [history] [repetition] [dump] [data] [transforms] [huge]
//! ```
//!
//! All data is generated. `huge` needs about 15 GB in the temporary folder.

mod data;
mod growth;
mod history;
mod large;
#[allow(dead_code, reason = "the other benchmark uses the rest")]
#[path = "../git/measure.rs"]
mod measure;
mod rows;
mod transforms;

fn main() {
    let mut parts: Vec<String> =
        std::env::args().skip(1).filter(|part| part != "--bench").collect();
    if parts.is_empty() {
        parts = ["growth", "history", "repetition", "dump", "data", "transforms", "huge"]
            .map(String::from)
            .into();
    }
    for part in parts {
        match part.as_str() {
            "growth" => growth::run(),
            "history" => history::run(),
            "repetition" => large::repetition(),
            "dump" => large::dump(),
            "data" => data::run(),
            "transforms" => transforms::run(),
            "huge" => large::huge(),
            other => panic!("there is no part named {other}"),
        }
    }
}
