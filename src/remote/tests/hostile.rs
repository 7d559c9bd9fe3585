//! Buckets whose checksums all hold, and whose content is false.

use super::rig::{Rig, options, set, sound_names};
use crate::object::commit::Commit;
use crate::object::tree::{Entry, Mode};
use crate::object::{Kind, ObjectId};
use crate::odb::Pending;
use crate::odb::gitpack::PackWriter;
use crate::odb::gitpack::entry::Form;
use crate::remote::cache::DISK;
use crate::remote::manifest::{Entries, Part};
use crate::remote::state::{Edit, State};
use crate::remote::upload::Outgoing;
use crate::{HashKind, PackFormat, Progress, Store};

const HASH: HashKind = HashKind::Sha1;

/// The id that the index gives an object, its kind and its content.
type Claimed = (ObjectId, Kind, Vec<u8>);

fn honest(kind: Kind, content: Vec<u8>) -> Claimed {
    (HASH.object_id(kind, &content), kind, content)
}

/// A commit, its tree, and the one file in that.
fn snapshot(parents: Vec<ObjectId>) -> Vec<Claimed> {
    let (blob, mut tree) = (honest(Kind::Blob, b"content".into()), Vec::new());
    Entry { mode: Mode::FILE, name: b"file", id: blob.0 }.write_to(&mut tree);
    let tree = honest(Kind::Tree, tree);
    let commit = Commit::new(tree.0, parents, 0, Vec::new());
    vec![honest(Kind::Commit, commit.to_bytes()), tree, blob]
}

/// A bucket of these objects, whose main branch is the first.
fn publish(objects: &[Claimed]) -> Rig {
    let rig = Rig::new();
    let client = rig.remote().0;
    let mut writer = PackWriter::new(DISK, &client.cache.dir, HASH, objects.len()).unwrap();
    for (id, kind, content) in objects {
        let mut stream = Vec::new();
        crate::codec::deflate::Compressor::new(crate::codec::deflate::Level::FASTEST)
            .zlib(content, &mut stream);
        writer.add(*id, Form::Whole(*kind), content.len() as u64, &stream).unwrap();
    }
    let pending = Pending::Git(writer.finish().unwrap());
    let mut state = State::read_or_create(&client, HASH).unwrap();
    let outgoing = Outgoing::load(PackFormat::Git, pending.files(), HASH).unwrap();
    let listed = outgoing.send(&client, 1).unwrap();
    let (packs, refs) =
        ([(listed.name, listed)].into(), [(b"refs/heads/main".into(), objects[0].0)].into());
    assert!(
        state.publish(&client, Edit::Add(Entries { packs, refs, ..Entries::default() })).unwrap()
    );
    rig
}

#[track_caller]
fn assert_refused(objects: &[Claimed], cause: &str) {
    let rig = publish(objects);
    let store = rig.store(&["own"]);
    let refs = store.history().refs.all().unwrap();
    let error = store.pull(&rig.remote(), &options()).unwrap_err();
    let message = error.to_string();
    assert!(
        error.is_damage() && message.contains(cause) && message.contains("s3://rig"),
        "{message}"
    );
    assert_eq!(sound_names(&store), set(&["own"]));
    assert_eq!(store.history().refs.all().unwrap(), refs);
}

#[test]
fn the_honest_bucket_that_the_others_are_made_from_is_accepted() {
    let rig = publish(&snapshot(vec![]));
    assert_eq!(rig.store(&[]).pull(&rig.remote(), &options()).unwrap().objects, 3);
}

#[test]
fn content_under_a_false_id_is_neither_installed_nor_read() {
    let mut objects = snapshot(vec![]);
    objects[2].2 = b"forgery".into();
    assert_refused(&objects, "its content hashes to");
    let rig = publish(&objects);
    let reader = Store::open_remote(&rig.remote()).unwrap();
    assert!(reader.read(objects[2].0).unwrap_err().is_damage());

    objects = snapshot(vec![]);
    objects.push((HASH.checksum(b"no ref leads here"), Kind::Blob, b"forgery".into()));
    // All that the refs lead to is saved, and the forgery is not.
    let rig = publish(&objects);
    let store = rig.store(&[]);
    let error = store.pull(&rig.remote(), &options()).unwrap_err();
    assert!(error.to_string().contains("its content hashes to"), "{error}");
    assert_eq!(sound_names(&store), set(&["file"]));
    assert!(!store.odb.contains(objects[3].0).unwrap());
}

#[test]
fn refs_that_lead_nowhere_are_not_installed() {
    assert_refused(&snapshot(vec![])[..2], "it is missing");
    assert_refused(&snapshot(vec![HASH.checksum(b"absent")]), "it is missing");
    assert_refused(&snapshot(vec![])[2..], "where history needs a commit");
}

#[test]
fn a_false_table_gives_errors_and_never_other_content() {
    let objects = snapshot(vec![]);
    let rig = publish(&objects);
    let key =
        State::read(&rig.remote().0).unwrap().all.packs.values().next().unwrap().key(Part::Table);
    // With parity, the table would be worked out from the pack.
    rig.bucket.delete(&crate::remote::manifest::parity_key(&key)).unwrap();
    let (table, _) = rig.bucket.read(&key, u64::MAX).unwrap().unwrap();
    let body = table.len() - HASH.id_len();
    let mut refused = 0;
    for (at, byte) in (0..body - HASH.id_len()).flat_map(|at| [(at, 0), (at, 1), (at, 255)]) {
        let mut changed = table[..body].to_vec();
        changed[at] = byte;
        changed.extend_from_slice(HASH.checksum(&changed).as_bytes());
        rig.bucket.write(&key, &changed, &Progress::default().stage("", 0)).unwrap();
        let read = Store::open_remote(&rig.remote()).and_then(|reader| {
            objects.iter().try_for_each(|(id, _, content)| {
                reader.read(*id).map(|read| assert_eq!(read, *content))
            })
        });
        refused +=
            usize::from(read.inspect_err(|error| assert!(error.is_damage(), "{error}")).is_err());
    }
    assert!(refused > 0);
}
