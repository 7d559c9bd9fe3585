//! A store in an S3-compatible bucket, or in a folder that stands for one.
//!
//! Packs never change, so any number of machines may upload and read them. One small
//! manifest lists the packs and the refs, and a conditional write of it is the only
//! moment at which writers meet. `docs/formats/bucket.md` has the format.

mod address;
mod audit;
mod backoff;
mod bucket;
mod cache;
mod client;
mod compact;
mod dependencies;
#[cfg(fuzzing)]
pub(crate) mod fuzzing;
mod git;
mod journal;
pub(crate) mod known;
mod large;
mod large_ranges;
mod listing;
mod manifest;
mod naming;
mod notes;
mod open_packs;
mod options;
mod pack;
mod parity;
mod partial;
mod password;
mod presence;
mod probe;
mod pull;
mod push;
mod range_cache;
mod repair;
mod scrub;
mod state;
mod table;
#[cfg(test)]
mod tests;
mod unfinished;
mod upload;

use std::ffi::OsStr;
use std::fmt;
use std::sync::Arc;

use address::Address;
use audit::Audit;
use client::Client;
pub(crate) use git::Prefetch;
pub(crate) use manifest::hash_name;
use open_packs::OpenPacks;
pub use options::RemoteOptions;
pub use password::Password;
pub(crate) use password::VARIABLES as PASSWORD_VARIABLES;
pub(crate) use pull::Losses;
use repair::{LocalCopy, RepairReport};
use state::{Edit, State};

use crate::disk::Disk;
use crate::error::{Error, Result, unless_damaged};
use crate::history::{History, Location};
use crate::object::{HashKind, ObjectId};
use crate::odb::parity::Findings;
use crate::odb::{Odb, Repository};
use crate::packer::{PackOptions, PackReport};
use crate::progress::Progress;
use crate::workers::map_on_own_threads;

/// A place that stores push to and pull from: `s3://bucket/prefix` or `file:///folder`.
///
/// Its methods block. They may be called from any thread, including one of an async runtime.
///
/// ```
/// # #[cfg(unix)] {
/// use deltastore::{AddOptions, PackOptions, Remote, RemoteOptions, Store};
///
/// let folder = tempfile::tempdir()?;
/// let store = Store::open_or_create(folder.path().join(".store"))?;
/// store.add_reader("notes.txt", &b"first draft\n"[..], &AddOptions::default())?;
///
/// let url = format!("file://{}/backup", folder.path().display());
/// let remote = Remote::open(url, &RemoteOptions::default())?;
/// store.push(&remote, &PackOptions::default())?;
///
/// let in_place = Store::open_remote(&remote)?;
/// assert_eq!(in_place.read(in_place.resolve("notes.txt")?)?, b"first draft\n");
/// # }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Remote(Arc<Client>);

/// What a push or a pull did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct TransferReport {
    /// Objects that were new to the other side.
    pub objects: u64,
    /// Bytes that a push sent for them, or bytes of packs, indexes and tables that a pull fetched.
    pub bytes: u64,
    /// Further bytes that a push sent to merge the bucket's packs, as it does every few times.
    pub upkeep_bytes: u64,
    /// Whether a push sent whole versions, because the bucket awaits [`Remote::upgrade`].
    pub has_old_format: bool,
    /// Whether the bucket has any older format, so that [`Remote::upgrade`] may make pushes of
    /// large files, tables of numbers and databases smaller.
    pub awaits_upgrade: bool,
    /// The refs that were created or moved forward.
    pub updated: Vec<Vec<u8>>,
    /// The tags that were deleted, since the sending side had deleted them.
    pub deleted: Vec<Vec<u8>>,
    /// The snapshot that joined the two histories, if both sides had added.
    pub merge: Option<ObjectId>,
    /// The tags and side branches that differ on the two sides, and were left as they are.
    pub diverged: Vec<Vec<u8>>,
    /// Whether a pull gave an empty store dense packs, so that Git now refuses it.
    pub turned_dense: bool,
    /// What a pull did about damaged files of the store, once it had sound copies of their objects,
    /// or what [`Store::repair_remote`](crate::Store::repair_remote) did in the bucket.
    pub repairs: Vec<String>,
    /// How many forgets, purges and undos of the sending side have changed the other's history.
    pub removals: u64,
    /// Whether damaged files are still in place.
    pub(crate) left_damaged_files: bool,
    /// What the bucket now has of ours.
    pub(crate) held: known::Held,
}

impl Remote {
    /// Checks the URL and the settings. No request is made yet. A plain path stands for a
    /// `file://` URL.
    ///
    /// # Errors
    ///
    /// If either is invalid, keys are missing, or `s3://` needs the cargo feature `s3`.
    pub fn open(url: impl AsRef<OsStr>, options: &RemoteOptions) -> Result<Remote> {
        Remote::at(&Address::parse(url.as_ref())?, options)
    }

    fn at(address: &Address, options: &RemoteOptions) -> Result<Remote> {
        let bucket = bucket::open(address, options)?;
        Ok(Remote(Arc::new(Client::new(bucket, address.to_string(), options)?)))
    }

    /// Whether `text` is meant as a URL, of any scheme, rather than as a path.
    pub fn is_url(text: impl AsRef<OsStr>) -> bool {
        Location::is_url(text.as_ref().as_ref())
    }

    /// The URL, which holds no secret.
    pub fn url(&self) -> &str {
        &self.0.url
    }

    /// The folder of a `file://` remote.
    pub(crate) fn folder(&self) -> Option<&std::path::Path> {
        self.0.bucket.inner.folder()
    }

    /// The hash that names the objects there.
    ///
    /// # Errors
    ///
    /// If there is no store there, or it cannot be read.
    pub fn hash_kind(&self) -> Result<HashKind> {
        self.0.for_call(&Progress::default(), |client| Ok(State::read(client)?.manifest.hash))
    }

    /// Merges small packs, replaces those that hold removed versions, and deletes those that were
    /// replaced a grace period ago.
    /// Others may push, pull, read and pack meanwhile.
    ///
    /// # Errors
    ///
    /// If a request fails, a pack is damaged, or the manifest was rolled back. Nothing is lost.
    pub fn pack(&self, options: &PackOptions) -> Result<PackReport> {
        self.0.for_call(&options.progress, |client| compact::compact(client, options))
    }

    /// Gives the bucket the newest format, in which a push sends only what has changed, and says
    /// whether it had an older one. Releases 0.1.0 and 0.1.1 then refuse the bucket.
    ///
    /// # Errors
    ///
    /// If a request fails, or the manifest is damaged. A place with no store is left as it is.
    pub fn upgrade(&self) -> Result<bool> {
        self.0.for_call(&Progress::default(), |client| {
            let Some(mut state) = State::find(client)? else { return Ok(false) };
            let is_old = state.manifest.awaits_upgrade();
            while state.manifest.awaits_upgrade() {
                state.publish(client, Edit::Upgrade)?;
            }
            Ok(is_old)
        })
    }

    /// Wraps the key of an encrypted bucket in a `new` password. No data is sent again, so the
    /// key stays the same, and whoever has kept it can still read.
    ///
    /// # Errors
    ///
    /// If the bucket is not encrypted, the old password is wrong, or a request fails. One of the
    /// two passwords then works.
    pub fn change_password(&self, new: &Password) -> Result<()> {
        self.0.for_call(&Progress::default(), |client| {
            State::read(client)?;
            client.bucket.change_password(new)
        })
    }

    /// Calls `listener` with a line of text while requests fail and are being made again.
    pub fn on_retry(&self, listener: impl Fn(&str) + Send + Sync + 'static) {
        self.0.retries.take();
        self.0.retries.listen(Box::new(listener));
    }

    /// Calls `listener` with a line of text if a password was given and the bucket turns out not
    /// to be encrypted, before anything is sent, and if a damaged file is read from parity.
    /// Without a listener, such a line is among the
    /// [notices](Remote::take_notices).
    pub fn on_warning(&self, listener: impl Fn(&str) + Send + Sync + 'static) {
        self.0.bucket.vault.warnings.listen(Box::new(listener));
    }

    /// From now on, reads and writes the [note](notes) that a store keeps of this bucket.
    pub(crate) fn keep_note_in(&self, repository: &Repository) {
        let name = self.0.cache.dir.file_name().unwrap_or_default().display();
        let disk = Disk { sync: false, ..repository.disk };
        self.0.bucket.vault.notes.include(repository.dir.join(format!("store-{name}")), disk);
    }

    /// Fails if this place used to hold a store, and is now empty or absent.
    pub(crate) fn check_not_vanished(&self, progress: &Progress) -> Result<()> {
        self.0.for_call(progress, |client| State::find_unless_vanished(client).map(drop))
    }

    pub(crate) fn notify(&self, notice: String) {
        self.0.notify(notice);
    }

    /// Takes the notices that have gathered since the last call. They tell of things that were no
    /// failure and that the user should know: above all, signs that the manifest was rolled back.
    pub fn take_notices(&self) -> Vec<String> {
        [self.0.bucket.vault.warnings.take(), self.take_notices_of_damage()].concat()
    }

    /// As [`Remote::take_notices`], without the [warnings](Remote::on_warning).
    pub(crate) fn take_notices_of_damage(&self) -> Vec<String> {
        self.0.take_notices()
    }

    pub(crate) fn push(&self, from: History<'_>, options: &PackOptions) -> Result<TransferReport> {
        self.0.for_call(&options.progress, |client| push::push(client, from, options))
    }

    pub(crate) fn pull(
        &self,
        into: History<'_>,
        options: &PackOptions,
    ) -> Result<(TransferReport, Option<Losses>)> {
        self.0.for_call(&options.progress, |client| pull::pull(client, into, options))
    }

    /// Gives the damage if the manifest has been rolled back, or a copy of the key is bad.
    /// Lesser signs become notices.
    pub(crate) fn audit(&self, progress: &Progress) -> Result<Vec<Error>> {
        self.0.for_call(progress, |client| {
            let audit = Audit::run(client, &mut State::read(client)?)?;
            let rollback = audit.check_manifest(client).inspect(|()| audit.tell(client)).err();
            match client.bucket.check_key_files() {
                Err(error) if !error.is_damage() => Err(error),
                keys => Ok(rollback.into_iter().chain(keys.err()).collect()),
            }
        })
    }

    /// Rebuilds the manifest from the bucket's files, and says what that changed.
    pub(crate) fn rebuild(&self, progress: &Progress) -> Result<Vec<String>> {
        self.0.for_call(progress, |client| Ok(repair::repair(client, None)?.done))
    }

    /// As [`Remote::rebuild`], and sends again from `odb` what is lost. Also gives the bytes sent.
    /// Where the whole bucket is gone, it makes an empty one for a push to fill.
    pub(crate) fn refill(&self, odb: &Odb, options: &PackOptions) -> Result<(Vec<String>, u64)> {
        let odb = &Arc::new(odb.with_packs(Vec::new())?);
        self.0.for_call(&options.progress, |client| {
            if matches!(State::find(client), Ok(None)) {
                let has_vanished = client.bucket.vault.notes.held_a_store();
                State::create(client, odb.hash)?;
                let done = has_vanished.then(|| "made the bucket anew, since it was gone".into());
                return Ok((Vec::from_iter(done), 0));
            }
            let RepairReport { done, shortfall } =
                repair::repair(client, Some(LocalCopy { odb, options }))?;
            let Some(error) = shortfall else { return Ok((done, client.sent())) };
            done.iter().for_each(|step| client.notify(format!("repaired: {step}")));
            Err(error)
        })
    }

    /// The refs as they are now, and the objects, to be read by ranges until `progress` is cancelled.
    /// If they are to be verified, every file is downloaded now, none is taken from the cache, and
    /// what is found of parity goes in `findings`.
    pub(crate) fn in_place(
        &self,
        progress: &Progress,
        mut findings: Option<&mut Findings>,
    ) -> Result<(Location, Odb)> {
        let verified = findings.is_some();
        self.0.for_call(progress, |client| {
            let mut state = State::read(client)?;
            if !verified && audit::is_due(client, &mut state)? {
                Audit::run(client, &mut state)?.tell(client);
            }
            let packs = state.retry_if_replaced(client, |state| {
                let packs =
                    OpenPacks::following(client, state, None, verified).packs(state, progress)?;
                if let Some(findings) = &mut findings {
                    open_packs::download(&packs, progress, |pack| unless_damaged(pack).map(drop))?;
                    **findings = parity::check(client, &packs)?;
                }
                map_on_own_threads(&packs, client::SMALL_AT_ONCE, |pack| match verified {
                    true => unless_damaged(pack.warm()).map(drop),
                    false => pack.warm(),
                })?;
                Ok(open_packs::as_packs(&packs))
            })?;
            let odb = Odb::from_packs(state.manifest.hash, client.url.as_ref(), packs);
            Ok((state.location(client), odb))
        })
    }
}

impl fmt::Debug for Remote {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Remote").field("url", &self.url()).finish_non_exhaustive()
    }
}
