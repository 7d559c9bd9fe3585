//! A remote helper, through which Git clones from and pushes to a dense store or a bucket.
//!
//! Git starts the helper and sends it [`command`]s. For a [`fetch`], the two then speak Git's own
//! [`wire`] protocol, so that Git checks and installs what arrives as it would from any server. A
//! [`push`] stays with the helper's commands. `docs/internals/git-remote.md` has the reasons.

mod command;
mod fetch;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod place;
mod push;
mod receive;
mod shallow;
mod wire;

use std::ffi::OsStr;
use std::io::{self, BufRead, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bstr::ByteSlice;

use self::command::{Command, Refspec};
use self::place::Place;
use self::push::{Listing, STALE_CLONE, Settings};
use super::Store;
use crate::error::{Error, Result};
use crate::history::exchange::Rejection;
use crate::packer::PackOptions;
use crate::printable::Printable;
use crate::progress::Progress;
use crate::remote::{RemoteOptions, hash_name};

/// Bytes gathered for each write to Git: as many as a pipe holds.
const WRITE_BUFFER: usize = 64 << 10;

/// Shows the user one line.
type Notify = Arc<dyn Fn(&str) + Send + Sync>;

/// The settings of [`serve_git`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ServeOptions {
    /// The repository that Git is working in, which it names in `GIT_DIR`. A push needs it.
    pub git_dir: Option<PathBuf>,
    /// How a bucket is reached.
    pub remote: RemoteOptions,
    /// Receives the progress of each stage, if Git asks for progress.
    pub progress: Progress,
}

/// Acts as Git's remote helper for the store or bucket at `address`, until Git has finished.
///
/// `input` and `output` are the helper's standard streams, as in `gitremote-helpers(7)`. `notify`
/// is given each line that the user should see. The first push makes a dense store at a path, or a
/// dense bucket at a URL.
///
/// # Errors
///
/// If the remote cannot be read or written, or Git sends what makes no sense. The remote stays
/// valid. A push that is rejected is no error: Git is told, and reports it.
pub fn serve_git(
    address: impl AsRef<OsStr>,
    options: &ServeOptions,
    mut input: impl BufRead + Send,
    output: impl Write + Send,
    notify: impl Fn(&str) + Send + Sync + 'static,
) -> Result<()> {
    let (warn, is_quiet): (Notify, Arc<AtomicBool>) = (Arc::new(notify), Arc::default());
    let notify: Notify = {
        let (warn, is_quiet) = (Arc::clone(&warn), Arc::clone(&is_quiet));
        Arc::new(move |line| {
            if !is_quiet.load(Ordering::Relaxed) {
                warn(line)
            }
        })
    };
    let place = Place::of(address.as_ref(), &options.remote)?;
    if let Place::Bucket(remote) = &place {
        let (warn, notify) = (Arc::clone(&warn), Arc::clone(&notify));
        remote.on_warning(move |line| warn(&format!("warning: {line}")));
        remote.on_retry(move |line| notify(line));
    }
    let (settings, names_hash, pushing, refspecs) = Default::default();
    let progress = options.progress.unreported();
    let mut session = Session {
        place,
        options,
        warn,
        notify,
        is_quiet,
        progress,
        names_hash,
        settings,
        pushing,
        refspecs,
    };
    let mut output = BufWriter::with_capacity(WRITE_BUFFER, output);
    let outcome = crate::workers::off_callers_pool(|| session.run(&mut input, &mut output));
    if let Place::Bucket(remote) = &session.place {
        remote.take_notices().iter().for_each(|notice| (session.notify)(notice));
    }
    outcome
}

/// One run of the helper.
struct Session<'a> {
    place: Place,
    options: &'a ServeOptions,
    /// Shows a line even if Git was asked to be quiet, as `notify` does not.
    warn: Notify,
    notify: Notify,
    is_quiet: Arc<AtomicBool>,
    progress: Progress,
    /// Whether Git wants the hash named in the list of refs.
    names_hash: bool,
    settings: Settings,
    /// The clone and the refs, once Git has asked for them.
    pushing: Option<(Store, Listing)>,
    refspecs: Vec<Refspec>,
}

impl Session<'_> {
    fn run(&mut self, input: &mut dyn BufRead, output: &mut dyn Write) -> Result<()> {
        while let Some(line) = command::read_line(input)? {
            let answer: &[u8] = match Command::parse(&line).ok_or_else(|| misunderstood(&line))? {
                Command::Capabilities => b"connect\npush\noption\nobject-format\n\n",
                Command::Option { name, value } => self.set(name, &value).as_bytes(),
                Command::Connect(b"git-upload-pack") => {
                    // The clone only saves requests to a bucket, so a fetch can do without it.
                    let clone =
                        matches!(self.place, Place::Bucket(_)).then(|| self.open_clone().ok());
                    return self.place.fetch(
                        clone.flatten().as_ref(),
                        input,
                        output,
                        &self.progress,
                    );
                }
                Command::Connect(_) => b"fallback\n",
                Command::ListForPush => &self.list()?,
                Command::Push(refspec) => {
                    self.refspecs.push(refspec);
                    continue;
                }
                Command::End if self.refspecs.is_empty() => break,
                Command::End => &self.push()?,
            };
            output.write_all(answer).and_then(|()| output.flush()).map_err(Error::Output)?;
        }
        Ok(())
    }

    /// Takes in an option, and gives the answer.
    fn set(&mut self, name: &[u8], value: &[u8]) -> &'static str {
        let (settings, is_on) = (&mut self.settings, value == b"true");
        match name {
            b"verbosity" => self.is_quiet.store(value == b"0", Ordering::Relaxed),
            b"progress" if is_on => self.progress = self.options.progress.clone(),
            b"progress" => self.progress = self.options.progress.unreported(),
            b"object-format" => self.names_hash = true,
            b"dry-run" => settings.is_dry_run = is_on,
            b"atomic" => settings.is_atomic = is_on,
            b"cas" => settings.leases.extend(value.rsplit_once_str(":").map(|it| it.0.to_vec())),
            b"push-option" => match value.strip_prefix(b"head=") {
                Some(name) if name.starts_with(b"refs/") => settings.head = Some(name.to_vec()),
                Some(name) => settings.head = Some([b"refs/heads/", name].concat()),
                None => {
                    (self.notify)(&format!("ignored the push option {}", Printable::text(value)))
                }
            },
            // Git does this check itself. A push is signed only if asked, and we never ask.
            b"force-if-includes" => {}
            b"pushcert" if !is_on => {}
            // The options of a fetch come again in the wire protocol.
            _ => return "unsupported\n",
        }
        "ok\n"
    }

    fn open_clone(&self) -> Result<Store> {
        let outside = || Error::invalid("Git has named no repository", "push from within one");
        Store::open(self.options.git_dir.as_ref().ok_or_else(outside)?)
    }

    fn list(&mut self) -> Result<Vec<u8>> {
        let (clone, mut answer) = (self.open_clone()?, Vec::new());
        let listing = Listing::new(&clone, self.place.refs(&clone)?)?;
        listing.write(&clone, self.names_hash, &mut answer).map_err(Error::Output)?;
        self.pushing = Some((clone, listing));
        Ok(answer)
    }

    fn push(&mut self) -> Result<Vec<u8>> {
        let (clone, listing) = self.pushing.as_ref().ok_or_else(|| misunderstood(b"push"))?;
        let request = listing.request(clone, std::mem::take(&mut self.refspecs), &self.settings)?;
        let options = PackOptions { progress: self.progress.clone(), ..PackOptions::default() };
        let rejections = match self.settings.is_dry_run {
            true => self.place.rehearse(clone, &request)?,
            false => self.place.push(clone, &request, &options, &self.notify)?,
        };
        if rejections.contains(&Some(Rejection::Removed)) {
            STALE_CLONE.iter().for_each(|line| (self.warn)(line));
        }
        let outcomes = request.updates.iter().zip(rejections);
        let lines =
            outcomes.flat_map(|(update, it)| push::status(clone, update, it, &self.settings));
        Ok(lines.chain([b'\n']).collect())
    }
}

fn misunderstood(line: &[u8]) -> Error {
    let start = Printable::text(&line[..line.len().min(100)]);
    Error::invalid(
        format!("cannot make sense of `{start}`"),
        "this program is for Git to run, as in `git clone store::FOLDER`",
    )
}

fn read_failure(error: io::Error) -> Error {
    Error::io("read", Path::new("what Git has sent"))(error)
}
