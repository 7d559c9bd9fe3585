//! Draws a store's statistics as one HTML page, with no script and nothing to fetch.

use std::path::Path;

use deltastore::{Growth, Printable, Stats};

use crate::chart::{Frame, tenths};
use crate::format::{self, count, ratio, size};
use crate::html::{self, Html, markup};

pub const STYLE: &str = include_str!("report_page.css");

/// How many of the costliest names are drawn.
const SHOWN_NAMES: usize = 20;

/// Most bars in the chart of depths. Deeper chains share bars.
const DEPTH_BARS: usize = 51;

/// In seconds. A chart of growth over a longer time is labelled with days, not times of day.
const TWO_DAYS: f64 = 172_800.0;

const FRAME: Frame = Frame { width: 480.0, height: 200.0 };

/// The levels of a chart, from its foot up.
const TICKS: [f64; 5] = [0.0, 1.0, 2.0, 3.0, 4.0];

/// What the store holds, in a sentence.
pub fn summary(stats: &Stats) -> String {
    let (versions, files) =
        (count(stats.versions, "version"), count(stats.names.len() as u64, "file"));
    format!("{versions} of {files} in {}", count(stats.snapshots, "snapshot"))
}

/// What people call the store at a path: the folder that it belongs to.
pub fn store_name(store: &Path) -> String {
    let name = store.iter().rfind(|part| *part != ".store" && *part != ".git").unwrap_or_default();
    Printable::text(name.as_encoded_bytes()).to_string()
}

pub fn headline(stats: &Stats) -> String {
    format!("{} kept in {}", size(stats.version_bytes), size(stats.stored_bytes))
}

pub fn render(store: &Path, stats: &Stats) -> String {
    let (name, summary) = (store_name(store), summary(stats));
    let (ratio, disk) = (ratio(stats.version_bytes, stats.stored_bytes), size(stats.disk_bytes));
    let body = markup! {
        main {
            h1 : headline(stats);
            p : format!("{name}: {summary}. Ratio {ratio}; {disk} in disk blocks.");
            div(class="report") {
                section(class="wide", id="savings") : savings(stats);
                section(id="growth") : growth(&stats.growth);
                section(id="depths") : depths(&stats.depths);
                section(class="wide", id="names") : names(stats);
            }
        }
    };
    html::page(&format!("{name}: store report"), &[STYLE], Html::default(), body)
}

pub fn savings(stats: &Stats) -> Html {
    let steps = [
        ("Original: every version", stats.version_bytes),
        ("Deduplicated", stats.original_bytes),
        (
            if stats.depths.len() > 1 { "Compressed (estimated)" } else { "Compressed" },
            stats.compressed_bytes,
        ),
        (
            if stats.packs > 0 { "Packed, with history" } else { "Not yet packed, with history" },
            stats.stored_bytes,
        ),
    ];
    let most = steps.iter().map(|(_, bytes)| *bytes).max().unwrap_or(0);
    markup! {
        h2 : "Savings";
        table {
            @ for (label, bytes) in steps {
                tr { td : label; : bar(bytes, most); td : size(bytes); }
            }
        }
    }
}

fn names(stats: &Stats) -> Html {
    let most = stats.names.first().map_or(0, |name| name.stored_bytes);
    let more = stats.names.len().saturating_sub(SHOWN_NAMES) as u64;
    markup! {
        h2 : "Cost by name";
        table {
            tr {
                @ for heading in ["Name", "", "Versions", "Original", "Stored", "Ratio"] {
                    th : heading;
                }
            }
            @ for name in stats.names.iter().take(SHOWN_NAMES) {
                tr {
                    td : format::name(&name.name).to_string();
                    : bar(name.stored_bytes, most);
                    td : name.versions;
                    td : size(name.original_bytes);
                    td : size(name.stored_bytes);
                    td : ratio(name.original_bytes, name.stored_bytes);
                }
            }
        }
        @ if more > 0 { p : format!("And {}.", count(more, "cheaper name")); }
    }
}

fn bar(value: u64, most: u64) -> Html {
    let percent = 100.0 * value as f64 / most.max(1) as f64;
    markup! { td(class="track") { div(class="bar", style=format!("width:{percent:.2}%")); } }
}

pub fn growth(points: &[Growth]) -> Html {
    let title = "Growth over time";
    let (Some(first), Some(last)) = (points.first(), points.last()) else {
        return markup! { h2 : title; p : "There are no snapshots yet."; };
    };
    // The scale is logarithmic. It starts at `2^low`, and each of its four steps multiplies the
    // size by `2^step`, so that every label is a power of two.
    let power = |bytes: u64| (bytes.max(1) as f64).log2();
    let low = power(first.stored_bytes.min(first.version_bytes)).floor();
    let step = ((power(last.stored_bytes.max(last.version_bytes)) - low) / 4.0).ceil().max(1.0);
    let span = last.time as f64 - first.time as f64;
    let line = |bytes: fn(&Growth) -> u64| {
        let places = points.iter().enumerate().map(|(at, point)| {
            let by_order = at as f64 / (points.len() - 1).max(1) as f64;
            let across =
                if span > 0.0 { (point.time as f64 - first.time as f64) / span } else { by_order };
            let up = (power(bytes(point)) - low) / (4.0 * step);
            format!("{},{} ", FRAME.x(across), FRAME.y(up))
        });
        // A line through one point shows only if it has that point twice.
        places.collect::<String>().repeat(if points.len() == 1 { 2 } else { 1 })
    };
    let lines = markup! {
        polyline(class="versions", points=line(|point| point.version_bytes));
        polyline(class="stored", points=line(|point| point.stored_bytes));
    };
    let date = |point: &Growth| format::in_words(point.time, span <= TWO_DAYS);
    let levels = TICKS.map(|tick| size((low + step * tick).exp2() as u64));
    markup! {
        h2 : title;
        : FRAME.draw(title, &levels, &[date(first), date(last)], lines);
        p : "All versions in grey and stored bytes in green, on a logarithmic scale.";
    }
}

fn depths(depths: &[u64]) -> Html {
    let depths_per_bar = depths.len().div_ceil(DEPTH_BARS).max(1);
    let bars: Vec<u64> = depths.chunks(depths_per_bar).map(|chunk| chunk.iter().sum()).collect();
    let top = bars.iter().copied().max().unwrap_or(0).max(1).next_multiple_of(4) as f64;
    let slots = bars.len().max(10);
    let width = tenths(0.85 * (FRAME.x(1.0) - FRAME.x(0.0)) / slots as f64);
    let bars = bars.iter().enumerate().map(|(at, &objects)| {
        let (x, y) = (FRAME.x(at as f64 / slots as f64), FRAME.y(objects as f64 / top));
        markup! {
            rect(x=x, y=y, width=width, height=tenths(FRAME.y(0.0) - y)) {
                title : format!("Depth {}: {}", at * depths_per_bar, count(objects, "object"));
            }
        }
    });
    let ends = ["0".to_owned(), (slots * depths_per_bar - 1).to_string()];
    let levels = TICKS.map(|tick| (top * tick / 4.0).to_string());
    markup! {
        h2 : "Chain depths";
        : FRAME.draw("Chain depths", &levels, &ends, bars.collect());
        p : "Objects, by the number of deltas applied to read them.";
    }
}
