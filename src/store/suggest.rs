//! Helps with typing a name: the ways in which it could go on, and the near ones if it is wrong.

use std::ffi::OsStr;

use bstr::ByteSlice;

use super::Store;
use super::resolve::Resolver;
use crate::error::Result;
use crate::history::{Change, Node, name, tags};

/// Most names that are suggested.
const SUGGESTIONS: usize = 3;

impl Store {
    /// The arguments that begin with `start`: the names in its folder of the newest snapshot, each
    /// folder with a `/` at its end, and after an `@` the tags.
    ///
    /// # Errors
    ///
    /// If the refs or the newest snapshot cannot be read.
    pub fn completions(&self, start: impl AsRef<OsStr>) -> Result<Vec<Vec<u8>>> {
        let (history, start) = (self.history(), start.as_ref().as_encoded_bytes());
        let mut found = Vec::new();
        if let Some(at) = start.rfind_byte(b'@') {
            let refs = self.location.all()?;
            found.extend(tags::among(&refs).map(|(tag, _)| [&start[..=at], tag].concat()));
        }
        let folder = &start[..start.rfind_byte(b'/').map_or(0, |end| end + 1)];
        let names = Resolver::new(self).names(if folder.is_empty() { b"." } else { folder })?;
        for (name, tree) in names.iter().zip(history.newest_tree()?.into_iter().cycle()) {
            let Some(node) = history.find(tree, name)?.filter(Node::is_tree) else { continue };
            for (part, node) in history.children(node.id)? {
                found.push([folder, &part, if node.is_tree() { b"/" } else { b"" }].concat());
            }
            break;
        }
        found.retain(|argument| argument.starts_with(start));
        Ok(found)
    }

    /// A few recorded names that someone who typed `argument` may have meant, the likeliest first.
    /// There are none if it does name a file or folder, with or without its `@WHEN`.
    ///
    /// # Errors
    ///
    /// If history is damaged.
    pub fn similar_names(&self, argument: impl AsRef<OsStr>) -> Result<Vec<Vec<u8>>> {
        let (history, argument) = (self.history(), argument.as_ref().as_encoded_bytes());
        let typed = argument.rsplit_once_str("@").map_or(argument, |(name, _)| name);
        let mut resolver = Resolver::new(self);
        if resolver.timeline(typed)?.or(resolver.timeline(argument)?).is_some() {
            return Ok(Vec::new());
        }
        let lineage = history.lineage(history.refs.head()?.as_slice())?;
        let newest = history.newest_tree()?.map(Node::tree);
        let current = history.changes(Change::between(None, newest))?;
        let mut names = lineage.names();
        names.extend(current.iter().map(|change| &change.name[..]));

        let typed = typed.to_str_lossy().to_lowercase().into_bytes();
        let last_part = |name: &[u8]| name::parts(name).last().unwrap_or_default().to_vec();
        let wanted = last_part(&typed);
        let most_slips = (wanted.len() / 4).min(2);
        let rank = |name: &[u8]| {
            let whole = name.to_str_lossy().to_lowercase().into_bytes();
            let last = last_part(&whole);
            let stem = last.rsplit_once_str(".").map_or(&last[..], |(stem, _)| stem);
            let is_near = last.len().abs_diff(wanted.len()) <= most_slips;
            let near = is_near.then(|| slips(&last, &wanted)).filter(|&it| it <= most_slips);
            Some((near.or((stem == wanted).then_some(1))?, slips(&whole, &typed)))
        };
        let named = names.into_iter().filter(|name| !name.is_empty());
        let mut ranked: Vec<_> = named.filter_map(|name| Some((rank(name)?, name))).collect();
        ranked.sort_unstable();
        ranked.dedup();
        let best = ranked.iter().take_while(|(rank, _)| rank.0 == ranked[0].0.0);
        Ok(best.take(SUGGESTIONS).map(|(_, name)| name.to_vec()).collect())
    }
}

/// How many bytes must be added, dropped, changed or swapped to make one text of the other.
fn slips(one: &[u8], other: &[u8]) -> usize {
    // The costs for the start of `one` so far, and for that start less one byte and less two.
    let mut rows = [(); 3].map(|()| Vec::from_iter(0..=other.len()));
    for (down, byte) in one.iter().enumerate() {
        rows.rotate_right(1);
        let [row, above, before] = &mut rows;
        row[0] = down + 1;
        for (at, its) in other.iter().enumerate() {
            let is_swap = down > 0 && at > 0 && *byte == other[at - 1] && one[down - 1] == *its;
            let swapped = if is_swap { before[at - 1] + 1 } else { usize::MAX };
            let changed = above[at] + usize::from(byte != its);
            row[at + 1] = changed.min(swapped).min(row[at].min(above[at + 1]) + 1);
        }
    }
    rows[0][other.len()]
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_swap_is_one_slip() {
        let pairs = [("", "ab"), ("data", "data"), ("data", "dtaa"), ("kitten", "sitting")];
        let slips = pairs.map(|(one, other)| super::slips(one.as_bytes(), other.as_bytes()));
        assert_eq!(slips, [2, 0, 1, 3]);
    }
}
