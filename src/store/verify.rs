//! Checks every stored byte, and says which versions any damage affects.
//!
//! First every copy of every object is hashed and every checksum compared. Then
//! history is followed from the refs. Names are worked out only if something is lost.

use rayon::prelude::*;

use super::Store;
use crate::error::{Error, Result};
use crate::history::Grafts;
use crate::history::refs::MAIN;
use crate::history::removal::is_history;
use crate::history::tags::TAGS;
use crate::object::{IdMap, IdSet, Kind, ObjectId, commit};
use crate::odb::parity::Findings;
use crate::odb::{Checked, PackSet, Verifier};
use crate::printable::Printable;
use crate::progress::Progress;

/// How [`Store::verify`] works.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct VerifyOptions {
    /// Told of the objects that have been checked.
    pub progress: Progress,
}

/// What [`Store::verify`] found.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct VerifyReport {
    /// Distinct objects that are sound.
    pub objects: u64,
    /// Each damaged file and each damaged or missing object. A sound store has none.
    pub problems: Vec<Error>,
    /// The versions that cannot be read, as far as history still names them.
    pub affected: Vec<Affected>,
    /// What is unusual but harms no version, such as a file that a killed process left.
    pub notices: Vec<String>,
    /// What [`Store::repair`] did. The other fields describe the store after that.
    pub repairs: Vec<String>,
    /// Whether there are problems, and parity shows that a repair will undo them all.
    pub repair_loses_nothing: bool,
}

/// A version of a file or folder that cannot be read.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Affected {
    /// Its name, which is empty for a whole snapshot.
    pub name: Vec<u8>,
    /// Its number in [`Store::log`], if that can be told.
    pub number: Option<u64>,
    /// The date of its snapshot.
    pub time: i64,
    /// The object that is lost.
    pub id: ObjectId,
}

/// Where history starts.
struct Roots {
    tips: Vec<ObjectId>,
    grafts: Grafts,
    /// Whether any ref names snapshots, rather than only records of removals.
    has_history: bool,
}

impl Store {
    /// Checks every checksum and hash, and that history has all that it refers to.
    ///
    /// # Errors
    ///
    /// Only if the store cannot be listed. Damage is in the report.
    pub fn verify(&self, options: &VerifyOptions) -> Result<VerifyReport> {
        if crate::workers::is_on_callers_pool() {
            return crate::workers::on_own_pool(|| self.verify(options));
        }
        let _objects = self.hold_objects_for_reading();
        let mut problems = Vec::new();
        // Refs are read first. All that they lead to is on disk by then, whatever else is running.
        let Roots { tips, grafts, has_history } = self.check_refs(&mut problems);
        let (copies, packs, findings) = self.check_copies(&mut problems, &options.progress)?;
        let (mut sound, mut damaged) = (IdMap::default(), IdSet::default());
        for (id, outcome) in copies {
            match outcome {
                Ok(kind) => drop(sound.insert(id, kind)),
                Err(error) => {
                    damaged.insert(id);
                    problems.push(error);
                }
            }
        }
        let stage = options.progress.stage("Following history", sound.len());
        let broken = self.history().broken_links(tips.iter().copied(), &grafts, |id| {
            stage.advance(1)?;
            match sound.get(&id) {
                Some(&kind) => Ok(kind),
                None => Ok(self.odb.stream(id, &mut |_| Ok(()))?.kind),
            }
        })?;
        let lost: IdSet = broken.iter().map(|(id, _)| *id).collect();
        let not_yet_reported = broken.into_iter().filter(|(id, _)| !damaged.contains(id));
        problems.extend(not_yet_reported.map(|(_, error)| error));

        let mut report =
            VerifyReport { objects: sound.len() as u64, problems, ..VerifyReport::default() };
        report.add_unreadable(&packs, !lost.is_empty());
        report.drop_repeated_problems();
        report.add_findings(findings);
        let has_commits = || sound.values().any(|&kind| kind == Kind::Commit);
        if self.location.is_ours() && !has_history && has_commits() {
            report.notices.push("there are snapshots, but no branch leads to them".to_owned());
        }
        if !report.problems.is_empty() {
            self.clear_stat_cache();
        }
        if !lost.is_empty() {
            // The problems are reported even if history is too damaged to name what they affect.
            report.affected = self.affected(&tips, &grafts, &lost).unwrap_or_default();
        }
        Ok(report)
    }

    /// Reads the refs and `HEAD`, and adds to `problems` those that cannot be read.
    fn check_refs(&self, problems: &mut Vec<Error>) -> Roots {
        let location = self.history().refs;
        let (refs, unreadable) = location.readable();
        problems.extend(unreadable);
        let head = location.head().unwrap_or_else(|error| {
            problems.push(error);
            None
        });
        let has_main = self.location.is_ours() && refs.contains_key(MAIN);
        if has_main && let Ok((branch, None)) = location.follow(b"HEAD") {
            let cause = format!("it names {}, which does not exist", Printable::text(&branch));
            problems.push(Error::damaged(&location.path(b"HEAD"), cause));
        }
        let grafts = location.grafts().unwrap_or_else(|error| {
            problems.push(error);
            Grafts::default()
        });
        // A store tags only what is on its branch, so such a tag does not make up for a lost one.
        let is_of_our_snapshot = |id| {
            let commit = self.history().peel(id).and_then(|(id, _)| self.odb.read(id));
            commit.is_ok_and(|it| it.kind == Kind::Commit && commit::is_by_a_store(&it.data))
        };
        let stands_alone = |name: &[u8], id| {
            is_history(name) && !(name.starts_with(TAGS) && is_of_our_snapshot(id))
        };
        let has_history = head.is_some() || refs.iter().any(|(name, &id)| stands_alone(name, id));
        Roots { tips: refs.into_values().chain(head).collect(), grafts, has_history }
    }

    /// Hashes every copy of every object, and adds to `problems` each pack with a bad checksum.
    fn check_copies(
        &self,
        problems: &mut Vec<Error>,
        progress: &Progress,
    ) -> Result<(Vec<Checked>, std::sync::Arc<PackSet>, Findings)> {
        let mut loose = Vec::new();
        for dir in self.odb.loose_dirs() {
            loose.extend(dir.list()?.into_iter().map(|id| (dir, id)));
        }
        self.odb.reopen()?;
        let (findings, packs) = (self.check_parity()?, self.odb.packs());
        let packed: usize = packs.all.iter().map(|pack| pack.count() as usize).sum();
        let stage = progress.stage("Checking objects", loose.len() + packed);
        // A loose object that is gone by now has been packed.
        let checked =
            loose.into_par_iter().filter_map(|(dir, id)| Some((id, dir.check(id).transpose()?)));
        let mut copies =
            checked.map(|copy| stage.advance(1).map(|()| copy)).collect::<Result<Vec<_>>>()?;
        for pack in &packs.all {
            let (checksums, objects) = rayon::join(
                || pack.check(),
                || Verifier::new(self.odb.hash, &stage).each_object(&**pack),
            );
            problems.extend(checksums.err());
            copies.extend(objects?);
        }
        Ok((copies, packs, findings))
    }
}

impl VerifyReport {
    /// Adds the problems that a repair can undo. Add all others first.
    pub(super) fn add_findings(&mut self, Findings { problems, notices }: Findings) {
        self.repair_loses_nothing = self.problems.is_empty() && !problems.is_empty();
        self.problems.extend(problems);
        self.notices.extend(notices);
    }

    fn drop_repeated_problems(&mut self) {
        let mut messages = foldhash::HashSet::default();
        self.problems.retain(|error| messages.insert(error.to_string()));
    }

    /// Reports the packs that did not open. A killed packer may leave one without an index, so
    /// that is a problem only if history lacks objects, which may be in it.
    fn add_unreadable(&mut self, packs: &PackSet, history_is_broken: bool) {
        for pack in &packs.unreadable {
            match pack.error() {
                Some(error) if !error.is_absent_file() => self.problems.insert(0, error),
                Some(_) if history_is_broken => {
                    self.problems.insert(0, Error::damaged(&pack.path, "it has no index"))
                }
                Some(_) => {
                    let path = Printable::path(&pack.path);
                    self.notices
                        .push(format!("{path} has no index, and history needs nothing from it"));
                }
                None => {}
            }
        }
    }
}
