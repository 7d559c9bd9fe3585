//! Reads the manifest with its pages, and replaces it on condition that no one else has.
//!
//! Whatever a manifest names is uploaded before it. So a writer that stops at any
//! point leaves the old state or the new one, and at worst some unlisted files.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use super::audit;
use super::bucket::{self, Version};
use super::client::Client;
use super::manifest::{self, Entries, Layer, Manifest, Name, PACKS};
use crate::error::{Error, Result};
use crate::history::removal::LEDGER;
use crate::object::HashKind;
use crate::progress::Progress;

pub(super) const MANIFEST: &str = "manifest";
const PROBE: &str = "probe";

/// Most bytes of entries in the manifest itself. Every push sends them; fewer make more pages.
const TOP_BYTES: usize = 4 << 10;

/// Most bytes that are read as a manifest and all its pages: about three million entries.
pub(super) const MAX_BYTES: u64 = 256 << 20;

/// Races that one command may lose. With the pauses below, that takes about two minutes.
const MAX_LOSSES: u32 = 128;
const FIRST_PAUSE: Duration = Duration::from_millis(5);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// What a race that nobody won counts for. It happens, but a broken server does it every time.
const STALEMATE: u32 = MAX_LOSSES / 4;

/// Times that work may begin again because files were deleted under it. Each takes a
/// compaction with no grace period, so only a server that makes them up gets this far.
pub(super) const MAX_RESTARTS: u32 = 100;

/// A remote as it was at one moment.
#[derive(Clone)]
pub(super) struct State {
    pub manifest: Manifest,
    /// The entries of the manifest and of its pages.
    pub all: Entries,
    pub pages: Vec<Name>,
    /// Absent only where a repair has found no manifest.
    version: Option<Version>,
    losses: u32,
}

/// A change to the manifest.
pub(super) enum Edit {
    /// More packs, and refs that are new or have moved.
    Add(Entries),
    /// Other entries altogether, and a floor.
    Replace { entries: Entries, floor: u64 },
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
        State::find(client)?.ok_or_else(|| Error::Remote {
            action: "read",
            url: client.url.clone(),
            cause: "there is no store there".to_owned(),
            hint: "check the URL; `store push URL` makes one",
        })
    }

    /// The state of a remote, which is made empty if there is none.
    pub(super) fn read_or_create(client: &Client, hash: HashKind) -> Result<State> {
        if let Some(state) = State::find(client)? {
            return Ok(state);
        }
        probe(client)?;
        let empty = Manifest::empty(hash);
        let written = client.bucket.write_if(MANIFEST, &empty.to_bytes(), None);
        State::read(client).map_err(|error| written.err().unwrap_or(error))
    }

    fn find(client: &Client) -> Result<Option<State>> {
        let mut found = client.bucket.read(MANIFEST, MAX_BYTES)?;
        // Listing also tells an empty prefix from a missing bucket, which not every server does.
        if found.is_none()
            && client.bucket.list(PACKS)?.iter().any(|file| file.name.starts_with("pack-"))
        {
            // To begin afresh would leave those packs unlisted, and in time they would be deleted.
            found = client.bucket.read(MANIFEST, MAX_BYTES)?;
            found.as_ref().ok_or_else(|| {
                Error::damaged(&client.path(MANIFEST), "it is missing, but there are packs")
            })?;
        }
        let mut restarts = 0..MAX_RESTARTS;
        while let Some((text, version)) = found {
            match State::load(client, &text, Some(version)) {
                // A page may have been deleted since, or the manifest caught half written.
                Err(error) if error.is_damage() => {
                    found = client.bucket.read(MANIFEST, MAX_BYTES)?;
                    if found.as_ref().is_none_or(|(again, _)| *again == text)
                        || restarts.next().is_none()
                    {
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
            None => {
                let files = client.bucket.list(PACKS)?;
                let names_a_pack = |&hash: &HashKind| {
                    files.iter().any(|file| Name::of_file(&file.name, hash).is_some())
                };
                let hash = [HashKind::Sha1, HashKind::Sha256].into_iter().find(names_a_pack);
                Manifest::empty(hash.ok_or(damage)?)
            }
        };
        let all = manifest.top.entries.clone();
        let state = State { manifest, all, pages: Vec::new(), version, losses: 0 };
        Ok(Salvaged { state, is_whole: false, damaged_text })
    }

    fn load(client: &Client, text: &[u8], version: Option<Version>) -> Result<State> {
        let manifest = Manifest::parse(&client.path(MANIFEST), text)?;
        let (mut layers, mut pages) = (vec![manifest.top.clone()], Vec::new());
        let mut room = MAX_BYTES.saturating_sub(text.len() as u64);
        while let Some(name) = layers.last().and_then(|layer| layer.page) {
            let (key, hash) = (name.page_key(), manifest.hash);
            let path = client.path(&key);
            let parse = |text: &[u8]| Ok((Layer::of_page(&path, text, name, hash)?, text.len()));
            let (layer, len) = match client.cache.get(&key).and_then(|text| parse(&text).ok()) {
                Some(cached) => cached,
                None => {
                    let found = client.bucket.read(&key, room)?;
                    let (text, _) = found.ok_or_else(|| Error::damaged(&path, bucket::MISSING))?;
                    parse(&text).inspect(|_| client.cache.put(&key, &text))?
                }
            };
            room = room.saturating_sub(len as u64);
            layers.push(layer);
            pages.push(name);
        }
        let mut all = Entries::default();
        layers.into_iter().rev().for_each(|layer| all.extend(layer.entries));
        Ok(State { manifest, all, pages, version, losses: 0 })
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
        *self = State { losses: self.losses, ..fresh };
        Ok(())
    }

    /// Runs `work`, and runs it again on a newer state if a pack was replaced under it.
    pub(super) fn retry_if_replaced<T>(
        &mut self,
        client: &Client,
        mut work: impl FnMut(&mut State) -> Result<T>,
    ) -> Result<T> {
        let mut restarts = 0..MAX_RESTARTS;
        loop {
            let error = match work(self) {
                Err(error) if error.is_damage() => error,
                outcome => return outcome,
            };
            let known: Vec<Name> = self.all.packs.keys().copied().collect();
            self.reread(client)?;
            if known.iter().all(|name| self.all.packs.contains_key(name))
                || restarts.next().is_none()
            {
                return Err(error);
            }
        }
    }

    /// Tries to make a change, and becomes the newest state either way. After `false` the
    /// change may still have been made, and built on by another writer: plan it afresh.
    pub(super) fn publish(&mut self, client: &Client, change: Edit) -> Result<bool> {
        probe(client)?;
        let next = self.next(client, change)?;
        let text = next.to_bytes();
        let written = client.bucket.write_if(MANIFEST, &text, self.version.as_ref());
        client.count_sent(text.len());
        if matches!(written, Ok(true)) {
            audit::published(client, next.generation);
            // The version is unknown now. A further change loses its first race, and rereads.
            let known = State::load(client, &text, self.version.clone())?;
            *self = State { losses: self.losses, ..known };
            return Ok(true);
        }
        let longest = FIRST_PAUSE.saturating_mul(1 << self.losses.min(16)).min(LONGEST_PAUSE);
        for _ in 0..RandomState::new().hash_one(0) % 64 {
            client.progress.check()?;
            std::thread::sleep(longest / 64);
        }
        let before = self.version.clone();
        let reread = self.reread(client);
        // The answer to a write that succeeded can be lost, and its retry then conflicts.
        if reread.is_ok() && self.manifest == next {
            return Ok(true);
        }
        written.and(reread)?;
        self.losses += if self.version == before { STALEMATE } else { 1 };
        if self.losses < MAX_LOSSES {
            return Ok(false);
        }
        Err(Error::Remote {
            action: "write to",
            url: client.url.clone(),
            cause: "every conditional write of the manifest was turned down".to_owned(),
            hint: "nothing was lost; run the command again when fewer writers are at work",
        })
    }

    /// The manifest after a change. If its entries have grown too many, they are sent as a page.
    fn next(&self, client: &Client, change: Edit) -> Result<Manifest> {
        let mut next = self.manifest.clone();
        next.generation += 1;
        match change {
            Edit::Add(entries) => next.top.entries.extend(entries),
            Edit::Replace { entries, floor } => {
                (next.top, next.floor) = (Layer { page: None, entries }, floor.max(next.floor));
            }
        }
        next.has_removals |= next.top.entries.refs.contains_key(LEDGER);
        let text = next.top.to_bytes();
        if text.len() > TOP_BYTES {
            let name = Name { generation: next.generation, hash: HashKind::Sha256.checksum(&text) };
            client.send(&name.page_key(), &text, &Progress::default().stage("", 0))?;
            client.cache.put(&name.page_key(), &text);
            next.top = Layer { page: Some(name), entries: Entries::default() };
        }
        Ok(next)
    }
}

/// Checks that the server turns down a write whose condition fails. A pass is remembered.
pub(super) fn probe(client: &Client) -> Result<()> {
    if client.cache.get(PROBE).is_some() {
        return Ok(());
    }
    let text = b"Written by store, to see whether this server honours conditional writes.\n";
    let write = |expected| client.bucket.write_if(PROBE, text, expected);
    // Only the first of two attempts to create a file may succeed.
    if (write(None)? && write(None)?) || write(Some(&Version(format!("\"{:032}\"", 0))))? {
        return Err(bucket::unconditional(&client.url));
    }
    client.cache.put(PROBE, b"");
    Ok(())
}

/// Seconds since 1970, as the manifest counts them.
pub(super) fn now() -> u64 {
    jiff::Timestamp::now().as_second().max(0) as u64
}
