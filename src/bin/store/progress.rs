//! Draws the library's progress as one line on a terminal.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

/// How long work must last before a bar appears. Shorter makes quick commands flicker.
const DELAY: Duration = Duration::from_millis(300);

/// The bar that is showing, if any, and its stage.
#[derive(Clone)]
pub struct Bar(Arc<Mutex<Option<(String, ProgressBar)>>>);

impl Bar {
    pub fn new() -> Bar {
        Bar(Arc::default())
    }

    /// The function that shows a stage, with how many of its steps are done and their total.
    pub fn drawer(&self) -> impl Fn(&str, u64, u64) + Send + Sync + use<> {
        let (bar, start) = (self.clone(), Instant::now());
        move |stage, done, total| {
            // If another thread is drawing, this update is skipped, so that no worker waits.
            if start.elapsed() >= DELAY
                && let Ok(mut shown) = bar.0.try_lock()
            {
                if let Some((_, old)) = shown.take_if(|(shown, _)| shown != stage) {
                    old.finish_and_clear();
                }
                shown
                    .get_or_insert_with(|| (stage.to_owned(), draw(stage, total)))
                    .1
                    .set_position(done);
            }
        }
    }

    pub fn clear(&self) {
        if let Some((_, bar)) = self.0.lock().unwrap_or_else(PoisonError::into_inner).take() {
            bar.finish_and_clear();
        }
    }
}

/// Makes the bar for a stage. If the stage's name ends in " bytes", its steps are shown as sizes.
fn draw(stage: &str, total: u64) -> ProgressBar {
    let (name, template) = match (stage.strip_suffix(" bytes"), total) {
        (Some(name), 0) => (name, "{msg} {bytes}"),
        (Some(name), _) => (name, "{msg} [{bar:30}] {bytes}/{total_bytes}"),
        (None, 0) => (stage, "{msg} {human_pos}"),
        (None, _) => (stage, "{msg} [{bar:30}] {human_pos}/{human_len}"),
    };
    let style = ProgressStyle::with_template(template).expect("the templates are valid");
    ProgressBar::new(total).with_style(style.progress_chars("=> ")).with_message(name.to_owned())
}
