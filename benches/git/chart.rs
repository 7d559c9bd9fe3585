//! Size against time for our efforts and Git's windows, as a table and as an SVG chart.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use crate::history::History;
use crate::measure::{best_of, bytes_in, geometric_mean, seconds, table};
use crate::pack;

/// One way to pack, with its means over the histories.
struct Point {
    label: String,
    /// Against Git's default.
    time: f64,
    /// Against Git's best.
    size: f64,
}

/// The plot's edges, in pixels.
const LEFT: f64 = 70.0;
const RIGHT: f64 = 690.0;
const TOP: f64 = 50.0;
const BOTTOM: f64 = 350.0;

pub fn run(histories: &[History], runs: usize, file: &Path) {
    let measure = |pack: fn(&Path, &[&str]) -> Command, option: String, runs: usize| {
        let one = |history: &History| {
            let mut size = 0;
            let [time] = best_of(runs, || {
                let dir = history.fresh(&history.packed(), "chart");
                let time = seconds(&mut pack(&dir, &[&option]));
                size = bytes_in(&dir, ".pack");
                [time]
            });
            [time, size as f64]
        };
        let rows: Vec<[f64; 2]> = histories.iter().map(one).collect();
        let [time, size] = [0, 1].map(|column| geometric_mean(rows.iter().map(|row| row[column])));
        Point { label: option[2..].replace('=', " "), time, size }
    };
    let mut git = [(10, runs), (50, 1), (250, 1)]
        .map(|(window, runs)| measure(pack::theirs, format!("--window={window}"), runs));
    let mut ours =
        [1, 3, 5, 7, 9].map(|effort| measure(pack::ours, format!("--effort={effort}"), runs));
    let best = geometric_mean(histories.iter().map(|history| pack::git_best(history) as f64));
    let default = git[0].time;
    git[0].label += " (default)";
    ours[2].label += " (default)";

    table("Size against time", &["Setting", "Time / Git's default", "Size / Git's best"]);
    for (program, points) in [("git", &mut git[..]), ("store", &mut ours[..])] {
        for point in points {
            (point.time, point.size) = (point.time / default, point.size / best);
            println!("| {program}, {} | {:.2} | {:.3} |", point.label, point.time, point.size);
        }
    }
    let svg = draw(&git, &ours, histories.len()).expect("a string takes any text");
    std::fs::write(file, svg).expect("the chart can be written");
    println!("\nThe chart is in {}", file.display());
}

fn draw(git: &[Point], ours: &[Point], histories: usize) -> Result<String, std::fmt::Error> {
    let span = |value: fn(&Point) -> f64| {
        let values = git.iter().chain(ours).map(value);
        (values.clone().fold(f64::MAX, f64::min), values.fold(f64::MIN, f64::max))
    };
    let (times, sizes) = (span(|point| point.time.log2()), span(|point| point.size * 10.0));
    let (first, last) = ((times.0 - 0.1).floor(), (times.1 + 0.5).ceil());
    let (low, high) = ((sizes.0 - 0.5).floor(), (sizes.1 + 0.3).ceil());
    let x = |time: f64| LEFT + (time.log2() - first) / (last - first) * (RIGHT - LEFT);
    let y = |size: f64| BOTTOM - (size * 10.0 - low) / (high - low) * (BOTTOM - TOP);

    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 720 400" width="720" font-family="sans-serif" font-size="12" fill="#333">
<rect width="720" height="400" fill="#fff"/>
<text x="{LEFT}" y="28" font-size="15" font-weight="bold">Pack size against time, geometric mean of {histories} histories (lower left is better)</text>
<text x="380" y="390" text-anchor="middle">time / Git's default</text>
<text transform="translate(20 200) rotate(-90)" text-anchor="middle">size / Git's best</text>
"##
    );
    for time in (first as i32..=last as i32).map(|power| 2f64.powi(power)) {
        writeln!(
            svg,
            r##"<path d="M{0:.0} {TOP}V{BOTTOM}" stroke="#e4e4e4"/><text x="{0:.0}" y="368" text-anchor="middle">{time}</text>"##,
            x(time)
        )?;
    }
    for size in (low as i32..=high as i32).map(|tenths| f64::from(tenths) / 10.0) {
        writeln!(
            svg,
            r##"<path d="M{LEFT} {0:.0}H{RIGHT}" stroke="#e4e4e4"/><text x="62" y="{0:.0}" dy="4" text-anchor="end">{size:.1}</text>"##,
            y(size)
        )?;
    }
    for (name, colour, points) in [("git", "#c8502a", git), ("store", "#1f6fb5", ours)] {
        let line: String = points
            .iter()
            .map(|point| format!("{:.0},{:.0} ", x(point.time), y(point.size)))
            .collect();
        writeln!(
            svg,
            r#"<g fill="{colour}"><polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>"#
        )?;
        for (place, point) in points.iter().enumerate() {
            let (x, y) = (x(point.time), y(point.size));
            // The default has the longest label, so it goes below the line.
            let (dx, dy) = if name == "store" && place == 2 { (-30.0, 20.0) } else { (6.0, -8.0) };
            let label =
                if place == 0 { format!("{name}, {}", point.label) } else { point.label.clone() };
            writeln!(
                svg,
                r#"<circle cx="{x:.0}" cy="{y:.0}" r="4"/><text x="{:.0}" y="{:.0}">{label}</text>"#,
                x + dx,
                y + dy
            )?;
        }
        svg += "</g>\n";
    }
    Ok(svg + "</svg>\n")
}
