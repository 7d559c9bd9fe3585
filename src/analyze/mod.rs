//! Says how compressible data is, and by which method, from real encodings.
//!
//! ```
//! use deltastore::analyze::{self, Options, Sample, Verdict};
//!
//! let text = "All work and no play makes Jack a dull boy.\n".repeat(100);
//! let sample = Sample::read(std::io::Cursor::new(text))?;
//! let report = analyze::compare(&sample, &Options::default())?;
//! assert_eq!(report.verdict, Verdict::Repetitive);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod compare;
mod delta;
mod explain;
mod members;
mod method;
mod options;
mod sample;
mod transforms;
mod trial;

pub use compare::{Entropy, Report, Verdict, compare};
pub use delta::{DeltaInstruction, DeltaReport, MAX_DELTA_INPUT, delta};
pub use explain::{Code, Explanation, Interval, MAX_EXPLAINED, Rotation, Token, explain};
pub use members::{Container, MAX_CONTAINER, Member, Rebuild, container, is_container};
pub use method::Method;
pub use options::Options;
pub use sample::Sample;
pub use transforms::TransformTrial;
pub use trial::{Trial, measure};

pub use crate::codec::classic::WhenFull;
use crate::{Error, Result};

/// Refuses an input that is over `most` bytes.
fn check_len(input: &[u8], most: usize, hint: &'static str) -> Result<()> {
    if input.len() <= most {
        return Ok(());
    }
    Err(Error::past_limit(format!("the input is over the limit of {most} bytes"), hint))
}

/// Fails unless `decoded` is `input`: a size is reported only for an encoding that works.
fn check_decoded(
    coder: impl std::fmt::Display,
    decoded: Result<Vec<u8>, crate::codec::Error>,
    input: &[u8],
) -> Result<()> {
    let cause = match decoded {
        Ok(output) if output == input => return Ok(()),
        Ok(_) => format!("{coder} decoded to other bytes than it was given"),
        Err(error) => format!("{coder} cannot decode its own output: {error}"),
    };
    Err(Error::refused(cause, "this is a bug in `store`; please report it, with the input"))
}
