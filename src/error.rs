//! What can go wrong, with the facts needed to say so.

use std::io;
use std::path::{Path, PathBuf};

use crate::object::ObjectId;
use crate::printable::Printable;

/// The result of an operation on a store.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Turns the failure to read something that is damaged or missing into `None`, for repairs, which
/// expect both. Other errors are passed on: a timeout or a full disk may be over in a moment, and
/// must not be taken for a loss of data.
pub(crate) fn unless_damaged<T>(outcome: Result<T>) -> Result<Option<T>> {
    match outcome {
        Err(Error::Damaged { .. } | Error::Missing { .. }) => Ok(None),
        other => other.map(Some),
    }
}

/// Why an operation failed. The message is one line; [`Error::hint`] says what to do.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The operating system refused an operation on a file.
    #[error("cannot {action} {}: {source}", Printable::path(path))]
    #[non_exhaustive]
    Io {
        /// What was tried, as a verb.
        action: &'static str,
        /// The file or folder.
        path: PathBuf,
        /// The system's answer.
        source: io::Error,
    },
    /// The writer that the caller supplied failed.
    #[error("cannot write the output: {0}")]
    Output(#[source] io::Error),
    /// There is no store where one was expected.
    #[error("no store at {}", Printable::path(path))]
    #[non_exhaustive]
    NoStore {
        /// Where it was looked for.
        path: PathBuf,
    },
    /// The repository uses a format or feature that this version does not know.
    #[error("cannot use {}: {}", Printable::path(path), Printable::text(cause))]
    #[non_exhaustive]
    Unsupported {
        /// The repository or file.
        path: PathBuf,
        /// What is not understood.
        cause: String,
    },
    /// The operation would be unsafe or makes no sense here, and nothing was changed.
    #[error("{}", Printable::text(cause))]
    #[non_exhaustive]
    Refused {
        /// What was refused, and why.
        cause: String,
        /// What to do instead.
        hint: &'static str,
        /// The sort of refusal, as [`Error::kind`] gives it.
        kind: ErrorKind,
    },
    /// The store holds no object with this id.
    #[error("object {id} is not in the store")]
    #[non_exhaustive]
    Missing {
        /// The id that was asked for.
        id: ObjectId,
    },
    /// An argument names no object, name or version.
    #[error("{}", Printable::text(cause))]
    #[non_exhaustive]
    NotFound {
        /// What was looked for, and what there is instead.
        cause: String,
    },
    /// An argument can be read in more than one way.
    #[error("{} is ambiguous: it could be {}", Printable::text(argument), readings.join(", or "))]
    #[non_exhaustive]
    Ambiguous {
        /// The argument as it was given.
        argument: Vec<u8>,
        /// Each thing that it could mean.
        readings: Vec<String>,
    },
    /// Stored bytes are not what was written.
    #[error("{} is damaged: {cause}", match id {
        Some(id) => format!("object {id} in {}", Printable::path(path)),
        None => Printable::path(path).to_string(),
    })]
    #[non_exhaustive]
    Damaged {
        /// The object that was being read, if any.
        id: Option<ObjectId>,
        /// The file that holds the damage.
        path: PathBuf,
        /// What is wrong.
        cause: String,
        /// Whether the file is known to be a bucket's.
        in_bucket: bool,
    },
    /// A request to a remote failed.
    #[error("cannot {action} {url}: {}", Printable::text(cause))]
    #[non_exhaustive]
    Remote {
        /// What was tried, as a verb.
        action: &'static str,
        /// The remote. Neither this nor the cause holds a secret.
        url: String,
        /// What went wrong.
        cause: String,
        /// What to do about it.
        hint: &'static str,
    },
    /// Different content is already stored under the same id.
    #[error("different content is already stored under the id {id}")]
    #[non_exhaustive]
    Collision {
        /// The id that both contents hash to.
        id: ObjectId,
    },
    /// The caller stopped the operation through a [`Cancel`](crate::Cancel).
    #[error("the operation was cancelled")]
    Cancelled,
}

/// The sort of an [`Error`], for a caller that acts on some and reports the rest.
///
/// ```
/// let error = deltastore::parse_date("soon").unwrap_err();
/// assert_eq!(error.kind(), deltastore::ErrorKind::InvalidInput);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The operating system refused an operation, or the caller's writer failed.
    Io,
    /// There is no store where one was expected.
    NoStore,
    /// The store has a format or feature that this version does not know.
    Unsupported,
    /// An argument, option or setting makes no sense.
    InvalidInput,
    /// Something is larger than a documented limit.
    PastLimit,
    /// Another program is at work in the store. The same call may succeed later.
    Busy,
    /// Going on would overwrite or mix with something that is already there.
    InTheWay,
    /// One side names its objects by SHA-1 and the other by SHA-256.
    OtherHash,
    /// The operation would be unsafe with this repository or this data.
    NotAllowed,
    /// There is no such object, name or version.
    NotFound,
    /// An argument can be read in more than one way.
    Ambiguous,
    /// Stored bytes are not what was written.
    Damaged,
    /// A request to a remote failed.
    Remote,
    /// Different content is already stored under the same id.
    Collision,
    /// The caller stopped the operation.
    Cancelled,
}

impl Error {
    /// The sort of error that this is.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Error::Io { .. } | Error::Output(_) => ErrorKind::Io,
            Error::NoStore { .. } => ErrorKind::NoStore,
            Error::Unsupported { .. } => ErrorKind::Unsupported,
            Error::Refused { kind, .. } => *kind,
            Error::Missing { .. } | Error::NotFound { .. } => ErrorKind::NotFound,
            Error::Ambiguous { .. } => ErrorKind::Ambiguous,
            Error::Damaged { .. } => ErrorKind::Damaged,
            Error::Remote { .. } => ErrorKind::Remote,
            Error::Collision { .. } => ErrorKind::Collision,
            Error::Cancelled => ErrorKind::Cancelled,
        }
    }

    /// Whether stored data is damaged, as opposed to any other failure.
    pub fn is_damage(&self) -> bool {
        matches!(self, Error::Damaged { .. })
    }

    /// What the user can do about it.
    pub fn hint(&self) -> Option<&'static str> {
        match self {
            Error::Io { source, .. } | Error::Output(source) => match source.kind() {
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                    Some("free some space and run the command again; nothing stored was lost")
                }
                io::ErrorKind::PermissionDenied => Some("check the owner and the permissions"),
                _ => None,
            },
            Error::NoStore { .. } => {
                Some("`store add FILE` creates one; `--store DIR` names another")
            }
            Error::Unsupported { .. } => Some("a newer version of `store` may understand it"),
            Error::Refused { hint, .. } | Error::Remote { hint, .. } => Some(hint),
            Error::Missing { .. } => Some("`store log` lists what is stored"),
            Error::NotFound { .. } => {
                Some("`store ls` lists the names, and `store log NAME` the versions of one")
            }
            Error::Ambiguous { .. } => {
                Some("give more digits of the id, NAME@ for a whole name, or NAME/@3 for a version")
            }
            Error::Damaged { in_bucket: true, .. } => Some(
                "`store push --repair URL` sends again what is lost, and without a copy \
                 `store --store URL verify --repair` mends what it can; do not put an older \
                 manifest back",
            ),
            Error::Damaged { .. } => Some(
                "`store verify --repair` mends what it can; adding the same file again heals it",
            ),
            Error::Collision { .. } => {
                Some("keep this file in a store made with `store init --sha256`")
            }
            Error::Cancelled => None,
        }
    }

    /// Wraps an error of the system, for `map_err`. One of ours that had to pass through a
    /// reader or a writer as an [`io::Error`] comes out as itself.
    pub(crate) fn io(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Error {
        move |source| {
            source.downcast().unwrap_or_else(|source| Error::Io {
                action,
                path: path.to_owned(),
                source,
            })
        }
    }

    pub(crate) fn damaged(path: &Path, cause: impl ToString) -> Error {
        Error::Damaged {
            id: None,
            path: path.to_owned(),
            cause: cause.to_string(),
            in_bucket: false,
        }
    }

    pub(crate) fn refused(cause: impl ToString, hint: &'static str) -> Error {
        Error::Refused { cause: cause.to_string(), hint, kind: ErrorKind::NotAllowed }
    }

    pub(crate) fn invalid(cause: impl ToString, hint: &'static str) -> Error {
        Error::Refused { cause: cause.to_string(), hint, kind: ErrorKind::InvalidInput }
    }

    pub(crate) fn past_limit(cause: impl ToString, hint: &'static str) -> Error {
        Error::Refused { cause: cause.to_string(), hint, kind: ErrorKind::PastLimit }
    }

    pub(crate) fn busy(cause: impl ToString, hint: &'static str) -> Error {
        Error::Refused { cause: cause.to_string(), hint, kind: ErrorKind::Busy }
    }

    pub(crate) fn in_the_way(cause: impl ToString, hint: &'static str) -> Error {
        Error::Refused { cause: cause.to_string(), hint, kind: ErrorKind::InTheWay }
    }

    pub(crate) fn other_hash(cause: impl ToString, hint: &'static str) -> Error {
        Error::Refused { cause: cause.to_string(), hint, kind: ErrorKind::OtherHash }
    }

    pub(crate) fn unsupported(path: &Path, cause: impl ToString) -> Error {
        Error::Unsupported { path: path.to_owned(), cause: cause.to_string() }
    }

    /// Names the object that was being read when damage was met.
    pub(crate) fn reading(mut self, object: ObjectId) -> Error {
        if let Error::Damaged { id, .. } = &mut self {
            *id = Some(object);
        }
        self
    }

    /// Says that any damage is in a bucket, which is mended in another way.
    pub(crate) fn in_bucket(mut self) -> Error {
        if let Error::Damaged { in_bucket, .. } = &mut self {
            *in_bucket = true;
        }
        self
    }

    /// Whether a file or folder was absent.
    pub(crate) fn is_absent_file(&self) -> bool {
        matches!(self, Error::Io { source, .. } if source.kind() == io::ErrorKind::NotFound)
    }
}
