//! A bucket shared by any number of machines, each with a store and a cache of its own.

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::odb::Sink;
use crate::progress::Stage;
use crate::remote::Remote;
use crate::remote::address::Address;
use crate::remote::bucket::{self, Bucket, FileInfo, FileStart, Version};
use crate::remote::client::Client;
use crate::remote::manifest::{MANIFEST, Manifest};
use crate::{AddOptions, HashKind, PackOptions, RemoteOptions, Store, VerifyOptions};

/// What becomes of one request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Served,
    /// It fails before it has any effect.
    Dropped,
    /// It has its effect, and then fails.
    Unanswered,
    /// A conditional write has its effect, and is then reported as a conflict.
    Retried,
    /// A conditional write is made whatever its condition.
    Unconditional,
}

/// Decides the fate of a request, given its kind and its key.
type Watcher = dyn Fn(&str, &str) -> Fate + Send + Sync;

struct Watched(Arc<dyn Bucket>, Box<Watcher>);

impl Watched {
    fn serve<T>(
        &self,
        kind: &str,
        key: &str,
        request: impl FnOnce(Fate) -> Result<T>,
    ) -> Result<T> {
        let failure = || Error::refused(format!("the test failed a {kind} of {key}"), "");
        match self.1(kind, key) {
            Fate::Dropped => Err(failure()),
            Fate::Unanswered => request(Fate::Served).and(Err(failure())),
            fate => request(fate),
        }
    }
}

impl Bucket for Watched {
    fn server(&self) -> &str {
        ""
    }

    fn read(&self, key: &str, limit: u64) -> Result<Option<(Vec<u8>, Version)>> {
        self.serve("read", key, |_| self.0.read(key, limit))
    }

    fn read_range(&self, key: &str, range: Range<u64>, sink: &mut Sink<'_>) -> Result<()> {
        self.serve("range", key, |_| self.0.read_range(key, range, sink))
    }

    fn read_start(&self, key: &str, len: u64) -> Result<Option<FileStart>> {
        self.serve("range", key, |_| self.0.read_start(key, len))
    }

    fn size(&self, key: &str) -> Result<Option<u64>> {
        self.serve("size", key, |_| self.0.size(key))
    }

    fn write(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()> {
        self.serve("write", key, |_| self.0.write(key, bytes, stage))
    }

    fn write_if(&self, key: &str, bytes: &[u8], expected: Option<&Version>) -> Result<bool> {
        self.serve("swap", key, |fate| match fate {
            Fate::Unconditional => {
                let current = self.0.read(key, u64::MAX)?.map(|(_, version)| version);
                self.0.write_if(key, bytes, current.as_ref())
            }
            _ => Ok(self.0.write_if(key, bytes, expected)? && fate != Fate::Retried),
        })
    }

    fn list(&self, folder: &str) -> Result<Vec<FileInfo>> {
        self.serve("list", folder, |_| self.0.list(folder))
    }

    fn delete(&self, key: &str) -> Result<()> {
        self.serve("delete", key, |_| self.0.delete(key))
    }
}

#[derive(Clone)]
pub(super) struct Rig {
    pub bucket: Arc<dyn Bucket>,
    dir: Arc<tempfile::TempDir>,
    options: RemoteOptions,
}

impl Rig {
    /// The in-memory store of `object_store` where that is built in, and otherwise a folder.
    pub(super) fn new() -> Rig {
        #[cfg(feature = "s3")]
        {
            use bucket::s3::{ErrorContext, S3Bucket};
            let memory = Arc::new(object_store::memory::InMemory::new());
            let errors = ErrorContext::new("s3://rig".into(), String::new());
            let bucket = Arc::new(S3Bucket::new(memory, "a/b", errors, Duration::ZERO).unwrap());
            Rig { bucket, ..Rig::in_folder() }
        }
        #[cfg(not(feature = "s3"))]
        Rig::in_folder()
    }

    pub(super) fn in_folder() -> Rig {
        let dir = Arc::new(tempfile::tempdir().unwrap());
        let address = Address::Folder(dir.path().join("bucket"));
        let options = RemoteOptions { grace: Duration::ZERO, ..RemoteOptions::default() };
        Rig { bucket: bucket::open(&address, &options).unwrap(), dir, options }
    }

    #[cfg(feature = "encryption")]
    pub(super) fn encrypted(mut self) -> Rig {
        (self.options.encrypt, self.options.password) = (true, Some(crate::Password::new("rig")));
        self
    }

    /// Starts the bucket in the oldest format, which has no thin packs.
    pub(super) fn of_version_1(self) -> Rig {
        let manifest = Manifest { version: 1, ..Manifest::empty(HashKind::Sha1, None) };
        assert!(self.bucket.write_if(MANIFEST, &manifest.to_bytes(), None).unwrap());
        self
    }

    /// The bucket as a new machine sees it. Packing there deletes at once.
    pub(super) fn remote(&self) -> Remote {
        self.watched(|_, _| Fate::Served)
    }

    pub(super) fn watched(
        &self,
        watcher: impl Fn(&str, &str) -> Fate + Send + Sync + 'static,
    ) -> Remote {
        let bucket = Arc::new(Watched(Arc::clone(&self.bucket), Box::new(watcher)));
        let options = RemoteOptions { cache_dir: Some(self.new_path()), ..self.options.clone() };
        Remote(Arc::new(Client::new(bucket, "s3://rig".into(), &options).unwrap()))
    }

    /// Runs `interruption` once, just before the first request of a kind for a key with this ending.
    pub(super) fn interrupted(
        &self,
        (kind, ending): (&'static str, &'static str),
        interruption: impl Fn(&Rig) + Send + Sync + 'static,
    ) -> Remote {
        let (rig, once) = (self.clone(), std::sync::Once::new());
        self.watched(move |request, key| {
            if request == kind && key.ends_with(ending) {
                once.call_once(|| interruption(&rig));
            }
            Fate::Served
        })
    }

    /// A new store with these files, each holding its own name.
    pub(super) fn store(&self, names: &[&str]) -> Store {
        let store = Store::open_or_create(self.new_path()).unwrap();
        names.iter().for_each(|name| add(&store, name, name));
        store
    }

    /// Pushes a new store with these files.
    pub(super) fn push(&self, names: &[&str]) {
        self.store(names).push(&self.remote(), &options()).unwrap();
    }

    /// Checks the bucket, and gives the names in its newest snapshot.
    pub(super) fn names(&self) -> BTreeSet<String> {
        sound_names(&Store::open_remote(&self.remote()).unwrap())
    }

    fn new_path(&self) -> PathBuf {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        self.dir.path().join(NEXT.fetch_add(1, Ordering::Relaxed).to_string())
    }
}

pub(super) fn options() -> PackOptions {
    PackOptions { effort: 1, threads: 1, ..PackOptions::default() }
}

pub(super) fn add(store: &Store, name: &str, content: &str) {
    let options = AddOptions { no_sync: true, ..AddOptions::default() };
    store.add_reader(name, content.as_bytes(), &options).unwrap();
}

/// Forgets all but the newest version of a file.
pub(super) fn forget(store: &Store, name: &str) {
    let keep = crate::Retention { last: 1, ..Default::default() };
    store.forget(&[name], &crate::ForgetOptions { keep, ..Default::default() }).unwrap();
}

/// Verifies a store, and gives the names in its newest snapshot.
pub(super) fn sound_names(store: &Store) -> BTreeSet<String> {
    let problems = store.verify(&VerifyOptions::default()).unwrap().problems;
    assert!(problems.is_empty(), "{problems:?}");
    store
        .list("")
        .unwrap()
        .into_iter()
        .map(|entry| String::from_utf8(entry.name).unwrap())
        .collect()
}

pub(super) fn set(names: &[&str]) -> BTreeSet<String> {
    names.iter().map(|&name| name.to_owned()).collect()
}
