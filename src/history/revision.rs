//! Git's names for a commit: a branch, a tag or an id, and then steps back such as `~2` and `^2`.

use bstr::ByteSlice;

use super::{History, refs};
use crate::error::{Error, Result};
use crate::object::{Kind, ObjectId, Prefix};
use crate::printable::Printable;

/// The refs that a short name may stand for, in the order in which Git tries them.
pub(crate) fn full_names(name: &[u8]) -> impl Iterator<Item = Vec<u8>> {
    let folders = ["", "refs/", "refs/tags/", "refs/heads/", "refs/remotes/"];
    let names = folders.into_iter().map(move |folder| [folder.as_bytes(), name].concat());
    let names = names.chain([[b"refs/remotes/", name, b"/HEAD"].concat()]);
    names.filter(|name| name == b"HEAD" || refs::is_valid_name(name))
}

/// One step back from a commit.
#[derive(Debug, PartialEq)]
enum Step {
    /// `~N`: this many first parents.
    Back(u64),
    /// `^N`: the parent with this number, counted from 1.
    Parent(u64),
}

/// The name that a revision starts from, and its steps. A step without a number has 1.
fn parse(text: &[u8]) -> Option<(&[u8], Vec<Step>)> {
    let (start, mut rest) = text.split_at(text.find_byteset(b"~^").unwrap_or(text.len()));
    let mut steps = Vec::new();
    while let Some(&sign) = rest.split_off_first() {
        let digits = rest.split_off(..rest.iter().take_while(|it| it.is_ascii_digit()).count())?;
        let number = if digits.is_empty() { 1 } else { digits.to_str().ok()?.parse().ok()? };
        steps.push(match sign {
            b'~' => Step::Back(number),
            b'^' => Step::Parent(number),
            _ => return None,
        });
    }
    Some((start, steps))
}

impl History<'_> {
    /// The commit that `text` stands for, or `None` if it does not start from a commit.
    pub(crate) fn revision(&self, text: &[u8]) -> Result<Option<ObjectId>> {
        let Some((start, steps)) = parse(text) else { return Ok(None) };
        let start = self.named(start)?.map(|id| self.peel(id)).transpose()?;
        let Some((mut id, Kind::Commit)) = start else { return Ok(None) };
        let grafts = self.grafts()?;
        let parent = |id, number: u64| {
            let parents = grafts.parents(id, self.commit(id)?.parents);
            let found = usize::try_from(number - 1).ok().and_then(|at| parents.get(at).copied());
            let text = Printable::text(text);
            found.ok_or_else(|| Error::NotFound {
                cause: format!("history has no commit at {text}"),
            })
        };
        for step in steps {
            id = match step {
                Step::Back(count) => (0..count).try_fold(id, |id, _| parent(id, 1))?,
                Step::Parent(0) => id,
                Step::Parent(number) => parent(id, number)?,
            };
        }
        Ok(Some(id))
    }

    /// The object that a ref's short name or a unique start of an id stands for.
    fn named(&self, name: &[u8]) -> Result<Option<ObjectId>> {
        // A longer name is no file's, and the system would refuse to look for it.
        let fits = |name: &Vec<u8>| name.split_str("/").all(|part| part.len() <= 255);
        for name in full_names(name).filter(|name| name.len() <= refs::MAX_NAME && fits(name)) {
            if let (_, Some(id)) = self.refs.follow(&name)? {
                return Ok(Some(id));
            }
        }
        let Some(prefix) = Prefix::parse(name, self.odb.hash) else { return Ok(None) };
        Ok(Some(self.odb.matching(&prefix)?).filter(|ids| ids.len() == 1).map(|ids| ids[0]))
    }
}

/// Any bytes as a revision: the name that it starts from must have no step left in it.
#[cfg(fuzzing)]
pub(crate) fn check_parser(input: &[u8]) {
    assert!(parse(input).is_none_or(|(start, _)| parse(start) == Some((start, Vec::new()))));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_are_read_as_git_reads_them() {
        let steps = vec![Step::Back(12), Step::Parent(1), Step::Parent(2), Step::Back(1)];
        assert_eq!(parse(b"a/b~12^^2~"), Some((&b"a/b"[..], steps)));
        for text in ["a~x", "a^{tree}", "a~-1", "a~99999999999999999999"] {
            assert_eq!(parse(text.as_bytes()), None, "{text}");
        }
    }
}
