//! Answers a clone, a fetch or `ls-remote`, as `git upload-pack` would.
//!
//! The steps are: offer the refs, read which of them are wanted, settle where a shallow history
//! ends, learn which commits the clone has, and send one pack with the rest.

use std::io::{BufRead, Write};

use bstr::ByteSlice;

use super::shallow::{self, Limits};
use super::wire::{self, Line};
use super::{hash_name, misunderstood};
use crate::disk;
use crate::error::{Error, Result};
use crate::history::exchange::Lacking;
use crate::history::refs::RefMap;
use crate::history::removal::OWN_REFS;
use crate::history::{Grafts, History, revision};
use crate::object::{IdSet, Kind, ObjectId, commit};
use crate::packer::{self, PackOptions};
use crate::printable::Printable;
use crate::progress::Progress;
use crate::remote::Prefetch;

const CAPABILITIES: &str = "multi_ack_detailed thin-pack ofs-delta shallow deepen-since deepen-not \
                            deepen-relative include-tag allow-reachable-sha1-in-want";

/// The packer's effort. Git waits for the pack, and this effort makes it about as small as Git would.
const EFFORT: u8 = 1;

/// One fetch.
pub(super) struct Fetch<'a> {
    history: History<'a>,
    /// The refs that are offered, with `HEAD`.
    refs: RefMap,
    /// Each annotated tag among them, and what it leads to.
    tags: Vec<(ObjectId, ObjectId)>,
    grafts: Grafts,
    wanted: Vec<ObjectId>,
    capabilities: Vec<u8>,
    limits: Limits,
}

impl<'a> Fetch<'a> {
    /// Offers the refs of `history`.
    pub(super) fn offer(history: History<'a>, output: &mut dyn Write) -> Result<Self> {
        let (mut refs, hash) = (history.refs.all_at_once()?, history.odb.hash);
        refs.retain(|name, _| !name.starts_with(OWN_REFS));
        let (branch, tip) = history.refs.follow(b"HEAD")?;
        let mut capabilities =
            format!("\0{CAPABILITIES} object-format={}", hash_name(hash)).into_bytes();
        if let Some(&tip) = refs.get(&branch) {
            capabilities.extend([b" symref=HEAD:", &branch[..]].concat());
            refs.insert(b"HEAD".to_vec(), tip);
        } else if branch == b"HEAD" {
            refs.extend(tip.map(|tip| (branch, tip)));
        }
        let (mut capabilities, mut tags) = (Some(capabilities), Vec::new());
        let mut send = |id: ObjectId, name: &[u8]| {
            let rest = capabilities.take().unwrap_or_default();
            wire::send(output, [format!("{id} ").as_bytes(), name, &rest].concat())
        };
        for (name, &id) in &refs {
            send(id, name)?;
            let is_branch = name == b"HEAD" || name.starts_with(b"refs/heads/");
            let target = if is_branch { id } else { history.peel(id)?.0 };
            if target != id {
                send(target, &[name, &b"^{}"[..]].concat())?;
                tags.push((id, target));
            }
        }
        if refs.is_empty() {
            send(ObjectId::new(&vec![0; hash.id_len()]), b"capabilities^{}")?;
        }
        let ends = history.refs.shallow()?;
        ends.iter().try_for_each(|id| wire::send(output, format!("shallow {id}")))?;
        wire::flush(output)?;
        let (grafts, (wanted, capabilities, limits)) =
            (Grafts::ending_at(ends), Default::default());
        Ok(Fetch { history, refs, tags, grafts, wanted, capabilities, limits })
    }

    /// Goes through the remaining steps. Git hangs up before them if it wants nothing.
    pub(super) fn answer(
        mut self,
        input: &mut dyn BufRead,
        output: &mut dyn Write,
        prefetch: Prefetch<'_>,
        progress: &Progress,
    ) -> Result<()> {
        self.read_wishes(input)?;
        if self.wanted.is_empty() {
            return Ok(());
        }
        self.check_wanted()?;
        self.settle_ends(output)?;
        let Some(held) = self.negotiate(input, output)? else { return Ok(()) };
        let Lacking { objects, held } = self.choose(held, progress)?;
        let ids = Vec::from_iter(objects.into_keys());
        prefetch(&ids)?;
        let scratch = disk::temporary_folder(&std::env::temp_dir())?;
        let options =
            PackOptions { effort: EFFORT, progress: progress.clone(), ..PackOptions::default() };
        let sink = &mut |bytes: &[u8]| output.write_all(bytes).map_err(Error::Output);
        packer::send_to_git(self.history.odb, &ids, &held, scratch.path(), &options, sink)?;
        output.flush().map_err(Error::Output)
    }

    fn read_wishes(&mut self, input: &mut dyn BufRead) -> Result<()> {
        loop {
            match Line::read(input, self.history.odb.hash)? {
                Some(Line::Want(id, capabilities)) => {
                    self.wanted.push(id);
                    self.capabilities.extend(capabilities);
                }
                Some(Line::Shallow(id)) => _ = self.limits.ends.insert(id),
                Some(Line::Deepen(depth)) => self.limits.depth = Some(depth).filter(|&it| it > 0),
                Some(Line::DeepenSince(time)) => self.limits.since = Some(time),
                Some(Line::DeepenNot(name)) => {
                    let found = revision::full_names(&name).find_map(|it| self.refs.get(&it));
                    let cause = || format!("there is no ref {}", Printable::text(&name));
                    let missing = || Error::invalid(cause(), "`git ls-remote` lists the refs");
                    self.limits.excluded.push(*found.ok_or_else(missing)?);
                }
                Some(Line::Flush) | None => break,
                Some(other) => return Err(misunderstood(format!("{other:?}").as_bytes())),
            }
        }
        self.limits.is_relative = self.has_capability("deepen-relative");
        Ok(())
    }

    fn has_capability(&self, name: &str) -> bool {
        self.capabilities.split_str(" ").any(|chosen| chosen == name.as_bytes())
    }

    fn offered(&self) -> Vec<ObjectId> {
        self.refs.values().copied().collect()
    }

    /// A commit may be fetched by its id, but only if a ref leads to it. The store may still hold
    /// others, which were removed.
    fn check_wanted(&self) -> Result<()> {
        let mut allowed = IdSet::from_iter(self.offered());
        if !self.wanted.iter().all(|id| allowed.contains(id)) {
            allowed.extend(shallow::ancestors(self.history, &self.offered(), &self.grafts)?);
        }
        self.wanted.iter().find(|id| !allowed.contains(id)).map_or(Ok(()), |id| {
            let cause = format!("{id} is not a commit that a branch or a tag leads to");
            Err(Error::refused(cause, "`git ls-remote` lists what can be fetched"))
        })
    }

    /// Tells a shallow clone where it will end, and cuts the history to be sent there.
    fn settle_ends(&mut self, output: &mut dyn Write) -> Result<()> {
        let mut ends = self.limits.ends.clone();
        if self.limits.deepens() {
            let cut = self.limits.cut(self.history, &self.wanted, &self.offered(), &self.grafts)?;
            for id in cut.ends.difference(&ends) {
                wire::send(output, format!("shallow {id}"))?;
            }
            cut.lifted.iter().try_for_each(|id| wire::send(output, format!("unshallow {id}")))?;
            wire::flush(output)?;
            ends.extend(cut.ends);
            self.wanted.extend(cut.parents);
        }
        // An end that is lifted stays one here: that the clone has it says nothing of its parents.
        self.grafts.0.extend(Grafts::ending_at(ends).0);
        Ok(())
    }

    /// Learns which of our commits the clone has. Gives `None` if Git has gone.
    fn negotiate(
        &self,
        input: &mut dyn BufRead,
        output: &mut dyn Write,
    ) -> Result<Option<Vec<ObjectId>>> {
        let (odb, mut common) = (self.history.odb, Vec::new());
        loop {
            match Line::read(input, odb.hash)? {
                Some(Line::Have(id)) if odb.lists(id) => {
                    wire::send(output, format!("ACK {id} common"))?;
                    common.push(id);
                }
                Some(Line::Have(_)) => {}
                Some(Line::Flush) => {
                    wire::send(output, "NAK")?;
                    output.flush().map_err(Error::Output)?;
                }
                Some(Line::Done) => break,
                Some(other) => return Err(misunderstood(format!("{other:?}").as_bytes())),
                None => return Ok(None),
            }
        }
        wire::send(output, common.last().map_or("NAK".to_owned(), |id| format!("ACK {id}")))?;
        output.flush().map_err(Error::Output)?;
        common.extend(self.limits.ends.iter().filter(|&&id| odb.lists(id)));
        Ok(Some(common))
    }

    /// The objects to send to a clone that has the commits `held`, and the bases that they may use.
    fn choose(&self, held: Vec<ObjectId>, progress: &Progress) -> Result<Lacking> {
        let (history, stage) = (self.history, progress.stage("Finding objects", 0));
        let lacking = history.lacking(&self.wanted, &held, &self.grafts, &stage);
        let mut lacking = lacking.map_err(|error| history.lost(error))?;
        if !self.has_capability("thin-pack") {
            lacking.held.clear();
        }
        // The tags of what is sent go with it, which saves Git a second fetch.
        for &(mut tag, target) in self.tags.iter().filter(|_| self.has_capability("include-tag")) {
            while tag != target && lacking.objects.contains_key(&target) {
                lacking.objects.insert(tag, Kind::Tag);
                let text = history.object(tag, Kind::Tag)?.data;
                tag =
                    commit::tag_target(&text, history.odb.hash).map_err(history.malformed(tag))?;
            }
        }
        Ok(lacking)
    }
}
