//! Shows progress as Git does, so that it fits between Git's own lines, on a terminal or in a log.

use std::io::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use deltastore::Printable;

/// The time between two drawings of a stage.
const INTERVAL: Duration = Duration::from_millis(200);

/// The stage that is under way, if any.
#[derive(Clone)]
pub struct Meter(Arc<Mutex<Option<Stage>>>);

struct Stage {
    name: String,
    done: u64,
    total: u64,
    drawn: Instant,
    is_finished: bool,
}

impl Meter {
    pub fn new() -> Meter {
        Meter(Arc::default())
    }

    /// The function that shows a stage, with how many of its steps are done and their total.
    pub fn drawer(&self) -> impl Fn(&str, u64, u64) + Send + Sync + use<> {
        let meter = self.clone();
        move |name, done, total| {
            let mut shown = meter.lock();
            if let Some(mut old) = shown.take_if(|old| old.name != name || done == 0) {
                old.finish();
            }
            let stage = shown.get_or_insert_with(|| Stage {
                name: name.to_owned(),
                done,
                total,
                drawn: Instant::now(),
                is_finished: false,
            });
            stage.done = stage.done.max(done);
            if stage.done == total {
                stage.finish();
            } else if stage.drawn.elapsed() >= INTERVAL && !stage.is_finished {
                stage.draw("\r");
            }
        }
    }

    /// Prints a line of its own.
    pub fn say(&self, line: &str) {
        self.finish();
        let _ = writeln!(io::stderr(), "store: {}", Printable::text(line));
    }

    /// Ends the line of the current stage.
    pub fn finish(&self) {
        self.lock().take().iter_mut().for_each(Stage::finish);
    }

    fn lock(&self) -> MutexGuard<'_, Option<Stage>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Stage {
    /// A stage that has had no step is not worth a line.
    fn finish(&mut self) {
        if self.done > 0 && !std::mem::replace(&mut self.is_finished, true) {
            self.draw(if self.done >= self.total { ", done.\n" } else { "\n" });
        }
    }

    fn draw(&mut self, end: &str) {
        let Stage { name, done, total, .. } = self;
        let count = match done.saturating_mul(100).checked_div(*total) {
            Some(percent) => format!("{percent:3}% ({done}/{total})"),
            None => done.to_string(),
        };
        // If standard error is closed there is nobody left to tell.
        let _ = io::stderr().write_all(format!("store: {name}: {count}{end}").as_bytes());
        self.drawn = Instant::now();
    }
}
