//! Draws a store's statistics as one HTML page, with no script and nothing to fetch.

use std::path::Path;

use deltastore::{Growth, Printable, Stats};

use crate::format::{self, count, ratio, size};
use crate::html::{self, escape};

/// How many of the costliest names are drawn.
const SHOWN_NAMES: usize = 20;

/// Most bars in the chart of depths. Deeper chains share bars.
const DEPTH_BARS: usize = 51;

/// In seconds. A chart of growth over a longer time is labelled with days, not times of day.
const TWO_DAYS: f64 = 172_800.0;

/// The plotting area of a chart, inside a picture of 480 by 200.
const LEFT: f64 = 70.0;
const WIDTH: f64 = 405.0;
const BOTTOM: f64 = 175.0;
const HEIGHT: f64 = 165.0;

/// What the store holds, in a sentence.
pub fn summary(stats: &Stats) -> String {
    let (versions, files) =
        (count(stats.versions, "version"), count(stats.names.len() as u64, "file"));
    format!("{versions} of {files} in {}", count(stats.snapshots, "snapshot"))
}

pub fn render(store: &Path, stats: &Stats) -> String {
    let name = store.iter().rfind(|part| *part != ".store" && *part != ".git").unwrap_or_default();
    let name = escape(Printable::text(name.as_encoded_bytes()));
    let (original, stored) = (size(stats.version_bytes), size(stats.stored_bytes));
    let (summary, ratio) = (summary(stats), ratio(stats.version_bytes, stats.stored_bytes));
    let (style, disk) = (include_str!("report_page.css"), size(stats.disk_bytes));
    let (savings, growth, depths, names) =
        (savings(stats), growth(&stats.growth), depths(&stats.depths), names(stats));
    let body = format!(
        r#"<h1>{original} kept in {stored}</h1>
<p>{name}: {summary}. Ratio {ratio}; {disk} in disk blocks.</p>
<main>
<section class="wide" id="savings"><h2>Savings</h2>{savings}</section>
<section id="growth"><h2>Growth over time</h2>{growth}<p>All versions in grey and stored bytes in green, on a logarithmic scale.</p></section>
<section id="depths"><h2>Chain depths</h2>{depths}<p>Objects, by the number of deltas applied to read them.</p></section>
<section class="wide" id="names"><h2>Cost by name</h2>{names}</section>
</main>"#
    );
    html::page(&format!("{name}: store report"), style, &body)
}

fn savings(stats: &Stats) -> String {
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
    let rows = steps
        .map(|(label, bytes)| format!("<tr><td>{label}{}<td>{}", bar(bytes, most), size(bytes)));
    format!("<table>{}</table>", rows.concat())
}

fn names(stats: &Stats) -> String {
    let most = stats.names.first().map_or(0, |name| name.stored_bytes);
    let rows = stats.names.iter().take(SHOWN_NAMES).map(|name| {
        let (original, stored) = (name.original_bytes, name.stored_bytes);
        let cells =
            [name.versions.to_string(), size(original), size(stored), ratio(original, stored)];
        format!(
            "\n<tr><td>{}{}<td>{}",
            escape(format::name(&name.name)),
            bar(stored, most),
            cells.join("<td>")
        )
    });
    let rest = match stats.names.len().saturating_sub(SHOWN_NAMES) {
        0 => String::new(),
        more => format!("<p>And {}.</p>", count(more as u64, "cheaper name")),
    };
    let heading = "<tr><th>Name<th><th>Versions<th>Original<th>Stored<th>Ratio";
    format!("<table>{heading}{}</table>{rest}", rows.collect::<String>())
}

fn bar(value: u64, most: u64) -> String {
    let percent = 100.0 * value as f64 / most.max(1) as f64;
    format!(r#"<td class="track"><div class="bar" style="width:{percent:.2}%"></div>"#)
}

fn growth(points: &[Growth]) -> String {
    let (Some(first), Some(last)) = (points.first(), points.last()) else {
        return "<p>There are no snapshots yet.</p>".to_owned();
    };
    // The scale is logarithmic. It starts at `2^low`, and each of its four steps multiplies the
    // size by `2^step`, so that every label is a power of two.
    let power = |bytes: u64| (bytes.max(1) as f64).log2();
    let low = power(first.stored_bytes.min(first.version_bytes)).floor();
    let step = ((power(last.stored_bytes.max(last.version_bytes)) - low) / 4.0).ceil().max(1.0);
    let span = last.time as f64 - first.time as f64;
    let line = |class: &str, bytes: fn(&Growth) -> u64| {
        let places = points.iter().enumerate().map(|(at, point)| {
            let by_order = at as f64 / (points.len() - 1).max(1) as f64;
            let across =
                if span > 0.0 { (point.time as f64 - first.time as f64) / span } else { by_order };
            let up = (power(bytes(point)) - low) / (4.0 * step);
            format!("{:.1},{:.1} ", LEFT + WIDTH * across, BOTTOM - HEIGHT * up)
        });
        // A line through one point shows only if it has that point twice.
        let places = places.collect::<String>().repeat(if points.len() == 1 { 2 } else { 1 });
        format!(r#"<polyline class="{class}" points="{places}"/>"#)
    };
    let lines =
        line("versions", |point| point.version_bytes) + &line("stored", |point| point.stored_bytes);
    let date = |point: &Growth| {
        format::local_time(point.time).chars().take(if span > TWO_DAYS { 10 } else { 19 }).collect()
    };
    chart(
        "Growth over time",
        |tick| size((low + step * tick).exp2() as u64),
        [date(first), date(last)],
        &lines,
    )
}

fn depths(depths: &[u64]) -> String {
    let depths_per_bar = depths.len().div_ceil(DEPTH_BARS).max(1);
    let bars: Vec<u64> = depths.chunks(depths_per_bar).map(|chunk| chunk.iter().sum()).collect();
    let top = bars.iter().copied().max().unwrap_or(0).max(1).next_multiple_of(4) as f64;
    let slots = bars.len().max(10);
    let width = WIDTH / slots as f64;
    let bars = bars.iter().enumerate().map(|(at, &objects)| {
        let (height, x, depth) =
            (HEIGHT * objects as f64 / top, LEFT + width * at as f64, at * depths_per_bar);
        let shape = format!(
            r#"x="{x:.1}" y="{:.1}" width="{:.1}" height="{height:.1}""#,
            BOTTOM - height,
            width * 0.85
        );
        format!("<rect {shape}><title>Depth {depth}: {}</title></rect>", count(objects, "object"))
    });
    let ends = ["0".to_owned(), (slots * depths_per_bar - 1).to_string()];
    chart("Chain depths", |tick| (top * tick / 4.0).to_string(), ends, &bars.collect::<String>())
}

/// A picture with five labelled levels, and a label at each end of its foot.
fn chart(
    title: &str,
    level: impl Fn(f64) -> String,
    [start, end]: [String; 2],
    marks: &str,
) -> String {
    let (right, foot, margin) = (LEFT + WIDTH, BOTTOM + 18.0, LEFT - 6.0);
    let levels = [0.0, 1.0, 2.0, 3.0, 4.0].map(|tick| {
        let (y, label) = (BOTTOM - HEIGHT * tick / 4.0, level(tick));
        format!(r#"<line x1="{LEFT}" x2="{right}" y1="{y}" y2="{y}"/><text x="{margin}" y="{y}" dy="4" text-anchor="end">{label}</text>"#)
    });
    let ends = format!(
        r#"<text x="{LEFT}" y="{foot}">{start}</text><text x="{right}" y="{foot}" text-anchor="end">{end}</text>"#
    );
    format!(
        r#"<svg viewBox="0 0 480 200" role="img" aria-label="{title}">{}{ends}{marks}</svg>"#,
        levels.concat()
    )
}
