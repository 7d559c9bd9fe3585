//! Holds `join(open(x)) == x`, and that what follows from the members is not stored.

pub(crate) mod samples;
pub(super) mod windows;

use std::sync::atomic::Ordering;

use bstr::ByteSlice;

use self::samples::{Style, every_kind, gzip, pdf, png, prose, tar, zip};
use super::node::{Node, PLAIN};
use super::space::Heap;
use super::*;
use crate::codec::deflate::tests::samples::Random;

fn open_with(opener: &Opener, file: &[u8], method: Method) -> Option<Vec<u8>> {
    let mut opened = Vec::new();
    opener.open(file, method, &Heap, &mut opened).unwrap().map(|_| opened)
}

pub(super) fn open(file: &[u8]) -> Option<Vec<u8>> {
    open_with(&Opener::new(1 << 20), file, Method::Everything)
}

pub(super) fn join(opened: &[u8]) -> Outcome<Vec<u8>> {
    let mut file = Vec::new();
    Joiner::new(1 << 20).join(opened, &Heap, &mut file).map(|()| file)
}

/// The recipes of all containers.
fn recipes(node: &Node<'_>) -> Vec<u8> {
    let is_container = node.tag != PLAIN && StreamKind::with_tag(node.tag).is_none();
    let own = if is_container { node.field } else { &[] };
    node.parts.iter().flat_map(recipes).chain(own.iter().copied()).collect()
}

#[test]
fn every_kind_of_container_shows_its_text_and_comes_back() {
    let text = prose(1, 60);
    for (kind, file) in every_kind(&text).iter().enumerate() {
        let opened = open(file).unwrap_or_else(|| panic!("kind {kind} does not open"));
        assert!(is_promising(file) && opened.contains_str(&text), "kind {kind}");
        assert_eq!(features(&opened), Ok(CONTAINERS));
        assert!(join(&opened).unwrap() == *file, "kind {kind}");
    }
}

#[test]
fn checksums_sizes_and_offsets_are_derived() {
    let [before, after] = [prose(1, 60), prose(2, 200)].map(|text| every_kind(&text));
    for (kind, pair) in before.iter().zip(&after).enumerate() {
        let [before, after] = [pair.0, pair.1].map(|file| {
            let mut outline = Vec::new();
            Opener::outline(file, Method::Everything, &Heap, &mut outline).unwrap().unwrap();
            recipes(&Node::parse(&outline).unwrap().0)
        });
        assert_eq!(before.as_bstr(), after.as_bstr(), "kind {kind}");
    }
}

#[test]
fn a_damaged_file_comes_back_as_it_was_or_stays_closed() {
    let (mut random, mut opened) = (Random(3), 0);
    for file in every_kind(&prose(1, 4)) {
        for _ in 0..40 {
            let file = random.mutated(&file);
            if let Some(form) = open(&file) {
                assert!(join(&form).unwrap() == file);
                opened += 1;
            }
        }
    }
    assert!(opened > 500, "only {opened} opened");
}

#[test]
fn a_damaged_opened_form_causes_no_panic() {
    let (mut random, mut refused) = (Random(4), 0);
    for file in every_kind(&prose(1, 4)) {
        let form = open(&file).unwrap();
        refused += (0..40).filter(|_| join(&random.mutated(&form)).is_err()).count();
    }
    assert!(refused > 200, "only {refused} were refused");
}

#[test]
fn a_member_that_versions_share_is_analysed_once_and_rebuilt_once() {
    let (opener, joiner, shared) = (Opener::new(1 << 20), Joiner::new(1 << 20), prose(0, 50));
    for version in 1..=5 {
        let name = format!("renamed {version}");
        let file = zip(&[("own", &prose(version, 9)), (&name, &shared)], Style::default());
        let mut joined = Vec::new();
        joiner
            .join(&open_with(&opener, &file, Method::Everything).unwrap(), &Heap, &mut joined)
            .unwrap();
        assert!(joined == file);
    }
    assert_eq!(opener.analysed.load(Ordering::Relaxed), 6);
    assert_eq!(joiner.streams.load(Ordering::Relaxed), 6);
}

#[test]
fn pictures_inside_a_document_can_be_spared() {
    let (pixels, opener) = (prose(5, 40), Opener::new(1 << 20));
    let (picture, opens) = (png(&pixels, &[80]), |file: &[u8], method| {
        open_with(&opener, file, method).unwrap().contains_str(&pixels)
    });
    let document = zip(&[("a.png", &picture)], Style::default());
    assert!(opens(&picture, Method::SparingPictures) && opens(&document, Method::Everything));
    assert!(!opens(&document, Method::SparingPictures));
}

#[test]
fn what_is_nested_too_deeply_stays_closed() {
    let text = prose(6, 5);
    for (depth, shows) in [(MAX_NESTING, true), (MAX_NESTING + 1, false)] {
        let file = (0..depth).fold(text.clone(), |inner, _| gzip("", &inner));
        let opened = open(&file).unwrap();
        assert_eq!(opened.contains_str(&text), shows);
        assert!(join(&opened).unwrap() == file);
    }
}

#[test]
fn text_that_holds_the_mark_of_a_field_comes_back() {
    for ending in [&b"\xf5\x1e\xc0\x1f"[..], b"\xf5\x1e\xc0", b"\xf5"] {
        let file = gzip("", &[&prose(7, 9), ending].concat());
        assert!(join(&open(&file).unwrap()).unwrap() == file);
    }
}

#[test]
fn a_stream_in_base_85_is_opened() {
    // "hello hello hello hello", through zlib and then base 85.
    let file = b"%PDF-1.3\n1 0 obj\n<< /Filter [/ASCII85Decode /FlateDecode] >>\nstream\nGaurJc,n(/\na?V*RBEJOF~>endstream\n";
    let opened = open(file).unwrap();
    assert!(opened.contains_str("hello hello hello hello"));
    assert_eq!(join(&opened).unwrap(), file);
}

#[test]
fn plain_files_and_plain_tars_are_not_tried() {
    let text = prose(8, 99);
    assert!(
        [&text[..], b"", b"PK", b"x^", &tar(&[("a", &text)])]
            .iter()
            .all(|file| !is_promising(file))
    );
}

#[test]
fn members_are_listed_by_path_with_their_plain_content() {
    let inner = zip(
        &[("dir/", b""), ("dir/a", b"one"), ("b.pdf", &pdf(&[b"two"], false))],
        Style::default(),
    );
    let (file, mut listed) = (gzip("", &tar(&[("in.zip", &inner), ("c", b"three")])), Vec::new());
    let mut visit = |member: &Member<'_>| {
        let line = format!("{}={}", member.path().as_bstr(), member.content.as_bstr());
        listed.extend(member.format.is_none().then_some(line));
        Ok(true)
    };
    members(&file, &Heap, &mut visit).unwrap();
    assert_eq!(listed, ["in.zip/dir/a=one", "in.zip/b.pdf/object 1=two", "c=three"]);
}
