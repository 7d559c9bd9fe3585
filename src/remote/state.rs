//! Reads the manifest with its pages, and replaces it on condition that no one else has.
//!
//! Whatever a manifest names is uploaded before it. So a writer that stops at any
//! point leaves the old state or the new one, and at worst some unlisted files.

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use super::audit;
use super::bucket::{self, Version};
use super::client::Client;
use super::manifest::{
    self, Entries, Layer, Listed, MANIFEST, Manifest, Name, PACKS, WITH_REMOVALS, WITH_THIN_PACKS,
};
use super::probe::probe;
use crate::error::{Error, Result};
use crate::history::refs::RefMap;
use crate::history::removal::LEDGER;
use crate::object::HashKind;
use crate::progress::Progress;

/// Most bytes of entries in the manifest itself. Every push sends them; fewer make more pages.
const TOP_BYTES: usize = 4 << 10;

/// A new page takes in the old ones if there are this many, since each costs a cold read a request.
const MOST_PAGES: usize = 2;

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
    /// Absent where a repair has found no manifest.
    version: Option<Version>,
    /// Whether it is what this process has just published, whose version is not known yet.
    is_own: bool,
    losses: u32,
}

/// A change to the manifest.
pub(super) enum Edit {
    /// More packs, and refs that are new or have moved.
    Add(Entries),
    /// Other entries altogether, and a floor.
    Replace { entries: Entries, floor: u64 },
    /// The newest version of the format.
    Upgrade,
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
        client.bucket.create_key()?;
        probe(client)?;
        let empty = Manifest::empty(hash, client.bucket.vault.salt());
        let written = client.bucket.write_if(MANIFEST, &empty.to_bytes(), None);
        State::read(client).map_err(|error| written.err().unwrap_or(error))
    }

    /// As [`State::look_up`]. Under encryption, a manifest that is older than one which this
    /// machine has seen is damage, since the provider may have put it back.
    pub(super) fn find(client: &Client) -> Result<Option<State>> {
        let (vault, seen) = (&client.bucket.vault, client.bucket.vault.generation());
        let Some(state) = State::look_up(client)? else { return Ok(None) };
        let now = state.manifest.generation;
        if vault.is_encrypted() && now < seen {
            let cause = format!("it has gone back from generation {seen} to {now}");
            return Err(Error::damaged(&client.path(MANIFEST), cause));
        }
        vault.note_generation(now, false);
        Ok(Some(state))
    }

    fn look_up(client: &Client) -> Result<Option<State>> {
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
                let (hash, salt) = (hash.ok_or(damage)?, client.bucket.vault.salt());
                // Without a sign of a later version, it stays one that every release can use.
                let claimed = damaged_text.as_deref().and_then(Manifest::version_of);
                let version = salt
                    .map_or(claimed.unwrap_or(1).clamp(1, WITH_THIN_PACKS), |_| WITH_THIN_PACKS);
                Manifest { version, ..Manifest::empty(hash, salt) }
            }
        };
        client.naming.set(manifest.salt);
        let all = manifest.top.entries.clone();
        let state = State { manifest, all, pages: Vec::new(), version, is_own: false, losses: 0 };
        Ok(Salvaged { state, is_whole: false, damaged_text })
    }

    fn load(client: &Client, text: &[u8], version: Option<Version>) -> Result<State> {
        let manifest = Manifest::parse(&client.path(MANIFEST), text)?;
        client.naming.set(manifest.salt);
        let (mut layers, mut pages) = (vec![manifest.top.clone()], Vec::new());
        let mut room = MAX_BYTES.saturating_sub(text.len() as u64);
        while let Some(name) = layers.last().and_then(|layer| layer.page) {
            let (key, hash) = (name.page_key(), manifest.hash);
            let path = client.path(&key);
            let parse = |text: &[u8]| {
                if client.naming.of(HashKind::Sha256.checksum(text)) != name.hash {
                    return Err(Error::damaged(&path, "its checksum does not match"));
                }
                Ok((Layer::of_page(&path, text, hash)?, text.len()))
            };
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
        // A pack that is no longer listed may hold what was purged.
        if all.refs.contains_key(LEDGER) {
            let is_replaced = |file: &&String| {
                let name = Name::of_file(file, manifest.hash).filter(|_| file.starts_with("pack-"));
                name.is_some_and(|it| !all.packs.contains_key(&it))
            };
            client.cache.names().iter().filter(is_replaced).for_each(|it| client.cache.remove(it));
        }
        Ok(State { manifest, all, pages, version, is_own: false, losses: 0 })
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
        let spelling = probe(client)?;
        if self.is_own {
            let own = self.manifest.clone();
            self.reread(client)?;
            if self.manifest != own {
                return Ok(false);
            }
        }
        let next = self.next(client, change)?;
        let (text, expected) = (next.to_bytes(), self.version.as_ref().map(|it| spelling.of(it)));
        let written = client.bucket.write_if(MANIFEST, &text, expected.as_ref());
        client.count_sent(text.len());
        if matches!(written, Ok(true)) {
            audit::published(client, next.generation);
            client.bucket.vault.note_generation(next.generation, false);
            *self =
                State { losses: self.losses, is_own: true, ..State::load(client, &text, None)? };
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

    /// The manifest after a change.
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
                let Entries { packs, retired, .. } = &next.top.entries;
                // Pages that have nothing but refs stay true as long as no ref changes.
                let keeps_pages = next.takes_thin_packs()
                    && !self.pages.is_empty()
                    && (packs, retired, &entries.refs) == (&all.packs, &all.retired, &all.refs);
                next.top = match keeps_pages {
                    true => Layer {
                        entries: Entries { refs: next.top.entries.refs, ..entries.clone() },
                        ..next.top
                    },
                    false => Layer { page: None, entries: entries.clone() },
                };
                (all, next.floor) = (entries, floor.max(next.floor));
            }
            Edit::Upgrade => next.version = WITH_THIN_PACKS,
        }
        if all.packs.values().any(Listed::is_thin) {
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
}

/// Sends the entries of a manifest as a page, and gives those that it keeps for itself.
fn write_page(client: &Client, manifest: &Manifest) -> Result<Layer> {
    let mut page = manifest.top.clone();
    let mut kept =
        Layer { page: None, entries: Entries { refs: RefMap::new(), ..page.entries.clone() } };
    // Packs come and go every few pushes, and each time their page would have to be written again.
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
