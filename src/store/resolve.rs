//! Works out what an argument means: an id, a name, or a version of a name.
//!
//! Every reading that is cheap to check is checked, and two that disagree are an
//! error. History is searched for a deleted name only when nothing else fits.

use std::ffi::OsStr;
use std::path::PathBuf;

use bstr::ByteSlice;

use super::Store;
use crate::error::{Error, Result};
use crate::history::graph::Snapshot;
use crate::history::versions::Event;
use crate::history::{Node, date, name};
use crate::object::tree::Mode;
use crate::object::{Kind, ObjectId, Prefix};
use crate::printable::Printable;

/// Most readings that an error lists.
const MAX_READINGS: usize = 10;

/// A recorded name, and the path on disk that goes with it.
#[derive(Clone, Debug)]
pub(super) struct Place {
    pub name: Vec<u8>,
    pub path: PathBuf,
}

/// A name, the history that it is in, and what happened to it there.
type Lineage = (Place, Vec<Snapshot>, Vec<Event>);

/// What an argument means.
enum Target {
    Object(ObjectId),
    Version(Place, Node),
}

impl Target {
    fn id(&self) -> ObjectId {
        match self {
            Target::Object(id) | Target::Version(_, Node { id, .. }) => *id,
        }
    }
}

#[derive(Clone, Copy)]
enum When {
    Number(u64),
    /// So many versions before the newest.
    Back(u64),
    Time(i64),
}

impl When {
    fn parse(text: &[u8]) -> Result<When> {
        let text = text.to_str_lossy();
        Ok(match text.trim().parse::<i64>() {
            _ if text.is_empty() => When::Back(0),
            Ok(steps) if text.starts_with('-') => When::Back(steps.unsigned_abs()),
            Ok(number) => When::Number(number.unsigned_abs()),
            Err(_) => When::Time(*date::parse(&text)?.end()),
        })
    }
}

impl Store {
    /// The id that `object` stands for.
    ///
    /// It may be an id or a unique prefix of four or more digits; `NAME` for its newest
    /// version; `NAME@3` for the third; `NAME@-1` for the one before the newest; or
    /// `NAME@DATE` for the one of that time. A name is tried as a path from the current
    /// folder, then as it was recorded.
    ///
    /// # Errors
    ///
    /// If it stands for nothing or for several things, or history is damaged.
    pub fn resolve(&self, object: impl AsRef<OsStr>) -> Result<ObjectId> {
        if object.as_ref().is_empty() {
            return Err(not_found(b"an empty argument"));
        }
        let target = self.target(object.as_ref())?;
        if let Target::Version(_, node) = target
            && node.is_blob()
            && !self.odb.contains(node.id)?
        {
            return self.noting_damage(Err(self.history().lost(Error::Missing { id: node.id })));
        }
        Ok(target.id())
    }

    /// The file or folder that an argument stands for, and its name if it was given by one.
    pub(super) fn node(&self, argument: &OsStr) -> Result<(Option<Place>, Node)> {
        let history = self.history();
        Ok(match self.target(argument)? {
            Target::Version(place, node) => (Some(place), node),
            Target::Object(id) => match history.peel(id)? {
                (id, Kind::Commit) => (None, Node::tree(history.snapshot(id)?.0.tree)),
                (id, Kind::Tree) => (None, Node::tree(id)),
                (id, _) => (None, Node { mode: Mode::FILE, id }),
            },
        })
    }

    fn target(&self, argument: &OsStr) -> Result<Target> {
        self.noting_damage(self.find_target(argument.as_encoded_bytes()))
    }

    fn find_target(&self, argument: &[u8]) -> Result<Target> {
        let prefix = Prefix::parse(argument, self.odb.hash);
        let whole = prefix.and_then(|prefix| prefix.whole());
        let ids = match (whole, prefix) {
            (Some(id), _) if self.odb.contains(id)? => return Ok(Target::Object(id)),
            (_, Some(prefix)) => self.odb.matching(&prefix)?,
            _ => Vec::new(),
        };
        let mut readings: Vec<_> = ids.into_iter().map(Target::Object).collect();
        let mut failure = None;
        if let Some((name, when)) = argument.rsplit_once_str("@") {
            match When::parse(when).and_then(|when| self.version(name, when)) {
                Ok(Some(target)) => readings.push(target),
                Ok(None) => failure = Some(not_found(name)),
                Err(error) => failure = Some(error),
            }
        }
        if readings.is_empty() {
            readings.extend(self.version(argument, When::Back(0))?);
        } else {
            // Damaged history must not stand in the way of reading an object by its id.
            readings.extend(self.current(argument).unwrap_or_default());
        }
        readings.dedup_by_key(|target| target.id());
        match (readings.len(), whole) {
            (0, Some(id)) => Err(Error::Missing { id }),
            (0, None) => Err(failure.unwrap_or_else(|| not_found(argument))),
            (1, _) => Ok(readings.remove(0)),
            _ => Err(ambiguous(argument, &readings)),
        }
    }

    /// The lineage of the name that a user means, if there ever was one.
    pub(super) fn events_of(&self, text: &[u8]) -> Result<Option<Lineage>> {
        let history = self.history();
        let places = self.places(text)?;
        let mut tips = Vec::from_iter(history.refs.head()?);
        loop {
            let snapshots = history.snapshots(&tips)?;
            for place in &places {
                let events = history.events(&snapshots, &place.name)?;
                if !events.is_empty() {
                    return Ok(Some((place.clone(), snapshots, events)));
                }
            }
            // A name that the current branch never had may be on another, such as an imported one.
            let all = history.all_tips()?;
            if all.iter().all(|tip| tips.contains(tip)) {
                return Ok(None);
            }
            tips = all;
        }
    }

    /// The names that `text` may mean, the likelier first.
    fn places(&self, text: &[u8]) -> Result<Vec<Place>> {
        let root = self.root()?;
        let path = root.absolute(&text.to_path_lossy());
        let (name, inside) = root.name_of(&path);
        let recorded =
            name::parse(text).ok().filter(|recorded| *recorded != name || text.is_empty());
        let mut places =
            Vec::from_iter(recorded.map(|name| Place { path: root.path_of(&name), name }));
        if !text.is_empty() {
            // A path outside the root is unlikely to be meant if nothing near it is stored.
            let likely = inside || places.is_empty() || {
                let top = name::parts(&name).next().unwrap_or_default();
                self.newest(top)?.is_some()
            };
            places.insert(if likely { 0 } else { places.len() }, Place { name, path });
        }
        Ok(places)
    }

    fn newest(&self, name: &[u8]) -> Result<Option<Node>> {
        let history = self.history();
        history.newest_tree()?.map_or(Ok(None), |root| history.find(root, name))
    }

    /// What a name stands for in the newest snapshot.
    fn current(&self, text: &[u8]) -> Result<Option<Target>> {
        for place in self.places(text)? {
            if let Some(node) = self.newest(&place.name)? {
                return Ok(Some(Target::Version(place, node)));
            }
        }
        Ok(None)
    }

    /// Gives `None` if there never was such a name.
    fn version(&self, text: &[u8], when: When) -> Result<Option<Target>> {
        if let When::Back(steps) = when
            && let Some(place) = self.places(text)?.into_iter().next()
            && let Some(node) = self.history().recent(&place.name, steps)?
        {
            return Ok(Some(Target::Version(place, node)));
        }
        let Some((place, snapshots, events)) = self.events_of(text)? else { return Ok(None) };
        let mut versions = events.iter().filter_map(|event| event.version);
        let (count, shown) = (versions.clone().count(), name::show(&place.name));
        let time_of = |event: &Event| snapshots[event.place].time;
        let plural = if count == 1 { "" } else { "s" };
        let too_few = || format!("{shown} has {count} version{plural}, numbered from 1");
        let found = match when {
            When::Number(wanted) => {
                versions.find(|(number, _)| *number == wanted).ok_or_else(too_few)
            }
            When::Back(steps) => {
                versions.nth_back(steps.try_into().unwrap_or(usize::MAX)).ok_or_else(too_few)
            }
            When::Time(time) => match events
                .iter()
                .filter(|event| time_of(event) <= time)
                .max_by_key(|event| time_of(event))
            {
                Some(event) => event.version.ok_or_else(|| {
                    format!("{shown} had been deleted by then, on {}", date::show(time_of(event)))
                }),
                None => {
                    let first = date::show(events.iter().map(time_of).min().unwrap_or(0));
                    Err(format!("{shown} has no version that old: its first is from {first}"))
                }
            },
        };
        let (_, node) = found.map_err(|cause| Error::NotFound { cause })?;
        Ok(Some(Target::Version(place, node)))
    }
}

pub(super) fn not_found(text: &[u8]) -> Error {
    let cause = match text {
        [] => "the store has no snapshots yet".to_owned(),
        _ => format!("no name or id in the store matches {}", Printable::text(text)),
    };
    Error::NotFound { cause }
}

fn ambiguous(argument: &[u8], targets: &[Target]) -> Error {
    let describe = |target: &Target| match target {
        Target::Object(id) => format!("the object {id}"),
        Target::Version(place, node) => {
            format!("a version of {} ({})", name::show(&place.name), node.id)
        }
    };
    let mut readings: Vec<_> = targets.iter().rev().take(MAX_READINGS).map(describe).collect();
    if targets.len() > MAX_READINGS {
        readings.push(format!("one of {} more", targets.len() - MAX_READINGS));
    }
    Error::Ambiguous { argument: argument.to_vec(), readings }
}
