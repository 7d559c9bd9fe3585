//! The way in to the private parsers for the targets in `fuzz/`, and inputs to start them from.
//!
//! In a build for fuzzing, Adler-32 and the CRCs of dense packs are not compared.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use crate::codec::deflate::{Compressor, Decompressor, Level};
use crate::codec::delta;
use crate::codec::mixing::{self, Model};
pub use crate::codec::numbers::fuzzing::numbers;
pub use crate::codec::parity::fuzzing::parity;
pub use crate::codec::transform::fuzzing::{bzip2, corrections, postgres, sqlite, transform};
use crate::codec::transform::fuzzing::{
    bzip2_seeds, corrections_seeds, transform_seeds, window_seeds,
};
pub use crate::codec::transform::zstd::fuzzing::zstd;
pub use crate::compare::fuzzing::{data, dump, notebook, office, parquet, pdf, search, tar};
use crate::disk::{Content, Disk};
pub use crate::history::fuzzing::history;
use crate::object::commit::{self, Commit};
use crate::object::tree::Entries;
use crate::object::{HashKind, Header, Kind};
use crate::odb::config::Config;
use crate::odb::dense::{DensePack, fuzzing as streams};
use crate::odb::gitpack::entry::Form;
use crate::odb::gitpack::index::Index;
use crate::odb::gitpack::{self, GitPack, PackWriter};
pub use crate::odb::large::fuzzing::large;
use crate::odb::thin::{Bases, Head};
use crate::odb::{Cache, Pack};
pub use crate::remote::fuzzing::manifest;
use crate::remote::known::Known;
pub use crate::store::git_remote::fuzzing::git_remote;
use crate::worktree::origins::Origins;
use crate::worktree::tracked::Tracked;
use crate::{AddOptions, PackFormat, PackOptions, Store};

const HASH: HashKind = HashKind::Sha1;

/// Largest object that is read. Larger ones are allowed, and would only slow the search.
const LARGEST: u64 = 1 << 20;

/// A Git pack less its checksum. If an index can be made, every object must hash to its id.
pub fn pack(input: &[u8]) {
    let (path, pack) =
        (&std::env::temp_dir().join("x"), [input, HASH.checksum(input).as_bytes()].concat());
    if let Ok(index) = gitpack::build_index(path, &pack, HASH) {
        let index = Index::parse(path, Content::Heap(index), HASH).unwrap();
        read_all(&GitPack::new(path, Content::Heap(pack), index, HASH).unwrap(), true);
    }
}

/// The length of an index (2 bytes), the index, and its pack, of either format.
pub fn index(input: &[u8]) {
    let Some((len, rest)) = input.split_first_chunk() else { return };
    let Some((index, pack)) = rest.split_at_checked(u16::from_le_bytes(*len).into()) else {
        return;
    };
    let path = &std::env::temp_dir().join("x");
    let [index, pack] = [index, pack].map(|bytes| Content::Heap(bytes.to_vec()));
    if index.starts_with(b"DIDX") {
        DensePack::new(path, pack, index, HASH).iter().for_each(|pack| read_all(pack, false));
    } else if let Ok(index) = Index::parse(path, index, HASH) {
        GitPack::new(path, pack, index, HASH).iter().for_each(|pack| read_all(pack, false));
    }
}

/// A dense pack, or the streams of one. If an index can be made, every object must hash to its id.
pub fn dense(input: &[u8]) {
    let raw = input.starts_with(b"DPAK") && input.len() >= 32;
    let pack = if raw { input.to_vec() } else { streams::put_together(input, HASH) };
    if let Ok(pack) = streams::open_alone(&std::env::temp_dir().join("x"), pack, HASH) {
        read_all(&pack, true);
    }
}

/// A thin pack, with the full packs of the golden buckets for its bases. Its head must be written
/// back alike.
pub fn thin(input: &[u8]) {
    static FULL: OnceLock<Vec<Arc<dyn Pack>>> = OnceLock::new();
    let open = |path: PathBuf| GitPack::open(&path, &path.with_extension("idx"), HASH).unwrap();
    let all = || golden_packs("pack").into_iter().map(|it| Arc::new(open(it)) as _).collect();
    let full = FULL.get_or_init(all);
    let (path, bases) = (&std::env::temp_dir().join("x"), Bases::new(HASH, None));
    let content = Arc::new(Content::Heap(input.to_vec()));
    let Ok(pack) = crate::packer::thin::open(path, &content, Arc::clone(&bases)) else { return };
    let head = &pack.file.head;
    assert_eq!(Head::parse(path, &head.to_bytes().unwrap(), HASH).unwrap(), *head);
    bases.set(full.iter().cloned().chain([Arc::new(pack.clone()) as _]));
    read_all(&pack, false);
}

fn golden_packs(extension: &str) -> Vec<PathBuf> {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures");
    let list = |bucket: &str| fs::read_dir(fixtures.join(bucket).join("packs")).unwrap();
    let entries = ["bucket-thin", "bucket-transforms"].into_iter().flat_map(list);
    let paths = entries.map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|own| own == extension)).collect()
}

/// A tree, a commit, a tag or the header of a loose object. What parses must be written back alike.
pub fn object(input: &[u8]) {
    if let Some((header, len)) = Header::parse(input) {
        assert_eq!(header.encode(&mut [0; Header::MAX_LEN]), &input[..len]);
    }
    for hash in [HashKind::Sha1, HashKind::Sha256] {
        let _ = commit::tag_target(input, hash);
        if let Ok(commit) = Commit::parse(input, hash) {
            let expected = Commit { time: commit.time.max(0), ..commit.clone() };
            assert_eq!(Commit::parse(&commit.to_bytes(), hash), Ok(expected));
        }
        let entries: Vec<_> = Entries::new(input, hash).flatten().collect();
        let mut tree = Vec::new();
        entries.iter().for_each(|entry| entry.write_to(&mut tree));
        assert!(Entries::new(&tree, hash).eq(entries.iter().copied().map(Ok)));
        for pair in entries.windows(2) {
            assert_eq!(pair[0].order(&pair[1]), pair[1].order(&pair[0]).reverse());
        }
    }
}

/// A config. If its choice of packs can be edited, the result must parse.
pub fn config(input: &[u8]) {
    let Ok(config) = Config::parse(input) else { return };
    for format in [PackFormat::Git, PackFormat::Dense] {
        if let Some(edited) = crate::packer::format::edit(input, &config, format) {
            let chosen = Config::parse(&edited).unwrap().is_true("extensions.storepacks");
            assert_eq!(chosen, format == PackFormat::Dense);
        }
    }
}

/// A store's record of origins, removed objects, adds or a bucket, with its checksum unchecked, or
/// the header of a bundle. A record that parses must be written back alike.
pub fn origins(input: &[u8]) {
    crate::packer::Condemned::parse(input, HASH);
    if let Some(origins) = Origins::parse(input, HASH) {
        assert_eq!(Origins::parse(&origins.to_bytes(), HASH), Some(origins));
    }
    if let Some(tracked) = Tracked::parse(input) {
        assert_eq!(Tracked::parse(&tracked.to_bytes()), Some(tracked));
    }
    if let Some(known) = Known::parse(input, HASH) {
        assert_eq!(Known::parse(&known.to_bytes(), HASH), Some(known));
    }
    let _ = crate::store::bundle::Header::parse("x".as_ref(), input);
}

/// A choice of coder, then bytes. They must survive coding, and do no harm if taken as coded.
pub fn coders(input: &[u8]) {
    let Some((&choice, bytes)) = input.split_first() else { return };
    if let Some(level) = Level::new((choice % 16).into()) {
        let (mut stream, mut back) = (Vec::new(), Vec::new());
        Compressor::new(level).zlib(bytes, &mut stream);
        Decompressor::new().zlib(&stream, &mut back, bytes.len()).unwrap();
        return assert_eq!(back, bytes);
    }
    // This coder is a hundred times slower.
    let bytes = &bytes[..bytes.len().min(256)];
    let model = [Model::Text, Model::Numbers, Model::Records][usize::from(choice % 16) % 3];
    assert_eq!(mixing::decode(model, &mixing::encode(model, bytes), bytes.len()).unwrap(), bytes);
    let _ = mixing::decode(model, bytes, 256);
}

fn read_all(pack: &dyn Pack, ids_are_true: bool) {
    let _ = (pack.check(), pack.layout());
    let cache = Cache::new(1 << 16);
    for position in 0..pack.count().min(64) {
        let id = pack.id(position);
        let _ = (pack.find(&id), pack.stored_size(position));
        if pack.header(position).is_ok_and(|header| header.size > LARGEST) {
            continue;
        }
        let mut streamed = Vec::new();
        let outcome =
            pack.stream(position, &cache, &mut |part| Ok(streamed.extend_from_slice(part)));
        if let Ok(object) = pack.read(position, &cache) {
            // A false index may give a link one id now and another later. The hash check sees that.
            let is_fixed = ids_are_true || object.kind == Kind::Blob;
            assert!(outcome.is_err() || !is_fixed || streamed == **object.data);
            assert!(!ids_are_true || HASH.object_id(object.kind, &object.data) == id);
        }
    }
}

/// Valid inputs for the function above of this name.
pub fn seeds(target: &str) -> Vec<Vec<u8>> {
    let folder = tempfile::tempdir().unwrap();
    let store = Store::open_or_create(folder.path().join("store")).unwrap();
    let mut text: Vec<_> = (0..24).map(|line| format!("line {}\n", line * line * 7919)).collect();
    for version in 0..10 {
        text[version * 7 % 24] = format!("edit {version}\n");
        let options =
            AddOptions { time: Some(version as i64), no_sync: true, ..AddOptions::default() };
        let name = ["a.txt", "d/b.txt"][version % 2];
        store.add_reader(name, text.concat().as_bytes(), &options).unwrap();
    }
    let mut packs: Vec<Arc<dyn Pack>> = Vec::new();
    let mut files = Vec::new();
    for format in [PackFormat::Git, PackFormat::Dense] {
        store.pack(&PackOptions { format: Some(format), ..PackOptions::default() }).unwrap();
        let pack = Arc::clone(&store.odb.packs().all[0]);
        let index =
            pack.path().with_extension(if pack.as_git().is_some() { "idx" } else { "dense-idx" });
        files.push([&index, pack.path()].map(|path| fs::read(path).unwrap()));
        packs.push(pack);
    }
    files.push(uncompressed_chain(&folder.path().join("chain")));
    let numeric = Arc::clone(&golden("numeric").odb.packs().all[0]);
    files.push(
        ["dense-idx", "dense"].map(|it| fs::read(numeric.path().with_extension(it)).unwrap()),
    );
    let objects = (0..packs[0].count()).map(|at| packs[0].read(at, &Cache::new(0)).unwrap());
    match target {
        "pack" => {
            [0, 2].map(|at| files[at][1][..files[at][1].len() - HASH.id_len()].to_vec()).into()
        }
        "index" => {
            let join = |[index, pack]: &[Vec<u8>; 2]| {
                [&(index.len() as u16).to_le_bytes()[..], index, pack].concat()
            };
            files.iter().map(join).collect()
        }
        "dense" => {
            let apart = [&packs[1], &numeric].map(|it| streams::take_apart(it.as_dense().unwrap()));
            apart.into_iter().chain([files[1][1].clone()]).collect()
        }
        "object" => {
            objects.map(|object| object.into_vec()).chain([b"blob 12\0".to_vec()]).collect()
        }
        "coders" => {
            (0..16).map(|choice| [&[choice], text.concat().repeat(3).as_bytes()].concat()).collect()
        }
        "config" => vec![
            fs::read(store.path().join("config")).unwrap(),
            b"[a \"b\\\\\"] c = \"d;\\n\" \\\n e # f\n".to_vec(),
        ],
        "origins" => vec![
            fs::read(store.path().join("store-origins")).unwrap(),
            [&b"storeremoved1\x01"[..], &[7; 44]].concat(),
            b"storeadded1\nnd\0t5\0pd\0f\0c/a\0x*.log\0nf\0CRC.".to_vec(),
            format!("url s3://a\nencrypted\npushed 5\nremovals 1\nref {:040} refs/tags/a\nCRC.", 7)
                .into(),
            format!("# v3 git bundle\n@object-format=sha1\n-{0:040} a\n{0:040} HEAD\n\nPACK", 7)
                .into(),
        ],
        "thin" => golden_packs("thin").iter().map(|path| fs::read(path).unwrap()).collect(),
        "git_remote" => crate::store::git_remote::fuzzing::seeds(),
        "large" => crate::odb::large::fuzzing::seeds(),
        "parity" => crate::codec::parity::fuzzing::seeds(),
        "manifest" => crate::remote::fuzzing::seeds(),
        "history" => crate::history::fuzzing::seeds(),
        "transform" => [transform_seeds(&small_files("opened")), window_seeds()].concat(),
        "sqlite" => transform_seeds(&small_files("databases")),
        "zstd" => crate::codec::transform::zstd::fuzzing::seeds(),
        "bzip2" => bzip2_seeds(&small_files("bzip2")),
        "postgres" => transform_seeds(&small_files("dumps")),
        "parquet" => transform_seeds(&small_files("parquet")),
        "numbers" => crate::codec::numbers::fuzzing::seeds(),
        "corrections" => corrections_seeds(&small_files("opened")),
        "dump" => small_files("dumps"),
        "data" => crate::compare::fuzzing::seeds(&[3], &small_files("opened")),
        "search" => crate::compare::fuzzing::seeds(b"[a2]<|>", &[text.concat().into_bytes()]),
        "pdf" | "notebook" | "tar" | "office" => crate::compare::fuzzing::document_seeds(target),
        other => panic!("there is no target {other}"),
    }
}

fn golden(name: &str) -> Store {
    Store::open(Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures").join(name)).unwrap()
}

/// The short blobs of a golden store.
fn small_files(name: &str) -> Vec<Vec<u8>> {
    let odb = &golden(name).odb;
    let objects = odb.packs().all[0].ids().map(|id| odb.read(id).unwrap()).collect::<Vec<_>>();
    let small = objects.into_iter().filter(|it| it.kind == Kind::Blob && it.data.len() < 8192);
    small.map(|object| object.into_vec()).collect()
}

/// The index and the bytes of a pack in which both forms of delta lie open to change.
fn uncompressed_chain(dir: &Path) -> [Vec<u8>; 2] {
    const LINKS: usize = 10;
    let mut writer = PackWriter::new(Disk::default(), dir, HASH, LINKS).unwrap();
    let (mut base, mut offset) = (Vec::new(), 0);
    for link in 0..LINKS {
        let target =
            [&base[..], format!("the line that version {link} adds\n").as_bytes()].concat();
        let (form, content) = match link {
            0 => (Form::Whole(Kind::Blob), target.clone()),
            1 | 5 => {
                (Form::DeltaOf(HASH.object_id(Kind::Blob, &base)), delta::encode(&base, &target))
            }
            _ => (Form::DeltaAt(offset), delta::encode(&base, &target)),
        };
        let mut stream = Vec::new();
        Compressor::new(Level::new(0).unwrap()).zlib(&content, &mut stream);
        let id = HASH.object_id(Kind::Blob, &target);
        (base, offset) = (target, writer.add(id, form, content.len() as u64, &stream).unwrap());
    }
    let path = writer.finish().unwrap().install().unwrap();
    [path.with_extension("idx"), path].map(|path| fs::read(path).unwrap())
}
