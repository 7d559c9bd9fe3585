//! Reads the manifest with its pages, and replaces it on condition that no one else has.
//!
//! Whatever a manifest names is uploaded before it. So a writer that stops at any
//! point leaves the old state or the new one, and at worst some unlisted files.

use std::time::Duration;

use super::audit;
use super::backoff::{self, Backoff};
use super::bucket::{self, Version};
use super::client::Client;
use super::manifest::{
    self, Entries, Layer, Listed, MANIFEST, Manifest, Name, PACKS, VERSION, WITH_REMOVALS,
    WITH_STATEMENTS, WITH_THIN_PACKS,
};
use super::parity;
use super::probe::probe;
use super::scrub::LivePacks;
use crate::codec::parity::Share;
use crate::error::{Error, Result};
use crate::history::Location;
use crate::history::refs::RefMap;
use crate::history::removal::LEDGER;
use crate::object::HashKind;
use crate::progress::Progress;

/// Most bytes of entries in the manifest itself. Every push sends them all, but a lower limit
/// makes more pages.
const TOP_BYTES: usize = 4 << 10;

/// A new page takes in the old ones once there are this many, since each page costs a machine with
/// no cache a request.
const MOST_PAGES: usize = 2;

/// Most bytes that are read as a manifest and all its pages: about three million entries.
pub(super) const MAX_BYTES: u64 = 256 << 20;

/// How many races for the manifest one command may lose. With the pauses between them, that takes
/// about two minutes.
const MAX_LOST_RACES: u32 = 128;
const AFTER_LOST_RACE: Backoff =
    Backoff { first: Duration::from_millis(5), longest: Duration::from_secs(2), jitter: 1.0 };

/// A write that is turned down although the manifest has not changed counts as this many lost
/// races. Two writers can turn each other down by chance, but a broken server does it every time.
const STALEMATE: u32 = MAX_LOST_RACES / 4;

/// How often work may begin again because files were deleted under it. Each time takes a
/// compaction with no grace period, so only a misbehaving server reaches this limit.
pub(super) const MAX_RESTARTS: u32 = 100;

/// A remote as it was at one moment.
#[derive(Clone)]
pub(super) struct State {
    pub manifest: Manifest,
    /// The entries of the manifest and of its pages.
    pub all: Entries,
    pub pages: Vec<Name>,
    /// What the next conditional write expects. It is `None` if a repair has found no manifest.
    version: Option<Version>,
    /// Whether this process has just published the manifest. A write does not return the new
    /// version, so the manifest must be read again before the next one.
    is_just_published: bool,
    lost_races: u32,
}

/// A change to the manifest.
pub(super) enum Edit {
    /// More packs, and refs that are new or have moved.
    Add(Entries),
    /// Other entries altogether, and a floor.
    Replace { entries: Entries, floor: u64 },
    /// The newest version of the format.
    Upgrade,
    /// Another share of parity. Only the newest version of the format can hold one.
    Parity(Share),
}

/// What is left of a manifest.
pub(super) struct Salvaged {
    pub state: State,
    /// Whether the manifest and all its pages could be read.
    pub is_whole: bool,
    /// The manifest itself, if it does not parse.
    pub damaged_text: Option<Vec<u8>>,
}

impl State {
    /// The state of a remote that must hold a store.
    pub(super) fn read(client: &Client) -> Result<State> {
        State::find_unless_vanished(client)?.ok_or_else(|| Error::Remote {
            action: "read",
            url: client.url.clone(),
            cause: "there is no store there".to_owned(),
            hint: "check the URL; `store push URL` makes one",
        })
    }

    /// The state of a remote. An empty store is made there if there has never been one.
    pub(super) fn read_or_create(client: &Client, hash: HashKind) -> Result<State> {
        State::find_unless_vanished(client)?.map_or_else(|| State::create(client, hash), Ok)
    }

    /// Makes an empty store in a place that has none. If another machine does so at the same
    /// moment, both go on with the same one.
    pub(super) fn create(client: &Client, hash: HashKind) -> Result<State> {
        client.bucket.prepare_empty()?;
        audit::forget_generation(client);
        probe(client)?;
        let empty = Manifest::empty(hash, client.bucket.vault.salt());
        let written = client.bucket.write_if(MANIFEST, &empty.to_bytes(), None);
        State::read(client).map_err(|error| written.err().unwrap_or(error))
    }

    /// As [`State::find`], but fails if the place used to hold a store and now has none. Most
    /// likely a disk is not mounted, and a new bucket in its place would be a backup in name only.
    pub(super) fn find_unless_vanished(client: &Client) -> Result<Option<State>> {
        // The notes are read first. Another process may create the bucket, and note that, just
        // after it has been found empty here.
        let held_a_store = client.bucket.vault.notes.held_a_store();
        match State::find(client)? {
            None if held_a_store => Err(Error::Remote {
                action: "open",
                url: client.url.clone(),
                cause: "it held a store when it was last used, and is now empty or absent".into(),
                hint: "check that its disk is mounted and that the URL is right; if the backup is \
                       really gone, `store push --repair URL` fills it anew",
            }),
            state => Ok(state),
        }
    }

    /// The state of a remote, or `None` if it holds no store. Under encryption, a manifest that
    /// is older than one which this machine has seen is damage: the provider may have put it back.
    pub(super) fn find(client: &Client) -> Result<Option<State>> {
        let vault = &client.bucket.vault;
        let seen = vault.notes.generation();
        let Some(state) = State::fetch(client)? else { return Ok(None) };
        let now = state.manifest.generation;
        if vault.is_encrypted() && now < seen {
            let cause = format!("it has gone back from generation {seen} to {now}");
            return Err(Error::damaged(&client.path(MANIFEST), cause));
        }
        vault.note_generation(now);
        Ok(Some(state))
    }

    fn fetch(client: &Client) -> Result<Option<State>> {
        let mut file = read_manifest_file(client)?;
        let mut restarts = 0..MAX_RESTARTS;
        while let Some((text, version)) = file {
            match State::load(client, &text, Some(version)) {
                // A page may have been deleted since, or the manifest caught half written. The
                // damage is real only if the manifest reads the same a second time.
                Err(error) if error.is_damage() => {
                    file = client.bucket.read(MANIFEST, MAX_BYTES)?;
                    let has_changed = file.as_ref().is_some_and(|(again, _)| *again != text);
                    if !has_changed || restarts.next().is_none() {
                        return Err(error);
                    }
                }
                outcome => return outcome.map(Some),
            }
        }
        Ok(None)
    }

    /// As [`State::read`], but a manifest that is lost or damaged gives what can be trusted of it.
    pub(super) fn salvage(client: &Client) -> Result<Salvaged> {
        let damage = match State::read(client) {
            Ok(state) => return Ok(Salvaged { state, is_whole: true, damaged_text: None }),
            Err(error) if error.is_damage() => error,
            Err(error) => return Err(error),
        };
        let (text, version) = client.bucket.read(MANIFEST, MAX_BYTES)?.unzip();
        let parsed =
            text.as_ref().and_then(|text| Manifest::parse(&client.path(MANIFEST), text).ok());
        let damaged_text = text.filter(|_| parsed.is_none());
        let manifest = match parsed {
            Some(manifest) => manifest,
            None => guess_empty_manifest(client, damaged_text.as_deref())?.ok_or(damage)?,
        };
        client.naming.set(manifest.salt);
        let all = manifest.top.entries.clone();
        client.parity.set(&manifest, &all);
        let state = State::new(manifest, all, Vec::new(), version);
        Ok(Salvaged { state, is_whole: false, damaged_text })
    }

    fn new(manifest: Manifest, all: Entries, pages: Vec<Name>, version: Option<Version>) -> State {
        State { manifest, all, pages, version, is_just_published: false, lost_races: 0 }
    }

    /// Parses the text of a manifest, and reads the pages that it builds on.
    fn load(client: &Client, text: &[u8], version: Option<Version>) -> Result<State> {
        let manifest = Manifest::parse(&client.path(MANIFEST), text)?;
        client.naming.set(manifest.salt);
        let (mut layers, mut pages) = (vec![manifest.top.clone()], Vec::new());
        let mut bytes_left = MAX_BYTES.saturating_sub(text.len() as u64);
        while let Some(name) = layers.last().and_then(|layer| layer.page) {
            let (layer, len) = read_page(client, name, manifest.hash, bytes_left)?;
            bytes_left = bytes_left.saturating_sub(len as u64);
            layers.push(layer);
            pages.push(name);
        }
        let mut all = Entries::default();
        layers.into_iter().rev().for_each(|layer| all.extend(layer.entries));
        client.parity.set(&manifest, &all);
        if all.refs.contains_key(LEDGER) {
            let packs = all.packs.keys().copied().collect();
            client.scrub_cache_later(LivePacks {
                hash: manifest.hash,
                packs,
                floor: manifest.floor,
            });
        }
        Ok(State::new(manifest, all, pages, version))
    }

    /// The refs, for reading history.
    pub(super) fn location(&self, client: &Client) -> Location {
        let (refs, head) = (self.all.refs.clone(), self.all.head.clone());
        Location::InMemory { name: client.url.clone(), refs, head }
    }

    /// Bytes in the files of all listed packs.
    pub(super) fn stored_bytes(&self) -> u64 {
        self.all.packs.values().map(Listed::stored_bytes).fold(0, u64::saturating_add)
    }

    /// Refuses to mix objects that are named by different hashes.
    pub(super) fn check_hash(&self, client: &Client, ours: HashKind) -> Result<()> {
        if self.manifest.hash == ours {
            return Ok(());
        }
        let [theirs, ours] = [self.manifest.hash, ours].map(manifest::hash_name);
        let cause = format!("{} names objects by {theirs}, and this store by {ours}", client.url);
        Err(Error::other_hash(cause, "use a new store or a new prefix"))
    }

    pub(super) fn reread(&mut self, client: &Client) -> Result<()> {
        let fresh = State::read(client)?;
        fresh.check_hash(client, self.manifest.hash)?;
        *self = State { lost_races: self.lost_races, ..fresh };
        Ok(())
    }

    /// Runs `work`, and runs it again on a newer state if a pack was replaced under it, or was
    /// damaged and can be mended from its parity.
    pub(super) fn retry_if_replaced<T>(
        &mut self,
        client: &Client,
        mut work: impl FnMut(&mut State) -> Result<T>,
    ) -> Result<T> {
        let mut restarts = 0..MAX_RESTARTS;
        loop {
            let stand_ins = client.stand_ins().count();
            let error = match work(self) {
                Err(error) if error.is_damage() => error,
                outcome => return outcome,
            };
            let known: Vec<Name> = self.all.packs.keys().copied().collect();
            self.reread(client)?;
            let may_succeed = if known.iter().all(|name| self.all.packs.contains_key(name)) {
                parity::mend_after(client, &error)?;
                client.stand_ins().count() > stand_ins
            } else {
                restarts.next().is_some()
            };
            if !may_succeed {
                return Err(error);
            }
        }
    }

    /// The change that adds some entries, and takes the `deleted` refs out.
    pub(super) fn adding(&self, added: Entries, deleted: &[Vec<u8>]) -> Edit {
        if deleted.is_empty() {
            return Edit::Add(added);
        }
        let mut entries = self.all.clone();
        entries.extend(added);
        deleted.iter().for_each(|name| _ = entries.refs.remove(name));
        Edit::Replace { entries, floor: self.manifest.floor }
    }

    /// Tries to make a change, and becomes the newest state either way. After `false` the
    /// change may still have been made, and built on by another writer: plan it afresh.
    pub(super) fn publish(&mut self, client: &Client, change: Edit) -> Result<bool> {
        let spelling = probe(client)?;
        if self.is_just_published {
            let published = self.manifest.clone();
            self.reread(client)?;
            if self.manifest != published {
                return Ok(false);
            }
        }
        let next = self.next(client, change)?;
        let (text, expected) = (next.to_bytes(), self.version.as_ref().map(|it| spelling.of(it)));
        let written = client.bucket.write_if(MANIFEST, &text, expected.as_ref());
        client.count_sent(text.len());
        if !matches!(written, Ok(true)) {
            return self.catch_up(client, &next, written.map(drop));
        }
        audit::published(client, next.generation);
        client.bucket.vault.note_generation(next.generation);
        let (loaded, lost_races) = (State::load(client, &text, None)?, self.lost_races);
        *self = State { lost_races, is_just_published: true, ..loaded };
        Ok(true)
    }

    /// Pauses and reads the manifest again, after a write of `next` was turned down or failed.
    /// Says whether that write took effect after all.
    fn catch_up(&mut self, client: &Client, next: &Manifest, written: Result<()>) -> Result<bool> {
        backoff::sleep(AFTER_LOST_RACE.pause(self.lost_races), &client.progress)?;
        let before = self.version.clone();
        let reread = self.reread(client);
        // The answer to a write that succeeded can be lost, and its retry then conflicts.
        if reread.is_ok() && self.manifest == *next {
            return Ok(true);
        }
        written.and(reread)?;
        self.lost_races += if self.version == before { STALEMATE } else { 1 };
        if self.lost_races < MAX_LOST_RACES {
            return Ok(false);
        }
        Err(Error::Remote {
            action: "write to",
            url: client.url.clone(),
            cause: "every conditional write of the manifest was turned down".to_owned(),
            hint: "nothing was lost; run the command again when fewer writers are at work",
        })
    }

    /// The manifest after a change. If that needs a new page, the page is sent now.
    fn next(&self, client: &Client, change: Edit) -> Result<Manifest> {
        let mut next = self.manifest.clone();
        next.generation += 1;
        let mut all = self.all.clone();
        match change {
            Edit::Add(entries) => {
                next.top.entries.extend(entries.clone());
                all.extend(entries);
            }
            Edit::Replace { entries, floor } => {
                next.top = self.top_layer_for(&entries);
                (all, next.floor) = (entries, floor.max(next.floor));
            }
            Edit::Upgrade => next.version = VERSION,
            Edit::Parity(share) => (next.version, next.parity) = (VERSION, Some(share)),
        }
        if all.refs.get(LEDGER) != self.all.refs.get(LEDGER) || all.are_from_git() {
            next.version = WITH_STATEMENTS;
        } else if all.packs.values().any(Listed::is_thin) {
            next.version = next.version.max(WITH_THIN_PACKS);
        } else if all.refs.contains_key(LEDGER) {
            next.version = next.version.max(WITH_REMOVALS);
        }
        if next.top.to_bytes().len() > TOP_BYTES {
            if next.takes_thin_packs() && self.pages.len() >= MOST_PAGES {
                next.top = Layer { page: None, entries: all };
            }
            next.top = write_page(client, &next)?;
        }
        Ok(next)
    }

    /// The manifest's own layer, if all entries are to be replaced by `entries`. The pages can stay
    /// if they hold nothing but refs and no ref changes, as is usual in a compaction.
    fn top_layer_for(&self, entries: &Entries) -> Layer {
        let Layer { page, entries: top } = &self.manifest.top;
        let pages_hold_only_refs = top.packs == self.all.packs && top.retired == self.all.retired;
        let keeps_pages = self.manifest.takes_thin_packs()
            && !self.pages.is_empty()
            && pages_hold_only_refs
            && entries.refs == self.all.refs;
        if keeps_pages {
            Layer { page: *page, entries: Entries { refs: top.refs.clone(), ..entries.clone() } }
        } else {
            Layer { page: None, entries: entries.clone() }
        }
    }
}

/// The manifest's text and version, or `None` if the place holds no store. Packs without a manifest
/// are damage: a new store there would leave them unlisted, and in time delete them.
fn read_manifest_file(client: &Client) -> Result<Option<(Vec<u8>, Version)>> {
    if let Some(file) = client.bucket.read(MANIFEST, MAX_BYTES)? {
        return Ok(Some(file));
    }
    // The listing also tells an empty prefix from a missing bucket. Not every server does so in
    // its answer to a read.
    if !client.bucket.list(PACKS)?.iter().any(|file| file.name.starts_with("pack-")) {
        return Ok(None);
    }
    // Another machine may have made its first push since the read above.
    let missing = || Error::damaged(&client.path(MANIFEST), "it is missing, but there are packs");
    client.bucket.read(MANIFEST, MAX_BYTES)?.ok_or_else(missing).map(Some)
}

/// A manifest with no entries, for a repair to fill. Its hash is told from the names of the packs,
/// so there is none for a bucket without packs.
fn guess_empty_manifest(client: &Client, damaged_text: Option<&[u8]>) -> Result<Option<Manifest>> {
    let files = client.bucket.list(PACKS)?;
    let names_a_pack =
        |&hash: &HashKind| files.iter().any(|file| Name::of_file(&file.name, hash).is_some());
    let hash = [HashKind::Sha1, HashKind::Sha256].into_iter().find(names_a_pack);
    let salt = client.bucket.vault.salt();
    // Without a sign of a later version, the bucket stays one that as many releases can use as
    // possible. No encrypted bucket is older than thin packs.
    let oldest = if salt.is_some() { WITH_THIN_PACKS } else { 1 };
    let claimed = damaged_text.and_then(Manifest::version_of);
    let version = claimed.unwrap_or(oldest).clamp(oldest, WITH_STATEMENTS);
    Ok(hash.map(|hash| Manifest { version, ..Manifest::empty(hash, salt) }))
}

/// A page, from the cache or else the bucket, and its length, which may be at most `limit`.
fn read_page(client: &Client, name: Name, hash: HashKind, limit: u64) -> Result<(Layer, usize)> {
    let key = name.page_key();
    let path = client.path(&key);
    let parse = |text: &[u8]| {
        if client.naming.of(HashKind::Sha256.checksum(text)) != name.hash {
            return Err(Error::damaged(&path, "its checksum does not match"));
        }
        Ok((Layer::of_page(&path, text, hash)?, text.len()))
    };
    if let Some(cached) = client.cache.get(&key).and_then(|text| parse(&text).ok()) {
        return Ok(cached);
    }
    let file = client.bucket.read(&key, limit)?;
    let (text, _) = file.ok_or_else(|| Error::damaged(&path, bucket::MISSING))?;
    parse(&text).inspect(|_| client.cache.put(&key, &text))
}

/// Sends the entries of a manifest as a page, and returns the layer that the manifest keeps.
fn write_page(client: &Client, manifest: &Manifest) -> Result<Layer> {
    let mut page = manifest.top.clone();
    let mut kept =
        Layer { page: None, entries: Entries { refs: RefMap::new(), ..page.entries.clone() } };
    // The packs stay in the manifest if they fit. They are replaced every few pushes, and a page
    // that listed them would have to be written again each time.
    if manifest.takes_thin_packs() && kept.to_bytes().len() <= TOP_BYTES * 3 / 4 {
        page.entries = Entries { refs: page.entries.refs, ..Entries::default() };
    } else {
        kept = Layer::default();
    }
    let text = page.to_bytes();
    let hash = client.naming.of(HashKind::Sha256.checksum(&text));
    let name = Name { generation: manifest.generation, hash };
    client.send(&name.page_key(), &text, &Progress::default().stage("", 0))?;
    client.cache.put(&name.page_key(), &text);
    Ok(Layer { page: Some(name), ..kept })
}

/// Seconds since 1970, as the manifest counts them.
pub(super) fn now() -> u64 {
    jiff::Timestamp::now().as_second().max(0) as u64
}
