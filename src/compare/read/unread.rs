//! Remembers what a reader met and did not understand, so that a change to it can be named.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};

use super::{Budget, Read};

/// The things in one part of a file that are neither read as data nor known to be layout.
#[derive(Default)]
pub(crate) struct Unread {
    /// The part, such as `word/document.xml`. It is empty if the file has no parts.
    pub origin: String,
    items: BTreeMap<String, Item>,
}

/// All the occurrences of one thing, such as the hyperlinks of a sheet.
#[derive(Default)]
pub(crate) struct Item {
    content: Sha256,
    /// What also changes when the data around the item does, such as its position in the text.
    context: Sha256,
    /// The words in it, as lines for `grep`.
    text: String,
}

impl Item {
    /// Adds to the item's content. Where one piece ends and the next starts counts too.
    pub(crate) fn add(&mut self, piece: impl AsRef<[u8]>) -> &mut Item {
        add_piece(&mut self.content, piece.as_ref());
        self
    }

    /// Adds something that is worth naming only when no other change explains it. For example, a
    /// picture has a new position if it was moved, but also if a sentence was added above it.
    pub(crate) fn add_context(&mut self, piece: impl AsRef<[u8]>) -> &mut Item {
        add_piece(&mut self.context, piece.as_ref());
        self
    }

    /// As [`Item::add`], for text that `grep` should search too.
    pub(crate) fn add_text(&mut self, text: &str, budget: &mut Budget) -> Read<()> {
        self.add(text).let_search(text, budget)
    }

    /// Gives `grep` a line, without adding to what is compared.
    pub(crate) fn let_search(&mut self, text: &str, budget: &mut Budget) -> Read<()> {
        budget.grow(text.len() + 1)?;
        self.text.push_str(text);
        self.text.push('\n');
        Ok(())
    }
}

fn add_piece(digest: &mut Sha256, piece: &[u8]) {
    digest.update((piece.len() as u64).to_le_bytes());
    digest.update(piece);
}

impl Unread {
    pub(crate) fn of_part(origin: &str) -> Unread {
        Unread { origin: origin.to_owned(), items: BTreeMap::new() }
    }

    /// The item of this name, which is made if it is new. The empty name is the whole part.
    pub(crate) fn item(&mut self, name: &str, budget: &mut Budget) -> Read<&mut Item> {
        if !self.items.contains_key(name) {
            // A node of the map has room for about twice what it holds.
            budget.add_value(name.len(), 2 * size_of::<(String, Item)>())?;
            self.items.insert(name.to_owned(), Item::default());
        }
        Ok(self.items.get_mut(name).expect("it was inserted above"))
    }

    /// The name and the searchable text of each item that has any.
    pub(crate) fn texts(&self) -> impl Iterator<Item = (String, &str)> {
        let with_text = self.items.iter().filter(|(_, item)| !item.text.is_empty());
        with_text.map(|(name, item)| (self.full_name(name), &*item.text))
    }

    fn full_name(&self, name: &str) -> String {
        let between = if name.is_empty() || self.origin.is_empty() { "" } else { ": " };
        format!("{}{between}{name}", self.origin)
    }

    /// The names of the items whose content differs. If there are none, and no other change was
    /// found either, it gives those whose [context](Item::add_context) differs.
    pub(crate) fn changed(sides: [Option<&Unread>; 2], has_other_changes: bool) -> Vec<String> {
        let changed = Unread::differing(sides, |item| &item.content);
        if has_other_changes || !changed.is_empty() {
            return changed;
        }
        Unread::differing(sides, |item| &item.context)
    }

    fn differing(sides: [Option<&Unread>; 2], digest_of: fn(&Item) -> &Sha256) -> Vec<String> {
        let mut names: Vec<_> = sides.iter().flatten().flat_map(|side| side.items.keys()).collect();
        names.sort_unstable();
        names.dedup();
        let digest = |side: Option<&Unread>, name: &str| {
            let item = side.and_then(|side| side.items.get(name));
            item.map(digest_of).cloned().unwrap_or_default().finalize()
        };
        names.retain(|name| digest(sides[0], name) != digest(sides[1], name));
        let holder =
            |name: &str| sides.into_iter().flatten().rfind(|side| side.items.contains_key(name));
        names.into_iter().filter_map(|name| Some(holder(name)?.full_name(name))).collect()
    }
}
