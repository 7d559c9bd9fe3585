//! The frame that every chart has: labelled levels across it, and labels along its foot.

use crate::html::{Html, markup};

/// The room around the plotting area.
const LEFT: f64 = 70.0;
const RIGHT: f64 = 5.0;
const TOP: f64 = 10.0;
const FOOT: f64 = 25.0;

/// The size of a picture.
#[derive(Clone, Copy)]
pub struct Frame {
    pub width: f64,
    pub height: f64,
}

impl Frame {
    /// The place of a share of the way across the plotting area, from 0 to 1.
    pub fn x(self, share: f64) -> f64 {
        tenths(LEFT + (self.width - LEFT - RIGHT) * share)
    }

    /// The place of a share of the way up.
    pub fn y(self, share: f64) -> f64 {
        tenths(self.height - FOOT - (self.height - FOOT - TOP) * share)
    }

    /// Spreads the labels of the `levels` evenly upwards, and those of the `foot` from the left.
    pub fn draw(self, title: &str, levels: &[String], foot: &[String], marks: Html) -> Html {
        let share = |at: usize, labels: &[String]| at as f64 / (labels.len() - 1).max(1) as f64;
        let level = |(at, label): (usize, &String)| {
            let y = self.y(share(at, levels));
            markup! {
                line(x1=LEFT, x2=self.x(1.0), y1=y, y2=y);
                text(x=LEFT - 6.0, y=y, dy="4", text-anchor="end") : label;
            }
        };
        let below = |(at, label): (usize, &String)| {
            let anchor = if at == 0 {
                "start"
            } else if at + 1 == foot.len() {
                "end"
            } else {
                "middle"
            };
            markup! {
                text(x=self.x(share(at, foot)), y=self.y(0.0) + 18.0, text-anchor=anchor) : label;
            }
        };
        markup! {
            svg(
                class="chart",
                viewBox=format!("0 0 {} {}", self.width, self.height),
                role="img",
                aria-label=title
            ) {
                : Html::from_iter(levels.iter().enumerate().map(level));
                : Html::from_iter(foot.iter().enumerate().map(below));
                : marks;
            }
        }
    }
}

/// Rounds a coordinate, so that it is short to write.
pub fn tenths(number: f64) -> f64 {
    (number * 10.0).round() / 10.0
}
