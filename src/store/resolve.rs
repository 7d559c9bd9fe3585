//! Works out what an argument means: an id, a name, or a version of a name.
//!
//! Every reading that is cheap to check is checked, and two that disagree are an
//! error. History is searched for a deleted name only when nothing else fits.

use std::ffi::OsStr;
use std::path::PathBuf;
use std::sync::Arc;

use bstr::ByteSlice;

use super::Store;
use super::diff::Side;
use super::list::Entry;
use super::timeline::{Timeline, When};
use crate::error::{Error, Result};
use crate::history::lineage::Located;
use crate::history::{Event, History, Lineage, Node, date, name, now, tags};
use crate::object::tree::{Entries, Mode};
use crate::object::{Kind, ObjectId, Prefix};
use crate::printable::Printable;

/// Most readings that an error lists.
const MAX_READINGS: usize = 10;

/// A recorded name, and the path on disk that goes with it.
#[derive(Clone, Debug)]
pub(super) struct Place {
    pub name: Vec<u8>,
    pub path: PathBuf,
    /// The snapshot of the version that was asked for, once that is known.
    pub snapshot: Option<ObjectId>,
    /// How that version was asked for.
    pub when: When,
}

/// What an argument means.
enum Target {
    Object(ObjectId),
    Version(Place, Node),
}

impl Target {
    fn version(place: Place, when: When, Located { snapshot, node }: Located) -> Target {
        Target::Version(Place { snapshot: Some(snapshot), when, ..place }, node)
    }

    fn id(&self) -> ObjectId {
        match self {
            Target::Object(id) | Target::Version(_, Node { id, .. }) => *id,
        }
    }
}

/// Reads arguments. It remembers what it has looked up, so many cost little more than one,
/// and it does not notice snapshots that are added meanwhile.
pub(super) struct Resolver<'a> {
    store: &'a Store,
    history: History<'a>,
    /// The lineage of the current branch, and that of all branches.
    lineages: [Option<Arc<Lineage>>; 2],
    /// What each name that was typed stands for.
    timelines: foldhash::HashMap<Vec<u8>, Option<(Place, Timeline)>>,
    /// Whether each folder that was typed has a name with an `@` in it.
    has_at_sign: foldhash::HashMap<Vec<u8>, bool>,
    /// Whether any argument has been read yet.
    is_used: bool,
    /// Whether to keep warnings back.
    is_quiet: bool,
    began: i64,
}

impl Store {
    /// The id that `object` stands for.
    ///
    /// It may be an id or a unique prefix of four or more digits; `NAME` for its newest
    /// version; `NAME@3` for the third; `NAME@-1` for the one before the newest; `NAME@DATE` for
    /// the one of that time; or `NAME@TAG`. A name is tried as a path from the current folder,
    /// then as it was recorded. Git's names for a commit, such as `main` and `HEAD~2`, may stand
    /// where a tag does, and also alone if no file has ever had such a name.
    ///
    /// # Errors
    ///
    /// If it stands for nothing or for several things, or history is damaged.
    pub fn resolve(&self, object: impl AsRef<OsStr>) -> Result<ObjectId> {
        Resolver::new(self).id(object.as_ref().as_encoded_bytes())
    }

    /// One version of a file or folder. The name is the recorded one, byte for byte, as in
    /// [`Entry::name`]: the current folder plays no part, and an `@` is a letter like any other.
    /// The empty name stands for a whole snapshot.
    ///
    /// # Errors
    ///
    /// If there is no such name or version, or history is damaged.
    pub fn find(&self, name: impl AsRef<[u8]>, when: When) -> Result<Entry> {
        let name = name::parse(name.as_ref())?;
        let find = || match when.recent(&self.history(), &name)? {
            Some(found) => Ok(found),
            None => Resolver::new(self).recorded(&name)?.pick(&name, when),
        };
        let node = self.noting_damage(find())?.node;
        Ok(self.entry(name, node))
    }

    /// Which version an argument stands for, by name, number and date.
    pub(super) fn side(&self, argument: &OsStr) -> Result<Side> {
        // The diff that this describes reads the same argument, and gives any warning.
        let mut resolver = Resolver { is_quiet: true, ..Resolver::new(self) };
        let (place, node) = match resolver.target(argument.as_encoded_bytes())? {
            Target::Version(place, node) => (place, node),
            Target::Object(id) => return Ok(Side { id: Some(id), ..Side::default() }),
        };
        let mut side = Side { id: Some(node.id), path: Some(place.path), ..Side::default() };
        if let Some((_, timeline)) = resolver.first_known(&[&place.name])? {
            let alike = || timeline.events.iter().filter(|event| event.node == Some(node));
            let snapshot_of = |event: &Event| timeline.lineage.snapshots[event.place].id;
            // The current version may be known by a later snapshot than the one that recorded it.
            let exact = alike().find(|event| Some(snapshot_of(event)) == place.snapshot);
            let event = exact.or_else(|| alike().next_back());
            side.number = event.map(|event| event.number);
            side.time = event.map(|event| timeline.time_of(event));
        }
        Ok(Side { name: Some(place.name), ..side })
    }

    /// The file or folder that an argument stands for, and its name if it was given by one.
    pub(super) fn node(&self, argument: &OsStr) -> Result<(Option<Place>, Node)> {
        let history = self.history();
        Ok(match Resolver::new(self).target(argument.as_encoded_bytes())? {
            Target::Version(place, node) => (Some(place), node),
            Target::Object(id) if self.memory.unstored.get(id).is_some() => (None, Node::tree(id)),
            Target::Object(id) => match history.peel(id)? {
                (id, Kind::Commit) => (None, history.whole_snapshot(id)?),
                (id, Kind::Tree) => (None, Node::tree(id)),
                (id, _) => (None, Node { mode: Mode::FILE, id }),
            },
        })
    }
}

impl<'a> Resolver<'a> {
    pub(super) fn new(store: &'a Store) -> Self {
        let (timelines, has_at_sign) = Default::default();
        let (history, began) = (store.history(), now());
        Resolver {
            store,
            history,
            lineages: [None, None],
            timelines,
            has_at_sign,
            is_used: false,
            is_quiet: false,
            began,
        }
    }

    /// As [`Store::resolve`].
    pub(super) fn id(&mut self, argument: &[u8]) -> Result<ObjectId> {
        if argument.is_empty() {
            return Err(not_found(b"an empty argument"));
        }
        let target = self.target(argument)?;
        if let Target::Version(_, node) = target
            && node.is_blob()
            && !self.store.odb.contains(node.id)?
        {
            return self
                .store
                .noting_damage(Err(self.history.lost(Error::Missing { id: node.id })));
        }
        Ok(target.id())
    }

    fn target(&mut self, argument: &[u8]) -> Result<Target> {
        let target = self.find_target(argument);
        self.is_used = true;
        self.store.noting_damage(target)
    }

    fn find_target(&mut self, argument: &[u8]) -> Result<Target> {
        let prefix = Prefix::parse(argument, self.store.odb.hash);
        let whole = prefix.and_then(|prefix| prefix.whole());
        let ids = match (whole, prefix) {
            (Some(id), _) if self.store.odb.contains(id)? => return Ok(Target::Object(id)),
            (_, Some(prefix)) => self.store.odb.matching(&prefix)?,
            _ => Vec::new(),
        };
        let mut readings: Vec<_> = ids.into_iter().map(Target::Object).collect();
        let mut failure = None;
        if let Some((name, when)) = argument.rsplit_once_str("@") {
            match self.when(when).and_then(|when| self.version(name, when)) {
                found if self.store.takes_recorded_names => {
                    return found?.ok_or_else(|| not_found(name));
                }
                Ok(Some(target)) => readings.push(target),
                Ok(None) => failure = Some(not_found(name)),
                Err(error) => failure = Some(error),
            }
        }
        if readings.is_empty() {
            readings.extend(self.version(argument, When::Newest)?);
        } else {
            // Damaged history must not stand in the way of reading an object by its id.
            readings.extend(self.current(argument).unwrap_or_default());
        }
        if readings.is_empty() {
            readings.extend(self.history.revision(argument)?.map(Target::Object));
        }
        if let Some(prefix) = prefix.filter(|_| readings.is_empty()) {
            self.history.derive_all()?;
            let derived = self.store.memory.unstored.derived().into_iter();
            readings.extend(derived.filter(|id| prefix.matches(id)).map(Target::Object));
        }
        readings.dedup_by_key(|target| target.id());
        match (readings.len(), whole) {
            (0, Some(id)) => Err(Error::Missing { id }),
            (0, None) => Err(failure.unwrap_or_else(|| not_found(argument))),
            (1, _) => Ok(readings.remove(0)),
            _ => Err(ambiguous(argument, &readings)),
        }
    }

    /// Reads what follows the `@` of an argument. Git allows a tag that looks like a number or a
    /// date, and such a tag is written `tags/NAME`.
    pub(super) fn when(&self, text: &[u8]) -> Result<When> {
        let error = match When::parse(text) {
            Err(error) => error,
            when => return when,
        };
        let names = [Some(text), text.strip_prefix(b"tags/")];
        for name in names.into_iter().flatten().filter_map(tags::ref_of) {
            if let (_, Some(id)) = self.history.refs.follow(&name)?
                && let (commit, Kind::Commit) = self.history.peel(id)?
            {
                return Ok(When::Snapshot(commit));
            }
        }
        if let Some(commit) = self.history.revision(text)? {
            return Ok(When::Snapshot(commit));
        }
        if tags::new_ref(text).is_err() || text.first().is_some_and(u8::is_ascii_digit) {
            return Err(error);
        }
        Err(Error::invalid(
            format!("`{}` is not a date or a tag", Printable::text(text)),
            "`store tag` lists the tags; a date is written 2026-03-01 or `3 days ago`",
        ))
    }

    /// The name that a user means and its versions, if there ever was one.
    pub(super) fn timeline(&mut self, text: &[u8]) -> Result<Option<(Place, Timeline)>> {
        if !self.timelines.contains_key(text) {
            let mut places = self.places(text)?;
            let found =
                self.first_known(&Vec::from_iter(places.iter().map(|place| &place.name[..])))?;
            let found = found.map(|(at, timeline)| (places.swap_remove(at), timeline));
            self.timelines.insert(text.to_vec(), found);
        }
        Ok(self.timelines[text].clone())
    }

    /// The versions of a name that is given as it was recorded.
    pub(super) fn recorded(&mut self, name: &[u8]) -> Result<Timeline> {
        Ok(self.first_known(&[&name::parse(name)?])?.ok_or_else(|| not_found(name))?.1)
    }

    /// The index of the first of `names` that has versions, and those.
    fn first_known(&mut self, names: &[&[u8]]) -> Result<Option<(usize, Timeline)>> {
        let history = self.history;
        // A name that the current branch never had may be on another, such as an imported one.
        for (known, all_branches) in self.lineages.iter_mut().zip([false, true]) {
            let lineage = match known {
                Some(lineage) => lineage,
                None if all_branches => known.insert(history.lineage(&history.all_tips()?)?),
                None => known.insert(history.lineage(history.refs.head()?.as_slice())?),
            };
            for (at, name) in names.iter().enumerate() {
                let events = lineage.events(&history, name)?;
                if !events.is_empty() {
                    let (lineage, events) = (Arc::clone(lineage), events.into());
                    return Ok(Some((at, Timeline { lineage, events, asked_at: self.began })));
                }
            }
        }
        Ok(None)
    }

    /// The names that `text` may mean, the likelier first, whether or not they have versions.
    pub(super) fn names(&self, text: &[u8]) -> Result<Vec<Vec<u8>>> {
        Ok(self.places(text)?.into_iter().map(|place| place.name).collect())
    }

    /// As [`Resolver::names`], with their paths.
    fn places(&self, text: &[u8]) -> Result<Vec<Place>> {
        let root = self.store.root()?;
        if self.store.takes_recorded_names {
            let name = name::parse(text)?;
            let path = root.path_of(&name);
            return Ok(vec![Place { name, path, snapshot: None, when: When::Newest }]);
        }
        let path = root.absolute(&text.to_path_lossy());
        let (name, inside) = root.name_of(&path);
        let recorded =
            name::parse(text).ok().filter(|recorded| *recorded != name || text.is_empty());
        let mut places = Vec::from_iter(recorded.map(|name| Place {
            path: root.path_of(&name),
            name,
            snapshot: None,
            when: When::Newest,
        }));
        if !text.is_empty() {
            // A path outside the root is unlikely to be meant if nothing near it is stored.
            let likely = inside || places.is_empty() || {
                let top = name::parts(&name).next().unwrap_or_default();
                self.newest(top)?.is_some()
            };
            places.insert(
                if likely { 0 } else { places.len() },
                Place { name, path, snapshot: None, when: When::Newest },
            );
        }
        Ok(places)
    }

    fn newest(&self, name: &[u8]) -> Result<Option<Node>> {
        self.history.newest_tree()?.map_or(Ok(None), |root| self.history.find(root, name))
    }

    /// What a name stands for in the newest snapshot.
    fn current(&mut self, text: &[u8]) -> Result<Option<Target>> {
        if let Some(at) = text.find_byte(b'@').filter(|_| self.is_used)
            && !self.has_at_sign(&text[..text[..at].rfind_byte(b'/').map_or(0, |end| end + 1)])?
        {
            return Ok(None);
        }
        for place in self.places(text)? {
            if let Some(node) = self.newest(&place.name)? {
                let snapshot = self.history.refs.head()?;
                return Ok(Some(Target::Version(Place { snapshot, ..place }, node)));
            }
        }
        Ok(None)
    }

    /// Whether any name in a folder has an `@`. If none has, that spares each `NAME@3` in it
    /// being tried as a name too. The folder is empty text, or ends in a slash.
    fn has_at_sign(&mut self, folder: &[u8]) -> Result<bool> {
        if let Some(&known) = self.has_at_sign.get(folder) {
            return Ok(known);
        }
        let mut found = false;
        for place in self.places(&[folder, b"@"].concat())? {
            if let Some(node) = self.newest(place.name.strip_suffix(b"@").unwrap_or(&place.name))?
                && node.is_tree()
            {
                let tree = self.history.object(node.id, Kind::Tree)?;
                let mut entries = Entries::new(&tree.data, self.store.odb.hash).flatten();
                found |= entries.any(|entry| entry.name.contains(&b'@'));
            }
        }
        self.has_at_sign.insert(folder.to_vec(), found);
        Ok(found)
    }

    /// Gives `None` if there never was such a name.
    fn version(&mut self, text: &[u8], when: When) -> Result<Option<Target>> {
        if matches!(when, When::Newest | When::Back(_))
            && self.lineages[0].is_none()
            && let Some(place) = self.places(text)?.into_iter().next()
            && let Some(found) = when.recent(&self.history, &place.name)?
        {
            return Ok(Some(Target::version(place, when, found)));
        }
        if let When::Snapshot(_) = when {
            for place in self.places(text)? {
                if let Some(found) = when.recent(&self.history, &place.name)? {
                    return Ok(Some(Target::version(place, when, found)));
                }
            }
        }
        let Some((place, timeline)) = self.timeline(text)? else { return Ok(None) };
        let found = timeline.pick(&place.name, when)?;
        if let When::Number(number) = when {
            self.warn_if_also_a_year(text, number, &timeline);
        }
        Ok(Some(Target::version(place, when, found)))
    }

    /// `f@2020` is version 2,020, but a user whose history spans 2020 may have meant the year.
    fn warn_if_also_a_year(&self, text: &[u8], number: u64, timeline: &Timeline) {
        if self.is_quiet || !(1970..2200).contains(&number) {
            return;
        }
        let (Ok(january), Ok(december)) =
            (date::parse(&format!("{number}-01")), date::parse(&format!("{number}-12")))
        else {
            return;
        };
        let times = || timeline.events.iter().map(|event| timeline.time_of(event));
        let spans_the_year = times().any(|time| time <= *december.end())
            && times().any(|time| time >= *january.start());
        if spans_the_year {
            let name = Printable::text(text);
            self.store.notices().send(format!(
                "{name}@{number} is version number {number}; \
                 for the end of that year, write {name}@{number}-12"
            ));
        }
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
