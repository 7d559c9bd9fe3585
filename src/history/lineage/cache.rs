//! Keeps a [`Lineage`] on disk, so that only the snapshots added since have to be read.
//!
//! ```text
//! file     = "storelineage5", hash of the grafts, list of text, list of snapshot, CRC-32
//! snapshot = id, tree, time (8), record, list of parent, scope, marks, changes
//! scope    = text
//! marks    = text, which is empty unless the commit was rewritten
//! changes  = 0 unknown | 1 too many | 2, list of change
//! record   = 0 for none | 1 + hash of the record of permissions
//! parent   = how many places back it is
//! change   = number of the name, 0 deleted | mode, id
//! list     = count, items
//! text     = length, bytes
//! ```
//!
//! Numbers are varints. What the file says of a commit stays true, since a commit never
//! changes: an old file is merely incomplete. One that is damaged, or was made under other
//! grafts, is ignored, and one that cannot be written is done without.

use super::{Changes, Lineage, MOST_LISTED, Snapshot};
use crate::codec::varint;
use crate::disk::{self, Disk, side_file};
use crate::error::Result;
use crate::history::marks::Marks;
use crate::history::{Grafts, History, Node};
use crate::object::tree::Mode;
use crate::object::{HashKind, ObjectId};

const FILE: &str = "store-lineage";
const MAGIC: &[u8] = b"storelineage5";

/// Fewest new snapshots for which the file is written. Fewer are quicker to read again.
pub(super) const WORTH_SAVING: usize = 64;

pub(super) fn load(history: &History<'_>, grafts: &Grafts) -> Option<Lineage> {
    let file = disk::read(&history.refs.local()?.0.dir.join(FILE)).ok()??;
    parse(side_file::body(&file, &header(history.odb.hash, grafts))?, history.odb.hash)
}

pub(super) fn save(history: &History<'_>, grafts: &Grafts, lineage: &Lineage) {
    if let Ok(repository) = history.refs.repository() {
        let mut file = header(history.odb.hash, grafts);
        serialise(lineage, &mut file);
        let file = side_file::seal(file);
        let _ = Disk { sync: false, ..repository.disk }.write(&repository.dir.join(FILE), &file);
    }
}

impl History<'_> {
    /// Deletes the file, with the names and ids that it holds.
    pub(crate) fn clear_cache(&self) -> Result<()> {
        let repository = self.refs.repository()?;
        repository.disk.remove(&repository.dir.join(FILE)).map(drop)
    }
}

fn header(hash: HashKind, grafts: &Grafts) -> Vec<u8> {
    let lines: String =
        grafts.0.iter().map(|(id, parents)| format!("{id} {parents:?}\n")).collect();
    [MAGIC, hash.checksum(lines.as_bytes()).as_bytes()].concat()
}

fn serialise(lineage: &Lineage, file: &mut Vec<u8>) {
    let put = |file: &mut Vec<u8>, number: usize| varint::put(file, number as u64);
    let mut texts = vec![&[][..]; lineage.names.len()];
    lineage.names.iter().for_each(|(name, &number)| texts[number as usize] = name);
    // Names are numbered afresh, which leaves out those that no list in the file uses.
    let (mut numbers, mut used, mut body) = (vec![None; texts.len()], Vec::new(), Vec::new());
    put(&mut body, lineage.snapshots.len());
    for (place, snapshot) in lineage.snapshots.iter().enumerate() {
        body.extend_from_slice(snapshot.id.as_bytes());
        body.extend_from_slice(snapshot.tree.as_bytes());
        body.extend(snapshot.time.to_le_bytes());
        varint::put(&mut body, snapshot.permissions.map_or(0, |hash| hash + 1));
        put(&mut body, snapshot.parents.len());
        snapshot.parents.iter().for_each(|parent| put(&mut body, place - parent));
        let marks = snapshot.marks.as_ref().map(|marks| marks.to_bytes()).unwrap_or_default();
        for text in [&snapshot.scope, &marks] {
            put(&mut body, text.len());
            body.extend_from_slice(text);
        }
        match &snapshot.changes {
            Changes::Unknown => body.push(0),
            Changes::Listed(changes) if changes.len() <= MOST_LISTED => {
                body.push(2);
                put(&mut body, changes.len());
                for &(name, node) in changes {
                    let number = numbers[name as usize].get_or_insert_with(|| {
                        used.push(texts[name as usize]);
                        used.len() - 1
                    });
                    put(&mut body, *number);
                    put(&mut body, node.map_or(0, |node| node.mode.0 as usize));
                    node.inspect(|node| body.extend_from_slice(node.id.as_bytes()));
                }
            }
            _ => body.push(1),
        }
    }
    put(file, used.len());
    for name in used {
        put(file, name.len());
        file.extend_from_slice(name);
    }
    file.append(&mut body);
}

/// Reads what lies between the header and the checksum.
pub(crate) fn parse(bytes: &[u8], hash: HashKind) -> Option<Lineage> {
    let (mut input, mut lineage) = (Input { bytes, hash }, Lineage::default());
    let names = input.list(|input, _| input.text())?;
    lineage.names = names.iter().map(|name| name.to_vec()).zip(0..).collect();
    let known = lineage.names.len();
    let change = |input: &mut Input<'_>, _| {
        let name = input.number().filter(|&name| name < known)? as u32;
        Some(match input.number()? as u32 {
            0 => (name, None),
            mode => (name, Some(Node { mode: Mode(mode).canonical(), id: input.id()? })),
        })
    };
    lineage.snapshots = input.list(|input, place| {
        let id = input.id()?;
        let tree = input.id()?;
        let time = i64::from_le_bytes(input.bytes.split_off(..8)?.try_into().ok()?);
        let permissions = varint::read(&mut input.bytes).ok()?.checked_sub(1);
        let parents =
            input.list(|input, _| place.checked_sub(input.number().filter(|&n| n > 0)?))?;
        let scope = input.text()?.to_vec();
        let marks = Marks::parse(input.text()?, hash).map(Into::into);
        let changes = match input.number()? {
            0 => Changes::Unknown,
            1 => Changes::TooMany,
            _ => Changes::Listed(input.list(change)?),
        };
        Some(Snapshot {
            parents,
            scope,
            marks,
            permissions,
            changes,
            ..Snapshot::new(id, tree, time)
        })
    })?;
    (input.bytes.is_empty() && known == names.len()).then_some(lineage)
}

struct Input<'a> {
    bytes: &'a [u8],
    hash: HashKind,
}

impl<'a> Input<'a> {
    fn number(&mut self) -> Option<usize> {
        varint::read(&mut self.bytes).ok()?.try_into().ok()
    }

    fn id(&mut self) -> Option<ObjectId> {
        self.bytes.split_off(..self.hash.id_len()).map(ObjectId::new)
    }

    fn text(&mut self) -> Option<&'a [u8]> {
        let len = self.number()?;
        self.bytes.split_off(..len)
    }

    /// Each item takes at least a byte, so a false count runs out of input.
    fn list<T>(&mut self, item: impl Fn(&mut Self, usize) -> Option<T>) -> Option<Vec<T>> {
        let count = self.number()?;
        let mut items = Vec::with_capacity(count.min(MOST_LISTED));
        for at in 0..count {
            items.push(item(self, at)?);
        }
        Some(items)
    }
}
