//! Opens files in windows, which are made small here, and with next to no heap.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::samples::{gzip, prose, tar};
use super::*;
use crate::codec::features::{OF_OLD_BUCKETS, WINDOWS};
use crate::codec::transform::space::SmallWindows;

/// A space with a small heap, which counts the bytes that would go to temporary files.
#[derive(Default)]
pub(in super::super) struct Cramped(pub Arc<AtomicUsize>);

struct Counted {
    bytes: Vec<u8>,
    heap: usize,
    spilled: Arc<AtomicUsize>,
}

impl Space for Cramped {
    fn heap_limit(&self) -> usize {
        8 << 10
    }

    fn buffer_within(&self, heap: usize) -> Box<dyn Buffer> {
        Box::new(Counted { bytes: Vec::new(), heap, spilled: Arc::clone(&self.0) })
    }
}

impl Write for Counted {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.bytes.len() + bytes.len() > self.heap {
            self.spilled.fetch_add(bytes.len(), Ordering::Relaxed);
        }
        self.bytes.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Buffer for Counted {
    fn finish(self: Box<Self>) -> io::Result<Shared> {
        Ok(Arc::new(self.bytes))
    }
}

/// The form of a file in the smallest windows, once it has been seen to give the file back.
pub(in super::super) fn open_in_windows(file: &[u8], features: u32) -> Vec<u8> {
    let (opener, space) = (Opener::new(1 << 16).keeping_to(features), Cramped::default());
    let (mut form, mut joined) = (Vec::new(), Vec::new());
    opener.open(file, Method::Everything, &SmallWindows(&space), &mut form).unwrap().unwrap();
    Joiner::new(1 << 16).join(&form, &space, &mut joined).unwrap();
    assert!(joined == file);
    form
}

#[test]
fn a_long_stream_goes_by_windows_only_where_the_pack_may_have_them() {
    let text = prose(1, 9000);
    let file = gzip("", &tar(&[("a", &text)]));
    let [old, new] = [OF_OLD_BUCKETS, u32::MAX].map(|features| open_in_windows(&file, features));
    assert_eq!(
        [&old, &new].map(|form| features(form).unwrap()),
        [CONTAINERS, CONTAINERS | WINDOWS]
    );
    assert!(new.contains_str(&text) && new.len() < old.len() + 100);
    let mut random = Random(1);
    for _ in 0..30 {
        let (mut damaged, at) = (new.clone(), new.len() - 1 - random.below(100));
        damaged[at] ^= 1 << random.below(8);
        assert!(join(&damaged).ok().is_none_or(|joined| joined.len() < 2 * file.len()));
    }
}

#[test]
fn a_small_file_that_inflates_hugely_stays_closed_and_nothing_is_written() {
    let (file, space) = (gzip("", &vec![0; 65 << 20]), Cramped::default());
    let opened = Opener::new(0).open(&file, Method::Everything, &space, &mut io::sink());
    assert!(opened.unwrap().is_none() && view_parts(&file, u32::MAX, &space).is_err());
    assert_eq!(space.0.load(Ordering::Relaxed), 0);
}

#[test]
fn a_form_is_held_to_the_yield_that_it_states() {
    let file = gzip("", &prose(2, 50));
    let stating = |bytes: u64| {
        let mut form = open(&file).unwrap();
        crate::codec::varint::put(&mut form, bytes);
        form
    };
    assert_eq!(features(&stating(1 << 20)), Ok(CONTAINERS | WINDOWS));
    assert!(join(&stating(1 << 20)).unwrap() == file);
    assert!(join(&stating(file.len() as u64)).is_err() && join(&stating(1 << 40)).is_err());
}
