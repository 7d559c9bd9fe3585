//! Picks one of a name's versions, by number or by date.

use std::sync::Arc;

use bstr::ByteSlice;

use crate::error::{Error, Result};
use crate::history::lineage::Located;
use crate::history::{Event, History, Lineage, date, name};
use crate::object::ObjectId;

/// Which version of a name is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum When {
    /// The newest, even if the name was deleted since.
    Newest,
    /// The one with this number, from 1.
    Number(u64),
    /// So many versions before the newest.
    Back(u64),
    /// The one that was current at this time, in seconds since 1970.
    Time(i64),
    /// The one in this commit's own tree, such as that of a [`Tag`](crate::Tag).
    Snapshot(ObjectId),
}

impl When {
    /// Reads what follows the `@` of an argument.
    pub(super) fn parse(text: &[u8]) -> Result<When> {
        let text = text.to_str_lossy();
        Ok(match text.trim().parse::<i64>() {
            _ if text.is_empty() => When::Newest,
            Ok(steps) if text.starts_with('-') => When::Back(steps.unsigned_abs()),
            // Nothing has ten million versions, so these digits can only be a date, with or
            // without its time.
            Ok(10_000_000..) if matches!(text.trim().len(), 8 | 12 | 14) => {
                When::Time(*date::parse(&text)?.end())
            }
            Ok(number) => When::Number(number.unsigned_abs()),
            Err(_) => When::Time(*date::parse(&text)?.end()),
        })
    }

    /// The version, if a few snapshots are enough to tell.
    pub(super) fn recent(self, history: &History<'_>, name: &[u8]) -> Result<Option<Located>> {
        match self {
            When::Newest => history.recent_version(name, 0),
            When::Back(steps) => history.recent_version(name, steps),
            When::Snapshot(snapshot) => {
                let node = history.find(history.commit(snapshot)?.tree, name)?;
                Ok(node.map(|node| Located { snapshot, node }))
            }
            When::Number(_) | When::Time(_) => Ok(None),
        }
    }
}

/// What happened to one name, oldest first, and the lineage that this refers to.
#[derive(Clone)]
pub(super) struct Timeline {
    pub lineage: Arc<Lineage>,
    /// There is at least one.
    pub events: Arc<[Event]>,
    /// The time just before the question was read, so that `now` is never earlier.
    pub asked_at: i64,
}

impl Timeline {
    pub(super) fn pick(&self, name: &[u8], when: When) -> Result<Located> {
        let count = self.events.last().map_or(0, |event| event.number);
        let numbered = |number: Option<u64>| {
            let at = self.events.partition_point(|event| Some(event.number) < number);
            let event = self.events.get(at).filter(|event| Some(event.number) == number);
            let plural = if count == 1 { "" } else { "s" };
            let hint = match when {
                When::Number(year @ 1970..2200) => {
                    format!("; for the end of that year, write @{year}-12")
                }
                When::Number(100_000..) => {
                    "; a date is written 2026-03, 2026-03-01 or 2026-03-01T14:30".to_owned()
                }
                _ => String::new(),
            };
            let too_few = || format!("has {count} version{plural}, numbered from 1{hint}");
            event.and_then(|event| self.version(event)).ok_or_else(too_few)
        };
        let found = match when {
            When::Newest => numbered(Some(count)),
            When::Number(number) => numbered(Some(number)),
            When::Back(steps) => numbered(count.checked_sub(steps)),
            When::Time(time) => self.at_time(time),
            When::Snapshot(_) => Err("is not in that snapshot".to_owned()),
        };
        found.map_err(|cause| Error::NotFound { cause: format!("{} {cause}", name::show(name)) })
    }

    pub(super) fn time_of(&self, event: &Event) -> i64 {
        self.lineage.snapshots[event.place].time
    }

    fn version(&self, event: &Event) -> Option<Located> {
        Some(Located { snapshot: self.lineage.snapshots[event.place].id, node: event.node? })
    }

    /// The error says what is wrong with the name.
    fn at_time(&self, time: i64) -> Result<Located, String> {
        let time_of = |event: &Event| self.lineage.snapshots[event.place].time;
        let earlier = self.events.iter().filter(|event| time_of(event) <= time);
        // The present is what was added last, even if the clock has been set back since.
        let is_present = time >= self.asked_at;
        let is_future = |event: &&Event| {
            time_of(event) > time && self.lineage.snapshots[event.place].is_dated()
        };
        let found = match is_present {
            true => self.events.iter().rfind(|event| !is_future(event)),
            false => earlier.max_by_key(|event| time_of(event)),
        };
        let Some(event) = found else {
            let first = date::show(self.events.iter().map(time_of).min().unwrap_or(0));
            return Err(format!("has no version that old: its first is from {first}"));
        };
        let deleted = || format!("had been deleted by then, on {}", date::show(time_of(event)));
        self.version(event).ok_or_else(deleted)
    }
}
