//! What an add covered: the names that were added, and whether its date was chosen.
//!
//! A tree cannot show this, since a name that did not change may or may not have been looked
//! at. It matters once an older version is [filled in](super::record) before the
//! snapshot. It is in the commit's `store-add` header, unless the commit implies it.
//!
//! ```text
//! scope = word, (" ", word)*, ("\n", ("+" | "="), name)*
//! word  = "dated=" N | "now" | "same" | "fill" | "merge"                    the role, first
//!       | "exact" | "elsewhere" | "silent"
//! ```
//!
//! `+` is a name that was added, and `=` one inside it that was kept as it was. In a name,
//! `%` and the line feed are percent-encoded. Unknown words and lines are passed over.

use bstr::ByteSlice;

use super::name;
use crate::object::commit::Commit;

/// How a snapshot finds its place in history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Role {
    /// After all that it descends from, whatever the clock said. So is any commit of Git's.
    #[default]
    Now,
    /// As `Now`, but it changes nothing, and only notes that its names are still the same.
    Same,
    /// By its date, and among those of one second by this number.
    Dated(u64),
    /// The merge that ties older versions into a branch. It is no snapshot of its own.
    Fill,
    /// The merge of two machines' work.
    Merge,
}

impl Role {
    /// The number of a dated snapshot, and 0 for any other.
    pub(crate) fn number(self) -> u64 {
        if let Role::Dated(number) = self { number } else { 0 }
    }

    /// Whether a store made the commit to join others, and not for an add.
    pub(crate) fn is_merge(self) -> bool {
        matches!(self, Role::Fill | Role::Merge)
    }
}

/// What one add covered.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Scope {
    pub role: Role,
    /// The files and folders that were added.
    pub names: Vec<Vec<u8>>,
    /// Names inside those folders that were not on disk, and were kept as they were.
    pub kept: Vec<Vec<u8>>,
    /// Whether nothing would have been kept, had there been more to keep.
    pub is_exact: bool,
    /// Whether the names were never on disk, so that a later add of their folder keeps them.
    pub is_from_elsewhere: bool,
}

impl Scope {
    /// The text that [`Scope::parse`] takes for a commit, with what the commit only implies.
    pub(crate) fn text_of(commit: &Commit, is_by_a_store: bool) -> Vec<u8> {
        let mut text = match &commit.scope {
            Some(header) => header.clone(),
            None if !is_by_a_store => return Vec::new(),
            None if commit.parents.len() > 1 => return b"merge".to_vec(),
            None => b"now".to_vec(),
        };
        if !text.contains(&b'\n') {
            implied_names(&commit.message).iter().for_each(|name| push(&mut text, b"+", name));
        }
        text
    }

    /// The header of a merge that states nothing: its tree follows from the adds before it.
    pub(super) fn silent(role: Role) -> Vec<u8> {
        if role == Role::Fill { b"fill silent".to_vec() } else { b"merge silent".to_vec() }
    }

    pub(super) fn is_silent(text: &[u8]) -> bool {
        matches!(text, b"fill silent" | b"merge silent")
    }

    /// The role alone, which is quicker to read.
    pub(crate) fn role(text: &[u8]) -> Role {
        match &text[..text.find_byteset(b" \n").unwrap_or(text.len())] {
            b"same" => Role::Same,
            b"fill" => Role::Fill,
            b"merge" => Role::Merge,
            word => {
                let number =
                    word.strip_prefix(b"dated=").and_then(|n| n.to_str().ok()?.parse().ok());
                number.map_or(Role::Now, Role::Dated)
            }
        }
    }

    pub(crate) fn parse(text: &[u8]) -> Scope {
        let mut lines = text.split_str("\n");
        let words = lines.next().unwrap_or_default();
        let has = |word: &str| words.split_str(" ").any(|found| found == word.as_bytes());
        let lines: Vec<_> = lines.collect();
        let names = |sign: &[u8]| {
            let encoded = lines.iter().filter_map(|line| line.strip_prefix(sign));
            encoded.filter_map(|name| name::parse(&decode(name)).ok()).collect()
        };
        Scope {
            role: Scope::role(text),
            names: names(b"+"),
            kept: names(b"="),
            is_exact: has("exact"),
            is_from_elsewhere: has("elsewhere"),
        }
    }

    /// The header for a commit with this `message`; none if the commit implies it all.
    /// `is_one_file` says that a single file was added, which the commit's change then shows.
    pub(crate) fn header(&self, message: &[u8], is_one_file: bool) -> Option<Vec<u8>> {
        let implied = implied_names(message);
        let names_are_implied = implied == self.names && self.kept.is_empty();
        let is_shown = names_are_implied || is_one_file && implied.is_empty();
        let mut text = match self.role {
            Role::Now if is_shown && (is_one_file || !self.is_exact) => return None,
            Role::Now => b"now".to_vec(),
            Role::Same => b"same".to_vec(),
            Role::Dated(number) => format!("dated={number}").into(),
            Role::Fill | Role::Merge => return Some(Scope::silent(self.role)),
        };
        text.extend(if self.is_exact { &b" exact"[..] } else { b"" });
        text.extend(if self.is_from_elsewhere { &b" elsewhere"[..] } else { b"" });
        if !names_are_implied {
            self.names.iter().for_each(|name| push(&mut text, b"+", name));
            self.kept.iter().for_each(|name| push(&mut text, b"=", name));
        }
        Some(text)
    }

    /// Whether any added name is `name`, or is above or below it.
    pub(crate) fn touches(&self, name: &[u8]) -> bool {
        self.names.iter().any(|added| name::overlap(added, name).is_some())
    }
}

/// The names in a message such as an add writes by default.
fn implied_names(message: &[u8]) -> Vec<Vec<u8>> {
    let list =
        message.trim_ascii_end().strip_prefix(b"Add ").filter(|list| !list.ends_with(b" more"));
    let names = list.into_iter().flat_map(|list| list.split_str(", "));
    names.filter_map(|name| name::parse(name).ok()).collect()
}

/// Starts a line with a sign and a name.
pub(super) fn push(text: &mut Vec<u8>, sign: &[u8], name: &[u8]) {
    text.push(b'\n');
    text.extend(sign);
    text.extend(name.replace("%", "%25").replace("\n", "%0A"));
}

/// The name that [`push`] wrote.
pub(super) fn decode(text: &[u8]) -> Vec<u8> {
    text.replace("%0A", "\n").replace("%25", "%")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::object::HashKind;

    #[test]
    fn a_scope_comes_back_whatever_its_names_and_message() {
        let hash = HashKind::Sha1;
        let names: [&[&[u8]]; 4] = [&[b""], &[b"a", b"b"], &[b"a, b"], &[b"%0A\n\n \xff\r", b"x "]];
        for (names, message) in
            names.iter().flat_map(|n| ["Add .\n", "Add a, b\n", "why\n"].map(|m| (n, m)))
        {
            for role in [Role::Now, Role::Same, Role::Dated(7)] {
                let names = names.iter().map(|name| name.to_vec()).collect();
                let scope = Scope { role, names, ..Scope::default() };
                let mut commit = Commit::new(hash.checksum(b""), vec![], 1, message.into());
                commit.scope = scope.header(message.as_bytes(), false);
                let commit = Commit::parse(&commit.to_bytes(), hash).unwrap();
                let read = Scope::parse(&Scope::text_of(&commit, true));
                assert_eq!(read, scope, "{message}");
            }
        }
    }
}
