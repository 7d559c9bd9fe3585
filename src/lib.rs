//! Keeps every version of a file, addressed by its hash, in as little space as possible.
//!
//! A [`Store`] is a bare Git repository. Each add that changes something records a
//! snapshot, so a version can be found by id, by number or by date.
//!
//! ```
//! use deltastore::{AddOptions, Store};
//!
//! let folder = tempfile::tempdir()?;
//! let store = Store::open_or_create(folder.path().join(".store"))?;
//! for text in ["first draft\n", "second draft\n"] {
//!     store.add_reader("notes.txt", text.as_bytes(), &AddOptions::default())?;
//! }
//!
//! let id = store.resolve("notes.txt@1")?;
//! assert_eq!(store.read(id)?, b"first draft\n");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Options start from `Default` and have public fields. Names are bytes, and
//! [`Printable`] shows them safely. Times are seconds since 1970. To leave out the
//! dependencies of the `store` command, turn off the default feature `cli`.

pub mod analyze;
pub mod codec;
mod compare;
mod disk;
mod duration;
mod error;
#[cfg(fuzzing)]
#[doc(hidden)]
pub mod fuzzing;
mod history;
mod notices;
mod object;
mod odb;
mod packer;
mod printable;
mod progress;
mod remote;
mod sort;
mod store;
mod text;
mod workers;
mod worktree;

#[cfg(feature = "data")]
pub use compare::data;
pub use disk::is_mapped;
pub use duration::parse_duration;
pub use error::{Error, ErrorKind, Result};
pub use history::removal::{KeepReason, Period, Retention};
pub use history::renames::ChangeKind;
pub use object::{HashKind, Kind, ObjectId, ParseIdError};
pub use packer::{PackFormat, PackOptions, PackReport};
pub use printable::Printable;
pub use progress::{Cancel, Progress};
pub use remote::{Password, Remote, RemoteOptions, TransferReport};
pub use store::Store;
pub use store::add::parse_date;
pub use store::buckets::{Bucket, Unpushed};
pub use store::bundle::Bundle;
pub use store::changes::ChangedFile;
pub use store::diff::{Difference, Side};
#[cfg(feature = "data")]
pub use store::diff_data::diff_files_data;
pub use store::diff_files::diff_files;
#[cfg(feature = "data")]
pub use store::diff_git::{GitFile, diff_git_data};
pub use store::forget::{ForgetOptions, ForgetReport, Thinned, Verdict};
pub use store::git_remote::{ServeOptions, serve_git};
#[cfg(feature = "data")]
pub use store::grep::{GrepOptions, GrepReport, Match, Unsearched, parse_date_end};
pub use store::import::ImportReport;
pub use store::list::{Deleted, Entry, EntryKind};
pub use store::log::{Log, Version, Versions};
pub use store::log_options::LogOptions;
pub use store::purge::{Copies, PurgeOptions, PurgePlan, Purged};
pub use store::read::ObjectInfo;
pub use store::reader::Reader;
pub use store::restore::{RestoreOptions, RestoreReport};
pub use store::sharing::SharedWith;
pub use store::stats::{Growth, NameStats, Stats};
pub use store::status::{Status, StatusOptions};
pub use store::tag::Tag;
pub use store::timeline::When;
pub use store::verify::{Affected, VerifyOptions, VerifyReport};
pub use worktree::options::AddOptions;
pub use worktree::preview::AddPreview;
pub use worktree::report::{AddReport, Added};
pub use worktree::restore::ChangedPath;
pub use worktree::tally::{Emptied, FileCounts};
