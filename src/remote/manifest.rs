//! The manifest: the one file of a remote that changes. It lists packs and refs.
//!
//! So that it stays small, its entries move from time to time into a *page*, which
//! never changes and may build on an earlier page. `docs/formats/bucket.md` has the rules.
//!
//! ```text
//! manifest = "store-manifest 1|2|3|4", "hash sha1|sha256", "generation N", "floor N",
//!            ("salt SHA256")?, ("parity PERCENT")?, layer, "check SHA256"    each is a line
//! layer    = ("page NAME")?, entry*                 a page is a layer alone
//! entry    = "pack NAME git|dense|max BYTES INDEX_BYTES TABLE_BYTES"
//!          | "thin NAME BYTES FRONT_BYTES" | "large NAME BYTES TAIL_BYTES"
//!          | "retired NAME SECONDS" | "ref ID REF" | "head REF" | "forced N"
//! NAME     = hash in hex, "-", generation
//! ```

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;
use std::str::FromStr;

use bstr::ByteSlice;

use crate::codec::features::{LARGE, OF_OLD_BUCKETS};
use crate::codec::parity::Share;
use crate::error::{Error, Result};
use crate::history::refs::{self, RefMap};
use crate::history::removal::{LEDGER, is_history};
use crate::object::{HashKind, ObjectId};
use crate::odb::{Pack, PackFormat, large, parity, thin};
use crate::packer::PackOptions;

pub(super) const MANIFEST: &str = "manifest";
pub(super) const MAGIC: &str = "store-manifest";

/// The versions of the format that first had removals, and thin packs. A release refuses a version
/// that it does not know.
pub(super) const WITH_REMOVALS: u64 = 2;
pub(super) const WITH_THIN_PACKS: u64 = 3;
/// The version that first had removals of single statements. It has thin packs too, and its packs
/// may have any feature.
pub(super) const WITH_STATEMENTS: u64 = 4;
pub(super) const VERSION: u64 = WITH_STATEMENTS;

/// A ref that only buckets have. It names the ledger of removals as it was when removed objects
/// were last dropped.
pub(super) const RECLAIMED: &[u8] = b"refs/store/reclaimed";

/// The bound on every number, so that sums of them cannot overflow: 256 TiB as a size.
const MAX_NUMBER: u64 = 1 << 48;

pub(super) const PACKS: &str = "packs";
pub(super) const PAGES: &str = "pages";
pub(super) const JOURNAL: &str = "journal";

/// What a pack or a page is called. It can be spelled only in digits, so it stays in its folder.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Name {
    /// The manifest's generation when the file was written. It keeps the name of a deleted file
    /// from ever being used again.
    pub generation: u64,
    pub hash: ObjectId,
}

impl Name {
    fn parse(text: &[u8], hash: HashKind) -> Option<Name> {
        let (hex, generation) = text.split_once_str("-")?;
        let name = Name { hash: ObjectId::from_hex(hex, hash)?, generation: number(generation)? };
        (name.to_string().as_bytes() == text).then_some(name)
    }

    /// The name of the pack or page that a file of the bucket belongs to.
    pub(super) fn of_file(file: &str, hash: HashKind) -> Option<Name> {
        match file.strip_prefix("page-") {
            Some(name) => Name::parse(name.as_bytes(), HashKind::Sha256),
            None => Name::parse(file.strip_prefix("pack-")?.split_once('.')?.0.as_bytes(), hash),
        }
    }

    pub(super) fn parity_key(self) -> String {
        format!("{PACKS}/pack-{self}.{}", parity::EXTENSION)
    }

    pub(super) fn page_key(self) -> String {
        format!("{PAGES}/page-{self}")
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.hash, self.generation)
    }
}

/// The files of a pack. A thin one has only the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Part {
    Pack,
    Index,
    Table,
}

impl Part {
    pub(super) const ALL: [Part; 3] = [Part::Pack, Part::Index, Part::Table];
}

/// A pack as the manifest knows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Listed {
    pub name: Name,
    pub format: PackFormat,
    /// Bytes in each [`Part`].
    pub sizes: [u64; 3],
    /// For a thin pack, how many bytes at its start every reader needs. A large pack counts as
    /// a thin one in the dense `format`, and has those bytes at its end.
    pub thin_front: Option<u64>,
}

impl Listed {
    pub(super) fn thin(name: Name, size: u64, front: u64) -> Listed {
        Listed { name, format: PackFormat::Git, sizes: [size, 0, 0], thin_front: Some(front) }
    }

    pub(super) fn large(name: Name, size: u64, tail: u64) -> Listed {
        Listed { format: PackFormat::Dense, ..Listed::thin(name, size, tail) }
    }

    /// What the name of a file tells of its pack. The two dense formats are not told apart, and
    /// a table is taken to be that of a Git pack.
    pub(super) fn of_file(file: &str, hash: HashKind) -> Option<(Listed, Part)> {
        let name = Name::of_file(file, hash)?;
        let full = |format| Listed { name, format, sizes: [0; 3], thin_front: None };
        let kinds = [
            full(PackFormat::Git),
            full(PackFormat::Dense),
            Listed::thin(name, 0, 0),
            Listed::large(name, 0, 0),
        ];
        let mut parts =
            kinds.into_iter().flat_map(|it| it.parts().iter().map(move |&part| (it, part)));
        parts.find(|(pack, part)| pack.key(*part) == format!("{PACKS}/{file}"))
    }

    pub(super) fn is_large(&self) -> bool {
        self.is_thin() && self.format == PackFormat::Dense
    }

    /// Whether it is a single file, whose deltas may have their bases in other packs.
    pub(super) fn is_thin(&self) -> bool {
        self.thin_front.is_some()
    }

    pub(super) fn parts(&self) -> &'static [Part] {
        if self.is_thin() { &[Part::Pack] } else { &Part::ALL }
    }

    pub(super) fn key(&self, part: Part) -> String {
        let [pack, index] = self.format.extensions();
        let pack = match self.is_thin() {
            true if self.is_large() => large::EXTENSION,
            true => thin::EXTENSION,
            false => pack,
        };
        format!("{PACKS}/pack-{}.{}", self.name, [pack, index, "table"][part as usize])
    }

    pub(super) fn parity_key(&self) -> String {
        self.name.parity_key()
    }

    pub(super) fn size(&self, part: Part) -> u64 {
        self.sizes[part as usize]
    }

    pub(super) fn stored_bytes(&self) -> u64 {
        self.sizes.iter().sum()
    }
}

/// Packs and refs: those of one layer, or of all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Entries {
    pub packs: BTreeMap<Name, Listed>,
    /// Packs that have been replaced, and when.
    pub retired: BTreeMap<Name, u64>,
    pub refs: RefMap,
    /// The branch that `HEAD` names, once Git has pushed.
    pub head: Option<Vec<u8>>,
    /// The generation at which Git last deleted a ref or moved one back or aside, or else 0. What
    /// the pages up to then say of refs no longer counts.
    pub forced: u64,
}

impl Entries {
    /// Adds the entries of a later layer, whose refs take the place of ours.
    pub(super) fn extend(&mut self, later: Entries) {
        self.packs.extend(later.packs);
        self.retired.extend(later.retired);
        self.refs.extend(later.refs);
        self.head = later.head.or(self.head.take());
        self.forced = self.forced.max(later.forced);
    }

    /// The branch that `HEAD` names.
    pub(super) fn head(&self) -> &[u8] {
        self.head.as_deref().unwrap_or(refs::MAIN)
    }

    /// Whether they have what only a push by Git makes, and older releases would not read.
    pub(super) fn are_from_git(&self) -> bool {
        let is_other = |name: &Vec<u8>| !is_shared_ref(name) && name != RECLAIMED;
        self.head.is_some() || self.forced > 0 || self.refs.keys().any(is_other)
    }
}

/// Entries on top of those of a page.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Layer {
    pub page: Option<Name>,
    pub entries: Entries,
}

impl Layer {
    /// Parses a page, which is the file at `path`.
    pub(super) fn of_page(path: &Path, text: &[u8], hash: HashKind) -> Result<Layer> {
        Layer::parse(path, text.lines(), hash)
    }

    /// The lines that still parse, of a page or a manifest that may be damaged.
    pub(super) fn salvage(text: &[u8], hash: HashKind) -> Layer {
        let mut layer = Layer::default();
        for line in text.lines() {
            layer.parse_line(line, hash);
        }
        layer
    }

    fn parse<'a>(
        path: &Path,
        lines: impl Iterator<Item = &'a [u8]>,
        hash: HashKind,
    ) -> Result<Layer> {
        let mut layer = Layer::default();
        for line in lines {
            layer.parse_line(line, hash).ok_or_else(|| malformed(path, line))?;
        }
        Ok(layer)
    }

    fn parse_line(&mut self, line: &[u8], hash: HashKind) -> Option<()> {
        let Entries { packs, retired, refs, head, forced } = &mut self.entries;
        let is_new = match line.splitn_str(7, " ").collect::<Vec<_>>()[..] {
            [b"page", name] => self.page.replace(Name::parse(name, HashKind::Sha256)?).is_none(),
            [b"pack", name, format, pack, index, table] => {
                let (name, format) = (Name::parse(name, hash)?, PackFormat::parse(format)?);
                let size = |text| number(text).filter(|&size| size > hash.id_len() as u64);
                let sizes = [size(pack)?, size(index)?, size(table)?];
                packs.insert(name, Listed { name, format, sizes, thin_front: None }).is_none()
            }
            [kind @ (b"thin" | b"large"), name, size, front] => {
                let (name, size) = (Name::parse(name, hash)?, number(size).filter(|&it| it > 0)?);
                let listed = if kind == b"thin" { Listed::thin } else { Listed::large };
                packs.insert(name, listed(name, size, number(front)?)).is_none()
            }
            [b"retired", name, time] => {
                retired.insert(Name::parse(name, hash)?, number(time)?).is_none()
            }
            [b"ref", id, name] if is_listable_ref(name) => {
                refs.insert(name.to_vec(), ObjectId::from_hex(id, hash)?).is_none()
            }
            [b"head", name] if name.starts_with(b"refs/heads/") && is_listable_ref(name) => {
                head.replace(name.to_vec()).is_none()
            }
            [b"forced", generation] => std::mem::replace(forced, number(generation)?) == 0,
            _ => false,
        };
        is_new.then_some(())
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let mut text = self.page.map(|page| format!("page {page}\n")).unwrap_or_default();
        for listed in self.entries.packs.values() {
            let Listed { name, format, sizes: [pack, index, table], thin_front } = listed;
            text += &match thin_front {
                Some(tail) if listed.is_large() => format!("large {name} {pack} {tail}\n"),
                Some(front) => format!("thin {name} {pack} {front}\n"),
                None => format!("pack {name} {format} {pack} {index} {table}\n"),
            };
        }
        for (name, time) in &self.entries.retired {
            text += &format!("retired {name} {time}\n");
        }
        if self.entries.forced > 0 {
            text += &format!("forced {}\n", self.entries.forced);
        }
        let mut bytes = text.into_bytes();
        bytes.extend(
            self.entries.head.iter().flat_map(|name| [b"head ", &name[..], b"\n"].concat()),
        );
        for (name, id) in &self.entries.refs {
            bytes.extend([format!("ref {id} ").as_bytes(), name, b"\n"].concat());
        }
        bytes
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Manifest {
    pub version: u64,
    pub hash: HashKind,
    /// Counts the writes of the manifest, so that no two have the same content.
    pub generation: u64,
    /// No pack of an earlier generation may be added: its files may have been deleted.
    pub floor: u64,
    /// Set if the names of files are [keyed](super::naming), as they are under encryption.
    pub salt: Option<ObjectId>,
    /// The share of parity that packs get, if the user has chosen one.
    pub parity: Option<Share>,
    pub top: Layer,
}

impl Manifest {
    pub(super) fn empty(hash: HashKind, salt: Option<ObjectId>) -> Manifest {
        Manifest {
            version: VERSION,
            hash,
            generation: 1,
            floor: 1,
            salt,
            parity: None,
            top: Layer::default(),
        }
    }

    /// Whether a push sends deltas against what the bucket has, and keeps the bucket in shape.
    pub(super) fn takes_thin_packs(&self) -> bool {
        self.version >= WITH_THIN_PACKS
    }

    /// Whether older releases can still use the bucket, at some cost in size.
    pub(super) fn awaits_upgrade(&self) -> bool {
        self.version < VERSION
    }

    /// The feature bits that a new pack may have, so that whoever reads this version can read it.
    pub(super) fn features(&self) -> u32 {
        if self.awaits_upgrade() { OF_OLD_BUCKETS } else { u32::MAX }
    }

    /// Whether a pack on this machine has only those features.
    pub(super) fn allows(&self, pack: &dyn Pack) -> bool {
        let of_thin = pack.as_thin().map_or(0, |thin| thin.file.head.features);
        (of_thin
            | pack.as_large().map_or(0, |_| LARGE)
            | pack.as_dense().map_or(0, |dense| dense.features()))
            & !self.features()
            == 0
    }

    /// The `options` with which to make a pack for this bucket.
    pub(super) fn restrict(&self, options: &PackOptions) -> PackOptions {
        PackOptions { features: options.features & self.features(), ..options.clone() }
    }

    /// The version that a manifest claims, damaged or not.
    pub(super) fn version_of(text: &[u8]) -> Option<u64> {
        field(text.lines().next()?, MAGIC).and_then(number)
    }

    /// Parses the file at `path`.
    pub(super) fn parse(path: &Path, text: &[u8]) -> Result<Manifest> {
        let version = match Manifest::version_of(text) {
            Some(version @ 1..=VERSION) => version,
            Some(version) if version > VERSION => {
                let cause =
                    format!("it is of version {version}, and this one reads up to {VERSION}");
                return Err(Error::unsupported(path, cause));
            }
            _ => return Err(Error::damaged(path, "it is not the manifest of a store")),
        };
        let body = &text[..text.len().saturating_sub(check_line(b"").len())];
        if text[body.len()..] != *check_line(body).as_bytes() {
            return Err(Error::damaged(path, "its checksum does not match"));
        }
        let mut lines = body.lines().skip(1).peekable();
        let mut next = |key| {
            let line = lines.next().unwrap_or_default();
            field(line, key).ok_or_else(|| malformed(path, line))
        };
        let named = next("hash")?;
        let hash = [HashKind::Sha1, HashKind::Sha256]
            .into_iter()
            .find(|&hash| hash_name(hash).as_bytes() == named);
        let hash = hash.ok_or_else(|| Error::unsupported(path, "it uses an unknown hash"))?;
        let (generation, floor) = (number(next("generation")?), number(next("floor")?));
        let counts = generation.zip(floor).filter(|(generation, floor)| floor <= generation);
        let (generation, floor) =
            counts.ok_or_else(|| Error::damaged(path, "its generation is out of range"))?;
        let salt_in = |line: &[u8]| ObjectId::from_hex(field(line, "salt")?, HashKind::Sha256);
        let salt = lines.next_if(|line| salt_in(line).is_some()).and_then(salt_in);
        let share_in = |line: &[u8]| Share::parse(field(line, "parity")?);
        let parity = lines.next_if(|line| share_in(line).is_some()).and_then(share_in);
        let top = Layer::parse(path, lines, hash)?;
        Ok(Manifest { version, hash, generation, floor, salt, parity, top })
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        let Manifest { version, hash, generation, floor, salt, parity, top } = self;
        let (hash, salt) = (hash_name(*hash), salt.map(|salt| format!("salt {salt}\n")));
        let head =
            format!("{MAGIC} {version}\nhash {hash}\ngeneration {generation}\nfloor {floor}\n");
        let parity = parity.map(|share| format!("parity {}\n", share.percent()));
        let head = head + &salt.unwrap_or_default() + &parity.unwrap_or_default();
        let body = [head.into_bytes(), top.to_bytes()].concat();
        [&body, check_line(&body).as_bytes()].concat()
    }
}

/// The key of the parity of the pack whose key is `pack`.
pub(super) fn parity_key(pack: &str) -> String {
    format!("{}.{}", pack.rsplit_once('.').map_or(pack, |(stem, _)| stem), parity::EXTENSION)
}

/// Whether a ref is one that travels: the ledger, or a branch or a tag whose name stays inside `refs/`.
pub(super) fn is_shared_ref(name: &[u8]) -> bool {
    (name.starts_with(b"refs/heads/") || name.starts_with(b"refs/tags/") || name == LEDGER)
        && is_listable_ref(name)
}

/// Whether a bucket can have such a ref. A replacement would change what Git shows of other commits.
fn is_listable_ref(name: &[u8]) -> bool {
    (is_history(name) || name == LEDGER || name == RECLAIMED)
        && name.len() <= refs::MAX_NAME
        && refs::is_valid_name(name)
}

pub(crate) fn hash_name(hash: HashKind) -> &'static str {
    match hash {
        HashKind::Sha1 => "sha1",
        HashKind::Sha256 => "sha256",
    }
}

pub(super) fn check_line(body: &[u8]) -> String {
    format!("check {}\n", HashKind::Sha256.checksum(body))
}

fn field<'a>(line: &'a [u8], key: &str) -> Option<&'a [u8]> {
    line.strip_prefix(key.as_bytes())?.strip_prefix(b" ")
}

fn number(text: &[u8]) -> Option<u64> {
    u64::from_str(text.to_str().ok()?).ok().filter(|&number| number < MAX_NUMBER)
}

fn malformed(path: &Path, line: &[u8]) -> Error {
    let line = crate::printable::Printable::text(line);
    Error::damaged(path, format!("the line `{line:.200}` is malformed"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: &str = "e69de29bb2d1d6434b8b29ae775ad8c2e48c5391";

    fn sealed(entries: &str) -> Vec<u8> {
        let body = format!("store-manifest 1\nhash sha1\ngeneration 7\nfloor 2\n{entries}");
        (body.clone() + &check_line(body.as_bytes())).into_bytes()
    }

    fn parse(text: &[u8]) -> Result<Manifest> {
        Manifest::parse(Path::new("manifest"), text)
    }

    #[test]
    fn a_manifest_comes_back_and_no_changed_or_missing_byte_passes() {
        let page = HashKind::Sha256.checksum(b"");
        let text = sealed(&format!(
            "salt {page}\nparity 5\npage {page}-5\npack {ID}-6 git 100 200 300\nthin {ID}-7 90 80\n\
             retired {ID}-3 99\nref {ID} refs/tags/é\n"
        ));
        assert_eq!(parse(&text).unwrap().to_bytes(), text);
        for at in 0..text.len() {
            let mut changed = text.clone();
            changed[at] ^= 2;
            assert!(parse(&changed).is_err() && parse(&text[..at]).is_err(), "byte {at}");
        }
    }

    #[test]
    fn names_that_could_leave_their_folder_are_refused() {
        for line in [
            format!("pack ../{ID}-1 git 100 100 100"),
            format!("pack {ID}-1/../.. git 100 100 100"),
            format!("pack {ID}-1 ../x 100 100 100"),
            format!("pack {ID}-1 git 18446744073709551615 100 100"),
            format!("ref {ID} refs/heads/../../config"),
            format!("ref {ID} refs/heads//etc/passwd"),
            format!("ref {ID} refs/heads/main.lock"),
            format!("ref {ID} refs/replace/{ID}"),
            format!("ref {ID} HEAD"),
            "page ../../x-1".to_owned(),
        ] {
            assert!(parse(&sealed(&format!("{line}\n"))).unwrap_err().is_damage(), "{line}");
        }
    }
}
