//! The way in to the manifest's parser for the target in `fuzz/`.

use std::path::Path;

use super::bucket::sealed::Envelope;
use super::manifest::{Layer, Manifest, check_line};
use crate::object::HashKind;

/// A manifest less its last line, or the start of an age file. What parses must be written back alike.
pub fn manifest(input: &[u8]) {
    let path = Path::new("manifest");
    Envelope::parse(input, input.len() as u64).inspect(|file| _ = file.text_len());
    Layer::salvage(input, HashKind::Sha1);
    if let Ok(parsed) = Manifest::parse(path, &[input, check_line(input).as_bytes()].concat()) {
        assert_eq!(Manifest::parse(path, &parsed.to_bytes()).unwrap(), parsed);
    }
}

/// A manifest with one line of each kind.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let (id, page) = ("ab".repeat(20), "cd".repeat(32));
    let text = format!(
        "store-manifest 3\nhash sha1\ngeneration 9\nfloor 2\nsalt {page}\nparity 5\npage {page}-3\n\
         thin {id}-5 90 80\n\
         pack {id}-4 dense 900 80 70\nretired {id}-2 1700000000\nref {id} refs/heads/main\n\
         forced 3\nhead refs/heads/trunk\n"
    );
    let sealed = text.clone() + &check_line(text.as_bytes());
    Manifest::parse(Path::new("manifest"), sealed.as_bytes()).unwrap();
    vec![text.into_bytes(), [&b"age-encryption.org/v1\n-> X\n\n--- mac\n"[..], &[0; 40]].concat()]
}
