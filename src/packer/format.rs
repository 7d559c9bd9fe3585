//! Records in the config which kind of pack a store uses, in a way that makes Git refuse a dense
//! store.
//!
//! The choice is the key `extensions.storePacks`, and Git refuses a repository with an extension
//! that it does not know. The key is made durable before a dense pack is installed, and is removed
//! only after the last one has gone. So Git never sees a store that looks complete but has objects
//! that it cannot read.
//!
//! `extensions.storeFeatures` does the same for our own first release, which would ignore a pack
//! that needs a feature. It is set once there is such a pack.

use std::path::Path;

use crate::disk;
use crate::error::{Error, Result};
pub use crate::odb::PackFormat;
use crate::odb::Repository;
use crate::odb::config::Config;
use crate::odb::dense::{self, PACK_EXTENSION};
use crate::printable::Printable;

const KEY: &str = "extensions.storepacks";
const FEATURES_KEY: &str = "extensions.storefeatures";

/// Extensions that Git honours in a repository of version 0.
const VERSION_0_EXTENSIONS: [&str; 4] =
    ["noop", "partialclone", "preciousobjects", "worktreeconfig"];

/// The format that the config names now. Another process may have changed it since the repository
/// was opened.
pub(crate) fn remembered(repository: &Repository) -> Result<PackFormat> {
    let path = repository.dir.join("config");
    match Config::read(&path)?.0.get(KEY) {
        None => Ok(PackFormat::Git),
        Some("dense") => Ok(PackFormat::Dense),
        Some("max") => Ok(PackFormat::Max),
        Some(other) => Err(Error::unsupported(&path, format!("it names the pack format {other}"))),
    }
}

/// Refuses a dense format in a repository that is not ours.
pub(super) fn check_allowed(repository: &Repository, format: PackFormat) -> Result<()> {
    if format == PackFormat::Git || repository.ours {
        return Ok(());
    }
    let dir = Printable::path(&repository.dir);
    let cause = format!("{dir} is a Git repository, not a store, and Git cannot read dense packs");
    Err(Error::refused(
        cause,
        "`git push --mirror store::FOLDER` makes a dense store of it, which Git can clone and push to",
    ))
}

/// Durably makes `format` the store's choice. The caller must hold the lock for packing.
///
/// Call it before installing a dense pack, and again afterwards, when the pack's features are
/// known. With [`PackFormat::Git`] it fails while any dense pack is left.
pub(crate) fn remember(repository: &Repository, format: PackFormat) -> Result<()> {
    check_allowed(repository, format)?;
    let (path, packs) = (repository.dir.join("config"), repository.dir.join("objects/pack"));
    let dense = with_extension(&packs, PACK_EXTENSION)?;
    let has_features =
        format != PackFormat::Git && dense.iter().any(|pack| dense::has_features(pack));
    let is_marked = Config::read(&path)?.0.get(FEATURES_KEY).is_some();
    if remembered(repository)? == format && is_marked == has_features {
        // An earlier run may have written the config and died before it synced.
        return format.coder().map_or(Ok(()), |_| repository.disk.sync_dir(&repository.dir));
    }
    if format == PackFormat::Git {
        if let Some(left) = dense.first() {
            let cause = format!("the dense pack {} could not be converted", Printable::path(left));
            return Err(Error::in_the_way(cause, "remove its .keep file, or run `store verify`"));
        }
        // An earlier run may have deleted the last dense pack and died before it synced. A power
        // cut must not bring that pack back once Git accepts the store.
        repository.disk.create_dirs(&packs).and_then(|()| repository.disk.sync_dir(&packs))?;
    }
    let _lock = repository.lock_for_writing()?;
    let (config, text) = Config::read(&path)?;
    let mark = |text: Vec<u8>| {
        Config::edit(&text, "extensions", "storeFeatures", has_features.then_some("true"))
    };
    let edited =
        edit(&text, &config, format).and_then(mark).ok_or_else(|| Config::not_editable(&path))?;
    repository.disk.write(&path, &edited)
}

fn with_extension(dir: &Path, extension: &str) -> Result<Vec<std::path::PathBuf>> {
    let paths = disk::list(dir)?.into_iter().map(|name| dir.join(name));
    Ok(paths.filter(|path| path.extension().is_some_and(|own| own == extension)).collect())
}

/// The text of a config with the format version and `extensions.storePacks` set for `format`.
/// Returns `None` if that cannot be done without changing another setting.
pub(crate) fn edit(text: &[u8], config: &Config, format: PackFormat) -> Option<Vec<u8>> {
    let needs_version_1 = format != PackFormat::Git
        || config.keys("extensions").any(|name| {
            !["storepacks", "storefeatures"].contains(&name)
                && !VERSION_0_EXTENSIONS.contains(&name)
        });
    let version = if needs_version_1 { "1" } else { "0" };
    let text = Config::edit(text, "core", "repositoryformatversion", Some(version))?;
    Config::edit(&text, "extensions", "storePacks", format.coder().map(|_| format.as_str()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edited(text: &str, format: PackFormat) -> Option<String> {
        let edited = edit(text.as_bytes(), &Config::parse(text.as_bytes()).unwrap(), format)?;
        Some(String::from_utf8(edited).unwrap())
    }

    #[test]
    fn switching_there_and_back_leaves_the_text_as_it_was() {
        for (version, extension) in [(0, "preciousObjects = true"), (1, "objectFormat = sha256")] {
            let text = format!(
                "# mine\n[core]\n\trepositoryformatversion = {version}\n[Extensions]\n\t{extension}\n"
            );
            let dense = edited(&text, PackFormat::Dense).unwrap();
            assert!(dense.contains("version = 1\n[Extensions]\n\tstorePacks = dense\n"), "{dense}");
            let max = edited(&dense, PackFormat::Max).unwrap();
            assert_eq!(edited(&max, PackFormat::Git).unwrap(), text);
        }
    }

    #[test]
    fn a_setting_that_cannot_be_changed_alone_is_not_changed() {
        assert_eq!(edited("[extensions] storePacks = dense\n", PackFormat::Git), None);
    }
}
