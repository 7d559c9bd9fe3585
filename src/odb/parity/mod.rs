//! Keeps a side file of [parity](crate::codec::parity) for each pack, and mends packs from it.
//!
//! A pack is opaque here: all that matters is that it ends with the hash of what comes before.
//! That hash is checked when parity is made, and again on whatever parity yields.

mod findings;
mod mend;
mod stand_in;

use std::io::BufWriter;
use std::path::{Path, PathBuf};

pub(crate) use self::findings::Findings;
pub(crate) use self::mend::{Examined, examine, mended_copy, restore};
pub(super) use self::stand_in::MendingRanges;
pub(crate) use self::stand_in::{Menders, resuming};
use super::Pack;
use super::config::Config;
use super::packs::is_pack;
use crate::codec::parity::{self, END_LEN, HEADER_LEN, Header, Parity, Share};
use crate::disk::{self, Access, Content, Disk, Suspect, TempFile};
use crate::error::{Error, Result};
use crate::object::HashKind;

pub(crate) const EXTENSION: &str = "parity";

/// The key in the config that holds the share, if the user has chosen one.
const KEY: &str = "store.parity";

fn is_gits(pack: &Path) -> bool {
    pack.extension().is_some_and(|ending| ending == "pack")
}

/// Where the parity of a pack is. Git warns of any file among its packs that it does not know, so
/// that of a pack in its format is in `objects/info`.
pub(crate) fn path_of(pack: &Path) -> PathBuf {
    let beside = pack.with_extension(EXTENSION);
    match beside.file_name().filter(|_| is_gits(pack)) {
        Some(name) => disk::parent(disk::parent(pack)).join("info").join(name),
        None => beside,
    }
}

pub(crate) fn is_parity(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending == EXTENSION)
}

/// Whether `pack` is on this machine and has parity.
pub(super) fn covers(pack: &dyn Pack) -> bool {
    pack.local_format().is_some() && path_of(pack.path()).exists()
}

/// Bytes in the parity of a pack on this machine.
pub(crate) fn size_for(pack: &Path) -> u64 {
    path_of(pack).metadata().map_or(0, |file| file.len())
}

/// Bytes in the parity of all these packs, wherever they are.
pub(crate) fn total(packs: &[std::sync::Arc<dyn Pack>]) -> Result<u64> {
    packs.iter().map(|pack| pack.parity_bytes()).sum()
}

/// The share that the user has chosen for the repository in `dir`, if any.
pub(crate) fn chosen(dir: &Path) -> Result<Option<Share>> {
    let (config, _) = Config::read(&dir.join("config"))?;
    let parse = |text: &str| {
        Share::parse(text.as_bytes()).ok_or_else(|| {
            let cause = format!("{KEY} is {text} in the config, and not a number from 0 to 100");
            Error::invalid(cause, "`store pack --parity 2` sets it")
        })
    };
    config.get(KEY).map(parse).transpose()
}

/// The share that a pack should have, given what is `chosen`. Without a choice there is none for
/// a pack in Git's format, and any parity that it has is left alone.
pub(crate) fn wanted(pack: &Path, chosen: Option<Share>) -> Option<Share> {
    chosen.or((!is_gits(pack)).then_some(Share::DEFAULT))
}

/// The state of a pack's parity.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Condition {
    Absent,
    /// It is damaged, or was made for other bytes than the pack has.
    Damaged,
    Fits(Share),
}

/// Compares a pack's parity with the pack's length and end. That takes a few small reads, unless
/// it is done `thoroughly`: then all of the parity is checked too.
pub(crate) fn condition(pack: &Path, thoroughly: bool) -> Result<Condition> {
    let mut file = match Suspect::open(&path_of(pack)) {
        Err(error) if error.is_absent_file() => return Ok(Condition::Absent),
        file => file?,
    };
    let bytes = file.load(0..if thoroughly { file.len } else { HEADER_LEN as u64 })?;
    let is_intact = !file.has_bad_sectors
        && (!thoroughly || Parity::parse(&bytes).is_some_and(|parity| parity.is_intact()));
    let mut pack = Suspect::open(pack)?;
    let end = pack.end(END_LEN)?;
    let fits = |header: &Header| header.is_of(pack.len, &end) && header.parity_len() == file.len;
    let header = Header::parse(&bytes).filter(|header| is_intact && fits(header));
    Ok(header.map_or(Condition::Damaged, |header| Condition::Fits(header.share)))
}

/// Parity in a temporary file.
pub(crate) struct PendingParity {
    disk: Disk,
    file: TempFile,
    /// Where it will be.
    path: PathBuf,
}

impl PendingParity {
    /// The parity that its repository wants for a new pack, which is in the temporary file `from`
    /// and will be installed at `pack`.
    pub(crate) fn for_new(
        disk: Disk,
        hash: HashKind,
        from: &Path,
        pack: &Path,
    ) -> Result<Option<Self>> {
        // A pack in a scratch folder is in no repository.
        let objects = disk::parent(disk::parent(pack));
        if !objects.ends_with("objects") {
            return Ok(None);
        }
        let share = wanted(pack, chosen(disk::parent(objects))?).filter(|&it| it != Share::NONE);
        // A pack in any other format has just been read back and hashed by whoever made it.
        let make = |share| {
            let bytes = if is_gits(pack) { load_checked(from, hash)? } else { disk::load(from)? };
            PendingParity::of(disk, &bytes, pack, share)
        };
        share.map(make).transpose()
    }

    /// Makes the parity of the pack at `pack`. Fails if that is damaged.
    pub(crate) fn new(disk: Disk, hash: HashKind, pack: &Path, share: Share) -> Result<Self> {
        PendingParity::of(disk, &load_checked(pack, hash)?, pack, share)
    }

    fn of(disk: Disk, bytes: &[u8], pack: &Path, share: Share) -> Result<Self> {
        let path = path_of(pack);
        disk.create_dirs(disk::parent(&path))?;
        let mut file = BufWriter::new(disk.temp_file(disk::parent(&path), Access::ReadOnly)?);
        let written = parity::write(bytes, share, &mut file);
        let file = written.and_then(|()| file.into_inner().map_err(|error| error.into_error()));
        Ok(PendingParity { disk, file: file.map_err(Error::io("write", &path))?, path })
    }

    /// Puts it in place, durably. Do so after its pack, or it may be taken for a stray.
    pub(crate) fn install(self) -> Result<()> {
        self.file.persist(&self.path)?;
        self.disk.sync_dir(disk::parent(&self.path))
    }
}

fn load_checked(pack: &Path, hash: HashKind) -> Result<Content> {
    let bytes = Some(disk::load(pack)?).filter(|bytes| hash.trailer_matches(bytes));
    bytes.ok_or_else(|| Error::damaged(pack, "its checksum does not match"))
}

/// Deletes the parity whose pack has gone. Git and older releases know nothing of parity, and
/// leave it behind. It must not stay, since it may give away part of what was purged.
pub(crate) fn clear_strays(disk: Disk, objects: &Path) -> Result<()> {
    let dirs = [objects.join("pack"), objects.join("info")];
    // The parity is listed first. It is installed after its pack, which is then sure to be seen.
    let mut strays = Vec::new();
    for dir in &dirs {
        strays
            .extend(disk::list(dir)?.iter().map(|name| dir.join(name)).filter(|it| is_parity(it)));
    }
    if strays.is_empty() {
        return Ok(());
    }
    let packs = disk::list(&dirs[0])?.into_iter().map(|name| dirs[0].join(name));
    let needed: foldhash::HashSet<_> =
        packs.filter(|path| is_pack(path)).map(|pack| path_of(&pack)).collect();
    strays.iter().filter(|it| !needed.contains(*it)).try_for_each(|it| disk.remove(it).map(drop))
}
