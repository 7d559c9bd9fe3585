//! Decides which versions stay, by the rules of restic's `forget`.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::TimeZone;

use super::Period;

/// Which versions to keep. A version stays if any rule keeps it, and a rule of 0 keeps none.
/// A count of [`u32::MAX`] has no limit.
///
/// Hours, days, weeks, months and years are those of the local time zone, and only those that
/// have a version count.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Retention {
    /// So many of the last versions.
    pub last: u32,
    /// The last version of each of so many hours.
    pub hourly: u32,
    /// The last version of each of so many days.
    pub daily: u32,
    /// The last version of each of so many ISO weeks.
    pub weekly: u32,
    /// The last version of each of so many months.
    pub monthly: u32,
    /// The last version of each of so many years.
    pub yearly: u32,
    /// All versions that were current at any time in this period before the newest.
    pub within: Period,
}

/// Why a version stays.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeepReason {
    /// By [`Retention::last`].
    Last,
    /// By [`Retention::hourly`].
    Hourly,
    /// By [`Retention::daily`].
    Daily,
    /// By [`Retention::weekly`].
    Weekly,
    /// By [`Retention::monthly`].
    Monthly,
    /// By [`Retention::yearly`].
    Yearly,
    /// By [`Retention::within`].
    Within,
    /// It is the current version.
    Current,
    /// It is dated in the future, and so takes no other's place.
    Future,
    /// A tag or another branch leads to it.
    Tagged,
}

impl KeepReason {
    /// Its name in lower case.
    pub fn as_str(self) -> &'static str {
        match self {
            KeepReason::Last => "last",
            KeepReason::Hourly => "hourly",
            KeepReason::Daily => "daily",
            KeepReason::Weekly => "weekly",
            KeepReason::Monthly => "monthly",
            KeepReason::Yearly => "yearly",
            KeepReason::Within => "within",
            KeepReason::Current => "current",
            KeepReason::Future => "future",
            KeepReason::Tagged => "tagged",
        }
    }
}

/// Gives the times of one hour, day, week, month or year the same numbers.
type Slot = fn(DateTime) -> (i16, i16, i8);

impl Retention {
    /// Whether no rule keeps anything.
    pub fn is_empty(&self) -> bool {
        *self == Retention::default()
    }

    /// The rules that keep each version. `lifetimes` has, in the order of the versions, the date of
    /// each and that of the next version or deletion.
    pub(super) fn apply(
        &self,
        lifetimes: &[(i64, Option<i64>)],
        now: i64,
        zone: &TimeZone,
    ) -> Vec<Vec<KeepReason>> {
        let times: Vec<_> = lifetimes.iter().map(|lifetime| lifetime.0).collect();
        let future = |&time: &i64| Vec::from_iter((time > now).then_some(KeepReason::Future));
        let mut reasons: Vec<_> = times.iter().map(future).collect();
        let mut past: Vec<usize> = (0..times.len()).rev().filter(|&at| times[at] <= now).collect();
        past.iter().take(self.last as usize).for_each(|&at| reasons[at].push(KeepReason::Last));

        past.sort_by_key(|&at| std::cmp::Reverse(times[at]));
        let rules: [(_, _, Slot); 5] = [
            (KeepReason::Hourly, self.hourly, |time| {
                (time.year(), time.day_of_year(), time.hour())
            }),
            (KeepReason::Daily, self.daily, |time| (time.year(), time.day_of_year(), 0)),
            (KeepReason::Weekly, self.weekly, |time| {
                let week = time.date().iso_week_date();
                (week.year(), 0, week.week())
            }),
            (KeepReason::Monthly, self.monthly, |time| (time.year(), 0, time.month())),
            (KeepReason::Yearly, self.yearly, |time| (time.year(), 0, 0)),
        ];
        for (reason, count, slot_of) in rules {
            let slot = |at: usize| {
                Timestamp::from_second(times[at]).ok().map(|time| slot_of(zone.to_datetime(time)))
            };
            let slots = past.chunk_by(|&one, &next| slot(one) == slot(next));
            slots.take(count as usize).for_each(|slot| reasons[slot[0]].push(reason));
        }

        if let Some(&newest) = past.first().filter(|_| !self.within.is_zero()) {
            let start = self.within.before(times[newest], zone);
            // Only changes are recorded, so an old version may be what the window began with.
            let last_moment = |at: usize| lifetimes[at].1.map_or(now, |end| end.max(times[at]));
            let within = past.iter().filter(|&&at| Some(last_moment(at)) > start);
            within.for_each(|&at| reasons[at].push(KeepReason::Within));
        }
        reasons
    }
}
