//! The parts of an Office file, and the relationships that lead from one to another.
//!
//! The packaging standard (ECMA-376 part 2) fixes no names but those of the `.rels` files, and
//! ignores case. So parts are found by following relationships from the root. The package notes
//! which parts and relationships were used, and at the end accounts for all the others.

use std::cell::Cell;

use bstr::ByteSlice;
use foldhash::HashMap;

use super::layout::{self, Extent, Layout};
use super::xml::{Element, Part, Verdict, Visitor};
use crate::compare::read::archive::Member;
use crate::compare::read::document::Document;
use crate::compare::read::{Budget, Flaw, Read, Unread};
use crate::text;

/// One relationship.
pub(super) struct Link {
    /// The last word of its type, such as `worksheet`.
    pub kind: String,
    /// The path of a part from the root of the package, or else an address outside it.
    pub target: String,
    is_used: Cell<bool>,
}

impl Link {
    /// Accounts for the type of a relationship that was followed by its id.
    pub(super) fn keep_kind_unless(
        &self,
        usual: &str,
        unread: &mut Unread,
        budget: &mut Budget,
    ) -> Read<()> {
        if self.kind != usual && !self.kind.is_empty() {
            unread.item("relationships", budget)?.add(&self.kind);
        }
        Ok(())
    }
}

/// The relationships of one part.
#[derive(Default)]
pub(super) struct Links {
    all: Vec<Link>,
    by_id: HashMap<String, usize>,
}

impl Links {
    pub(super) fn follow(&self, id: &str) -> Option<&Link> {
        Some(&self.all[*self.by_id.get(id)?]).inspect(|link| link.is_used.set(true))
    }

    /// Follows all the relationships of one type, and gives their targets in order of name.
    pub(super) fn follow_all(&self, kind: &str) -> Vec<&str> {
        let links = self.all.iter().filter(|link| link.kind == kind);
        let mut targets: Vec<_> =
            links.inspect(|link| link.is_used.set(true)).map(|link| &*link.target).collect();
        targets.sort_unstable_by_key(|target| (target.len(), *target));
        targets.dedup();
        targets
    }

    /// Follows one relationship of a type. Any others of that type stay unused.
    pub(super) fn follow_first(&self, kind: &str) -> Option<&str> {
        let link = self.all.iter().find(|link| link.kind == kind)?;
        link.is_used.set(true);
        Some(&link.target)
    }
}

/// Reads a `.rels` file.
struct LinksVisitor<'s> {
    /// The folder of the part that the relationships belong to.
    folder: &'s str,
    links: Links,
    unread: Unread,
}

impl Visitor for LinksVisitor<'_> {
    fn open(&mut self, element: &Element<'_>, budget: &mut Budget) -> Read<Verdict> {
        if element.name != "Relationship" {
            return Ok(Verdict::Unknown);
        }
        let known_mode = |mode| Some(mode).filter(|&mode| matches!(mode, "External" | "Internal"));
        let target = match element.take_if("TargetMode", known_mode) {
            Some("External") => element.take("Target").to_owned(),
            _ => resolve(self.folder, element.take("Target")),
        };
        let (id, kind) =
            (element.take("Id"), element.take("Type").rsplit('/').next().unwrap_or(""));
        budget.add_value(id.len() + kind.len() + target.len(), 250)?;
        self.links.by_id.insert(id.to_owned(), self.links.all.len());
        self.links.all.push(Link { kind: kind.to_owned(), target, is_used: Cell::new(false) });
        Ok(Verdict::Read)
    }

    fn unread(&mut self) -> &mut Unread {
        &mut self.unread
    }
}

/// The path that a target such as `../media/a.png` or `/xl/b.xml` stands for.
fn resolve(folder: &str, target: &str) -> String {
    let start = if target.starts_with(['/', '\\']) { "" } else { folder };
    let mut path = Vec::new();
    for step in start.split('/').chain(target.split(['/', '\\'])) {
        match step {
            "" | "." => {}
            ".." => drop(path.pop()),
            _ => path.push(step),
        }
    }
    path.join("/")
}

/// A name as it is looked up: in lower case, with `%20` and the like decoded.
fn lookup_key(name: &[u8]) -> Vec<u8> {
    let mut pieces = name.strip_prefix(b"/").unwrap_or(name).split_str("%");
    let mut key = pieces.next().unwrap_or_default().to_vec();
    for piece in pieces {
        let byte = piece.get(..2).and_then(|hex| u8::from_str_radix(hex.to_str().ok()?, 16).ok());
        key.push(byte.unwrap_or(b'%'));
        key.extend(&piece[if byte.is_some() { 2 } else { 0 }..]);
    }
    key.replace("\\", "/").to_ascii_lowercase()
}

pub(super) struct Package<'p, 'a> {
    members: &'p [Member<'a>],
    layout: &'static Layout,
    places: HashMap<Vec<u8>, usize>,
    /// For each member, whether it has been read or otherwise accounted for.
    is_done: Vec<bool>,
    /// For each member, whether a relationship says that it is layout, as a thumbnail is.
    is_layout: Vec<bool>,
    unread: Vec<Unread>,
}

/// A part that has been taken from its package, and its relationships.
pub(super) struct OpenPart<'p> {
    pub name: String,
    pub links: Links,
    bytes: &'p [u8],
    layout: &'static Layout,
}

impl OpenPart<'_> {
    pub(super) fn xml(&self) -> Part<'_> {
        Part { name: &self.name, bytes: self.bytes, links: &self.links, layout: self.layout }
    }
}

impl<'p, 'a> Package<'p, 'a> {
    pub(super) fn new(members: &'p [Member<'a>], layout: &'static Layout) -> Self {
        let keys = members.iter().enumerate().rev().map(|(at, it)| (lookup_key(&it.name), at));
        Package {
            members,
            layout,
            places: keys.collect(),
            is_done: members.iter().map(|member| member.is_folder).collect(),
            is_layout: vec![false; members.len()],
            unread: Vec::new(),
        }
    }

    fn place(&self, name: &str) -> Option<usize> {
        self.places.get(&lookup_key(name.as_bytes())).copied()
    }

    pub(super) fn has(&self, name: &str) -> bool {
        self.place(name).is_some()
    }

    /// The content of a part, which still has to be accounted for.
    pub(super) fn peek(&self, name: &str) -> Option<&'p [u8]> {
        self.place(name).map(|at| &*self.members[at])
    }

    /// As [`Package::peek`], for a part that is XML.
    pub(super) fn peek_xml(&self, name: &str) -> Option<OpenPart<'p>> {
        let (bytes, layout) = (self.peek(name)?, self.layout);
        Some(OpenPart { name: name.to_owned(), links: Links::default(), bytes, layout })
    }

    /// Says that a part is only layout.
    pub(super) fn dismiss(&mut self, name: &str) {
        self.place(name).into_iter().for_each(|at| self.is_done[at] = true);
    }

    /// Takes a part in order to walk it. Each can be taken once, however many others point to it,
    /// and must then be given to [`Package::close`].
    pub(super) fn open(&mut self, name: &str, budget: &mut Budget) -> Read<OpenPart<'p>> {
        match self.place(name) {
            Some(at) if !self.is_done[at] => self.open_at(at, budget),
            Some(_) => Err(Flaw::Malformed(format!("uses its part {name} twice"))),
            None => Err(Flaw::Malformed(format!("lacks its part {name}"))),
        }
    }

    fn open_at(&mut self, at: usize, budget: &mut Budget) -> Read<OpenPart<'p>> {
        let member = &self.members[at];
        if member.is_closed {
            return Err(Flaw::closed());
        }
        self.is_done[at] = true;
        let name = text::mend(&member.name).replace('\\', "/");
        let links = self.links_of(&name, budget)?;
        Ok(OpenPart { name, links, bytes: member, layout: self.layout })
    }

    /// The root of the package, which is no part itself but has relationships.
    pub(super) fn open_root(&mut self, budget: &mut Budget) -> Read<OpenPart<'p>> {
        let links = self.links_of("", budget)?;
        Ok(OpenPart { name: String::new(), links, bytes: &[], layout: self.layout })
    }

    fn links_of(&mut self, name: &str, budget: &mut Budget) -> Read<Links> {
        let (folder, file) = name.rsplit_once('/').unwrap_or(("", name));
        let path = resolve(folder, &format!("_rels/{file}.rels"));
        let Some(at) = self.place(&path).filter(|&at| !self.is_done[at]) else {
            return Ok(Links::default());
        };
        self.is_done[at] = true;
        let mut visitor =
            LinksVisitor { folder, links: Links::default(), unread: Unread::of_part(&path) };
        let part = Part {
            name: &path,
            bytes: &self.members[at],
            links: &Links::default(),
            layout: self.layout,
        };
        part.walk(&mut visitor, budget)?;
        self.unread.push(visitor.unread);
        Ok(visitor.links)
    }

    /// Puts the relationships of a part that nothing has used into its `unread`.
    pub(super) fn close(
        &mut self,
        part: OpenPart<'_>,
        unread: &mut Unread,
        budget: &mut Budget,
    ) -> Read<()> {
        let mut unused: Vec<_> = part.links.all.iter().filter(|link| !link.is_used.get()).collect();
        unused.sort_unstable_by_key(|link| (&link.kind, &link.target));
        for Link { kind, target, .. } in unused {
            match self.place(target).filter(|_| self.layout.has_relationship(kind)) {
                Some(at) => self.is_layout[at] = true,
                None => unread.item("relationships", budget)?.add(kind).add_text(target, budget)?,
            }
        }
        Ok(())
    }

    /// Takes a part, walks it and closes it.
    pub(super) fn read(
        &mut self,
        name: &str,
        visitor: &mut dyn Visitor,
        budget: &mut Budget,
    ) -> Read<()> {
        let part = self.open(name, budget)?;
        visitor.unread().origin.clone_from(&part.name);
        part.xml().walk(visitor, budget)?;
        self.close(part, visitor.unread(), budget)
    }

    /// Accounts for all the parts that have not been read.
    pub(super) fn finish(mut self, document: &mut Document<'a>, budget: &mut Budget) -> Read<()> {
        // Each part takes its `.rels` file with it, so those that are left at the end have no part.
        for is_links in [false, true] {
            for (at, member) in self.members.iter().enumerate() {
                if member.name.ends_with(b".rels") == is_links && !self.is_done[at] {
                    self.keep_if_xml(at, budget)?;
                }
            }
        }
        for (at, member) in self.members.iter().enumerate() {
            let name = text::mend(&member.name);
            if !self.is_done[at] && !self.is_layout[at] && !self.layout.has_path(&name) {
                let mut unread = Unread::of_part(&name);
                unread.item("", budget)?.add(&**member).add(&member.kind);
                self.unread.push(unread);
                document.attachments.push(member.clone());
            }
        }
        document.unread.append(&mut self.unread);
        Ok(())
    }

    /// Keeps what is not layout in a part. One that is not well-formed XML is left for later.
    fn keep_if_xml(&mut self, at: usize, budget: &mut Budget) -> Read<()> {
        let member = &self.members[at];
        let name = text::mend(&member.name);
        let probe =
            Part { name: &name, bytes: member, links: &Links::default(), layout: self.layout };
        // A picture in SVG is XML too, but the list of layout was not written for it.
        let is_picture = name.contains("media/") || name.starts_with("Pictures/");
        let is_other = member.is_closed || is_picture || self.layout.has_path(&name);
        let Some(root) = probe.root().filter(|_| !is_other) else { return Ok(()) };
        let (mut part, mut unread) = (self.open_at(at, budget)?, Unread::of_part(&name));
        if self.layout.extent(&root) == Extent::Nothing || name.starts_with("customXml/") {
            part.layout = &layout::NONE;
        }
        match part.xml().walk(&mut unread, budget) {
            Err(Flaw::Malformed(_)) => {
                self.is_done[at] = false;
                self.is_layout[at] = false;
            }
            outcome => outcome?,
        }
        self.close(part, &mut unread, budget)?;
        self.unread.push(unread);
        Ok(())
    }
}
