//! `docs/history.md` as a program. It shares no code with the product, and knows nothing of Git.
//!
//! Its world has the files in [`FILES`], and the folder `d` is never empty. Each content is a digit.

use std::collections::{BTreeMap, BTreeSet};

pub const FILES: [&str; 4] = ["f", "d/k", "d/x", "d/y"];

/// All the names that have a log. The empty one stands for whole snapshots.
pub const NAMES: [&str; 6] = ["", "d", "f", "d/k", "d/x", "d/y"];

/// The permissions of the folder are stated under this name, though they never change.
const FOLDER: &str = "d/";

pub type Name = &'static str;

/// The content and the mode of each file that exists.
pub type Files = BTreeMap<Name, (u8, u32)>;

/// Where an add stands in history: a time, a number, a step, and last its identity.
pub type Place = ((i64, u64, u64), String);

/// What an add was given. This never changes.
#[derive(Clone, Debug)]
pub struct Add {
    pub date: i64,
    pub is_dated: bool,
    /// The file or folder that was added.
    pub name: Name,
    /// The files in that folder that it left alone, because they were never on its disk.
    pub kept: Vec<Name>,
    pub saw: Files,
    /// The adds that it built on, and itself.
    pub heard: BTreeSet<Place>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Claim {
    /// The content, or that there is none, and whether that was a change.
    Content(Option<u8>, bool),
    Mode(u32),
}

type Statement = (Place, Name, Claim);

/// What a removal does to one name in one add.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Effect {
    HideContent,
    HideAll,
    Unlist,
    AfterGap,
    BeforeGap,
}

/// A removal or an undo, with the number of records before it, or the deletion of a tag.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Record {
    Removal { number: usize, is_purge: bool, effects: BTreeSet<(Place, Name, Effect)> },
    Undo(usize, Box<Record>),
    Untag(Tag),
}

/// A tag's name, and the turn in which it was made. A name that is used again is another tag.
pub type Tag = (String, usize);

/// One line of a log. A deletion has no files.
#[derive(Clone, Debug, PartialEq)]
pub struct Version {
    pub place: Place,
    pub date: i64,
    pub files: Files,
}

#[derive(Clone, Copy, Debug)]
pub enum Keep {
    Last(usize),
    Hourly(usize),
}

#[derive(Clone, Default)]
struct Adds {
    adds: BTreeMap<Place, Add>,
    statements: BTreeSet<Statement>,
}

/// One copy of a store: a machine's, or the bucket.
#[derive(Clone, Default)]
pub struct Copy {
    now: Adds,
    records: BTreeSet<Record>,
    /// What it had before each of its last removals, and the records that an undo takes back.
    backups: Vec<(Adds, Vec<Record>)>,
    /// The adds that each tag leads to.
    pub tags: BTreeMap<Tag, BTreeSet<Place>>,
}

pub fn is_within(file: &str, name: &str) -> bool {
    name.is_empty() || file == name || file.starts_with(&format!("{name}/"))
}

impl Adds {
    fn learn(&mut self, other: &Adds) {
        self.adds.extend(other.adds.clone());
        self.statements.extend(other.statements.iter().cloned());
    }

    /// The state after the adds that count: for each file, its last content and its last mode.
    fn state(&self, counts: impl Fn(&Place) -> bool) -> Files {
        let (mut contents, mut modes) = (BTreeMap::new(), BTreeMap::new());
        for (place, file, claim) in self.statements.iter().filter(|it| counts(&it.0)) {
            match *claim {
                Claim::Content(content, _) => {
                    _ = contents.insert(*file, content.zip(Some(place)));
                }
                Claim::Mode(mode) => _ = modes.insert(*file, mode),
            }
        }
        let present = contents.into_iter().filter_map(|(file, content)| Some((file, content?)));
        // A purge of a name takes its modes, and an add that the purge missed keeps what it saw.
        let mode =
            |file, place| modes.get(file).copied().unwrap_or_else(|| self.adds[place].saw[file].1);
        present.map(|(file, (content, place))| (file, (content, mode(file, place)))).collect()
    }

    fn last_mode(&self, name: Name, end: &Place) -> Option<u32> {
        let earlier = self.statements.iter().rev().filter(|it| it.1 == name && it.0 <= *end);
        earlier.filter_map(|it| if let Claim::Mode(mode) = it.2 { Some(mode) } else { None }).next()
    }

    fn content(&self, file: Name, counts: impl Fn(&Place) -> bool) -> Option<u8> {
        self.state(counts).get(file).map(|it| it.0)
    }

    /// The content that an add saw or inherited.
    fn tree_has(&self, place: &Place, file: Name) -> Option<u8> {
        self.content(file, |other| self.adds[place].heard.contains(other))
    }

    fn claims(&self, place: &Place, file: Name) -> Vec<Claim> {
        self.statements.iter().filter(|it| it.0 == *place && it.1 == file).map(|it| it.2).collect()
    }
}

impl Add {
    fn covers(&self, file: Name) -> bool {
        is_within(file, self.name) && !self.kept.contains(&file)
    }
}

impl Copy {
    pub fn is_empty(&self) -> bool {
        self.now.adds.is_empty() && self.records.is_empty()
    }

    pub fn current(&self) -> Files {
        self.now.state(|_| true)
    }

    pub fn places(&self) -> BTreeSet<Place> {
        self.now.adds.keys().cloned().collect()
    }

    /// Records an add, and says whether it is filled in before others.
    pub fn add(&mut self, identity: String, mut add: Add) -> (Place, bool) {
        let latest = self.now.adds.keys().next_back().map(|place| place.0);
        let rivals = self.now.adds.iter().filter(|(_, old)| old.is_dated && old.date == add.date);
        let number =
            if add.is_dated { 1 + rivals.map(|it| it.0.0.1).max().unwrap_or(0) } else { 0 };
        let later = latest.filter(|&latest| latest >= (add.date, number, 0));
        let is_fill = add.is_dated && later.is_some();
        let after = |(time, number, step)| (time, number, step + 1);
        let place = (later.filter(|_| !is_fill).map_or((add.date, number, 0), after), identity);
        add.heard = if is_fill { BTreeSet::new() } else { self.places() };
        add.heard.insert(place.clone());

        let (unfilled, before) = (self.now.clone(), self.now.state(|other| *other < place));
        let mut claims = Vec::new();
        let mut new_mode = |name, mode, old: Option<u32>| {
            let old = if is_fill { unfilled.last_mode(name, &place) } else { old };
            claims.extend((old != Some(mode)).then_some((name, Claim::Mode(mode))));
        };
        if add.name != "f" {
            new_mode(FOLDER, 0o755, before.keys().any(|file| *file != "f").then_some(0o755));
        }
        for (file, (_, mode)) in &add.saw {
            new_mode(file, *mode, before.get(file).map(|old| old.1));
        }
        for file in FILES.into_iter().filter(|file| add.covers(file)) {
            let [old, new] = [&before, &add.saw].map(|files| files.get(file).map(|it| it.0));
            let is_chmod = claims.iter().any(|(other, _)| *other == file);
            let is_named = add.is_dated && add.name == file && !is_chmod;
            if old != new || is_named || is_fill && new.is_some() {
                claims.push((file, Claim::Content(new, old != new)));
            }
        }
        self.now.adds.insert(place.clone(), add);
        for (name, claim) in claims {
            self.now.statements.insert((place.clone(), name, claim));
            if is_fill && name != FOLDER {
                self.end_fill(&unfilled, &place, name, claim);
            }
        }
        (place, is_fill)
    }

    /// What is filled in lasts until the file was next seen. That add then states what it saw.
    fn end_fill(&mut self, unfilled: &Adds, fill: &Place, file: Name, filled: Claim) {
        let is_mode = |claim: &Claim| matches!(claim, Claim::Mode(_));
        for (place, add) in unfilled.adds.iter().filter(|(place, _)| *place > fill) {
            if unfilled.claims(place, file).iter().any(|it| is_mode(it) == is_mode(&filled)) {
                return;
            }
            let saw = add.saw.get(file).copied();
            let takes_it =
                |it: &(Place, Name, Effect)| it.2 < Effect::AfterGap && is_within(file, it.1);
            let is_forgotten = self.effects().any(|it| it.0 == *place && takes_it(it));
            if !add.covers(file)
                || is_forgotten
                || unfilled.tree_has(place, file) != saw.map(|it| it.0)
            {
                continue;
            }
            // An add that had not heard of another machine's change does not undo it.
            let (claim, is_behind, differs) = match (filled, saw) {
                (Claim::Mode(_), None) => continue,
                (Claim::Mode(filled), Some((_, mode))) => (
                    Claim::Mode(mode),
                    unfilled.last_mode(file, place) != Some(mode),
                    mode != filled,
                ),
                (Claim::Content(filled, _), _) => {
                    let (saw, was) = (saw.map(|it| it.0), unfilled.content(file, |it| it <= place));
                    (Claim::Content(saw, false), was != saw, saw != filled)
                }
            };
            if !is_behind {
                self.now.statements.extend(differs.then(|| (place.clone(), file, claim)));
                return;
            }
        }
    }

    /// What the removals that have not been undone do.
    fn effects(&self) -> impl Iterator<Item = &(Place, Name, Effect)> {
        let in_force = self.records.iter().filter(|record| self.is_in_force(record));
        in_force
            .flat_map(
                |it| if let Record::Removal { effects, .. } = it { Some(effects) } else { None },
            )
            .flatten()
    }

    fn is_in_force(&self, record: &Record) -> bool {
        !self.records.iter().any(|it| matches!(it, Record::Undo(_, undone) if **undone == *record))
    }

    fn has(&self, place: &Place, name: &str, effect: Effect) -> bool {
        self.effects().any(|it| it.0 == *place && it.1 == name && it.2 == effect)
    }

    /// Drops the statements that are hidden, and the adds that this leaves with none.
    fn settle(&mut self) {
        let mut now = self.now.clone();
        now.statements.retain(|(place, file, claim)| {
            let is_content = matches!(claim, Claim::Content(..));
            !(self.has(place, file, Effect::HideAll)
                || is_content && self.has(place, file, Effect::HideContent))
        });
        now.adds.retain(|place, _| {
            let mut effects = self.effects().filter(|it| it.0 == *place).map(|it| it.2);
            now.statements.iter().any(|it| it.0 == *place)
                || effects.all(|it| it >= Effect::AfterGap)
        });
        self.now = now;
    }

    /// The versions and deletions of a name, oldest first.
    pub fn log(&self, name: Name) -> Vec<Version> {
        let (mut log, mut began) = (Vec::<Version>::new(), None::<Version>);
        let (mut has_ended, mut was_dated) = (false, false);
        let list = |log: &mut Vec<Version>, version: &Version| {
            let ends_one = log.last().is_some_and(|last| !last.files.is_empty());
            let is_listed =
                !version.files.is_empty() || ends_one || name.is_empty() && !log.is_empty();
            log.extend((is_listed && log.last() != Some(version)).then(|| version.clone()));
        };
        for (place, add) in &self.now.adds {
            if !self.now.statements.iter().any(|it| it.0 == *place && is_within(it.1, name)) {
                continue;
            }
            let mut files = self.now.state(|other| other <= place);
            files.retain(|file, _| is_within(file, name));
            let is_change =
                self.now.claims(place, name).iter().any(|it| matches!(it, Claim::Content(_, true)));
            let is_undated = !add.is_dated && !was_dated;
            let is_purged =
                [Effect::HideContent, Effect::HideAll].iter().any(|&it| self.has(place, name, it));
            let repeats = is_change && (has_ended || is_undated)
                || self.has(place, name, Effect::AfterGap) && !is_purged;
            if began.as_ref().map_or(!files.is_empty(), |it| it.files != files)
                || repeats && !files.is_empty()
            {
                let version = Version { place: place.clone(), date: add.date, files };
                if !self.has(place, name, Effect::Unlist) {
                    list(&mut log, &version);
                }
                (began, has_ended, was_dated) = (Some(version), false, add.is_dated);
            } else if is_change {
                was_dated = add.is_dated;
            }
            has_ended |= self.has(place, name, Effect::BeforeGap);
        }
        began.inspect(|current| list(&mut log, current));
        log
    }

    /// Which lines of a name's log the tags lead to.
    fn tagged(&self, name: Name, log: &[Version]) -> BTreeSet<usize> {
        let stated = self.now.statements.iter().filter(|it| it.1 == name).map(|it| &it.0);
        let places: Vec<_> = log.iter().map(|version| &version.place).chain(stated).collect();
        let last =
            |adds: &BTreeSet<Place>| places.iter().filter(|it| adds.contains(it)).max().copied();
        self.tags.values().filter_map(|adds| line_at(log, last(adds)?)).collect()
    }

    /// Thins a name, and gives the versions that it keeps.
    pub fn forget(&mut self, top: Name, keep: Keep, clock: i64) -> Vec<Version> {
        let log = self.log(top);
        let is_version = |at: &usize| top.is_empty() || !log[*at].files.is_empty();
        let versions: Vec<usize> = (0..log.len()).filter(is_version).collect();
        let (future, mut past): (Vec<usize>, Vec<usize>) =
            versions.iter().rev().partition(|&&at| log[at].date > clock);
        let count = match keep {
            Keep::Last(count) => count,
            Keep::Hourly(count) => {
                past.sort_by_key(|&at| -log[at].date);
                past.dedup_by_key(|at| log[*at].date);
                count
            }
        };
        let mut kept = self.tagged(top, &log);
        kept.extend(past.into_iter().take(count).chain(future).chain([log.len() - 1]));
        kept.retain(is_version);
        if kept.len() < versions.len() {
            // What must stay as it is: each kept version, the deletion after it, and the present.
            let ends = kept.iter().filter_map(|&at| (at..log.len()).find(|at| !is_version(at)));
            let mut shown: Vec<_> =
                kept.iter().copied().chain(ends).map(|at| &log[at].place).collect();
            shown.extend(self.now.adds.keys().next_back());
            let names = NAMES.into_iter().filter(|name| is_within(name, top));
            let effects = names.flat_map(|name| self.thin(name, top, &shown)).collect();
            self.remove(false, effects);
        }
        kept.into_iter().map(|at| log[at].clone()).collect()
    }

    /// The log of a name, and its lines that are tagged, or current at the places `shown`.
    fn kept(&self, name: Name, shown: &[&Place]) -> (Vec<Version>, BTreeSet<usize>) {
        let log = self.log(name);
        let mut kept = self.tagged(name, &log);
        kept.extend(shown.iter().filter_map(|place| line_at(&log, place)));
        (log, kept)
    }

    /// What it takes to keep just those versions of a name that are current at the places `shown`.
    fn thin(&self, name: Name, top: Name, shown: &[&Place]) -> Vec<(Place, Name, Effect)> {
        let ((log, kept), (top_log, top_kept)) = (self.kept(name, shown), self.kept(top, shown));
        let mut effects = Vec::new();
        let is_listed = |place: &Place| {
            !self.has(place, name, Effect::Unlist) || log.iter().any(|it| it.place == *place)
        };
        let contents = self.now.statements.iter().filter(|it| it.1 == name);
        let contents: Vec<_> = contents.filter(|it| matches!(it.2, Claim::Content(..))).collect();
        for (at, (place, _, claim)) in contents.iter().enumerate() {
            // The last statement always stays, and so does one that a kept version gets its content from.
            let is_needed = contents.get(at + 1).is_none_or(|(next, ..)| {
                kept.iter()
                    .any(|&it| (place..next).contains(&&log[it].place) && !log[it].files.is_empty())
            });
            let is_in_kept =
                line_at(&log, place).is_some_and(|it| kept.contains(&it)) && is_listed(place);
            let is_spare = matches!(claim, Claim::Content(_, false))
                && line_at(&top_log, place).is_some_and(|it| !top_kept.contains(&it))
                && log.iter().all(|version| version.place != *place);
            if !is_needed && (is_spare || !is_in_kept) {
                effects.push((place.clone(), name, Effect::HideContent));
            }
        }
        for (place, add) in &self.now.adds {
            let is_hidden = |it: &Statement| {
                matches!(it.2, Claim::Content(..))
                    && effects.contains(&(place.clone(), it.1, Effect::HideContent))
            };
            let remains = self
                .now
                .statements
                .iter()
                .any(|it| it.0 == *place && is_within(it.1, name) && !is_hidden(it));
            let is_forgotten = line_at(&log, place).is_some_and(|at| !kept.contains(&at));
            let saw_only_it = name == top && is_within(add.name, name);
            if is_forgotten && (remains || saw_only_it) && !self.has(place, name, Effect::Unlist) {
                effects.push((place.clone(), name, Effect::Unlist));
            }
        }
        for &at in kept.iter().filter(|&&at| name.is_empty() || !log[at].files.is_empty()) {
            if at > 0 && !kept.contains(&(at - 1)) {
                effects.push((log[at].place.clone(), name, Effect::AfterGap));
            }
            if at + 1 < log.len() && !kept.contains(&(at + 1)) && FILES.contains(&name) {
                let changes = contents
                    .iter()
                    .filter(|it| matches!(it.2, Claim::Content(_, true)) && is_listed(&it.0));
                let last = changes.map(|it| &it.0).rfind(|place| line_at(&log, place) == Some(at));
                effects.push((last.unwrap_or(&log[at].place).clone(), name, Effect::BeforeGap));
            }
        }
        effects
    }

    /// Purges a file with all its versions, or one content, along with every copy.
    pub fn purge(&mut self, named: Option<Name>, content: Option<u8>) {
        let mut all = self.now.clone();
        self.backups.iter().for_each(|(old, _)| all.learn(old));
        let content_of =
            |it: &Statement| if let Claim::Content(content, _) = it.2 { content } else { None };
        let of_named =
            all.statements.iter().filter(|it| Some(it.1) == named).filter_map(content_of);
        let contents: BTreeSet<u8> = of_named.chain(content).collect();
        let mut effects = BTreeSet::new();
        for (place, add) in &all.adds {
            for file in FILES {
                let is_named = Some(file) == named;
                let is_purged =
                    |content: Option<u8>| content.is_some_and(|it| contents.contains(&it));
                let mut stated = all.statements.iter().filter(|it| it.0 == *place && it.1 == file);
                if stated.any(|it| is_named || is_purged(content_of(it)))
                    || is_within(file, add.name) && is_purged(all.tree_has(place, file))
                {
                    let effect = if is_named { Effect::HideAll } else { Effect::HideContent };
                    effects.insert((place.clone(), file, effect));
                }
            }
        }
        self.remove(true, effects);
        // A purge leaves no backup.
        self.backups.pop();
    }

    fn remove(&mut self, is_purge: bool, effects: BTreeSet<(Place, Name, Effect)>) {
        let record = Record::Removal { number: self.records.len(), is_purge, effects };
        self.backups.push((self.now.clone(), vec![record.clone()]));
        self.records.insert(record);
        self.settle();
    }

    /// Takes back the last forgets, or purges, and says whether there were any.
    pub fn undo(&mut self, of_purge: bool) -> bool {
        let is_wanted = |record: &&Record| {
            matches!(record, Record::Removal { is_purge, .. } if *is_purge == of_purge)
                && self.is_in_force(record)
        };
        let mut lists = self
            .backups
            .iter()
            .map(|(_, records)| Vec::from_iter(records.iter().filter(is_wanted).cloned()));
        let Some(undone) = lists.rfind(|records| !records.is_empty()) else { return false };
        undone
            .into_iter()
            .for_each(|it| _ = self.records.insert(Record::Undo(self.records.len(), it.into())));
        let old = self.now.clone();
        self.backups.iter().for_each(|(old, _)| self.now.learn(old));
        self.backups.push((old, Vec::new()));
        self.settle();
        true
    }

    /// Names the snapshot so many before the newest, and gives its number and its files.
    pub fn tag(&mut self, tag: Tag, back: usize) -> Option<(usize, Files)> {
        let log = self.log("");
        let at = log.len().checked_sub(back + 1)?;
        let mut places = self.places();
        places.retain(|place| back == 0 || *place <= log[at].place);
        self.tags.insert(tag, places);
        Some((at + 1, log[at].files.clone()))
    }

    pub fn untag(&mut self, tag: Tag) {
        self.tags.remove(&tag);
        self.records.insert(Record::Untag(tag));
    }

    /// Frees the space of all that was removed.
    pub fn end_undo(&mut self) {
        self.backups.clear();
    }

    /// Takes in all that `other` has heard of. An undo that is news to either side brings back what
    /// the machine that runs the command still has in its backups.
    pub fn learn(&mut self, other: &Copy, is_push: bool) {
        let mut news = self.records.symmetric_difference(&other.records);
        let (revives, old) =
            (news.any(|record| matches!(record, Record::Undo(..))), self.now.clone());
        let backups = if is_push { &other.backups } else { &self.backups };
        backups.iter().filter(|_| revives).for_each(|(old, _)| self.now.learn(old));
        let is_felt = |record: &&Record| match record {
            Record::Removal { effects, .. } => {
                effects.iter().any(|it| old.adds.contains_key(&it.0))
            }
            Record::Undo(..) | Record::Untag(_) => false,
        };
        let felt = Vec::from_iter(other.records.difference(&self.records).filter(is_felt).cloned());
        if !is_push && !other.records.is_subset(&self.records) {
            self.backups.push((old, felt));
        }
        self.now.learn(&other.now);
        self.records.extend(other.records.iter().cloned());
        self.tags.extend(other.tags.clone());
        self.tags.retain(|tag, _| !self.records.contains(&Record::Untag(tag.clone())));
        self.settle();
    }
}

/// The index of the line of a log that is current at a place.
pub fn line_at(log: &[Version], place: &Place) -> Option<usize> {
    log.iter().rposition(|version| version.place <= *place)
}
