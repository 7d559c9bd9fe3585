mod depth;
mod encoders;
mod odd_streams;
mod real_streams;
mod windows;

use super::{Opened, open, rebuild};
use crate::codec::deflate::{Compressor, Level};

/// Opens `stream`, checks that it is rebuilt exactly, and returns what it opened to.
fn round_trip(stream: &[u8]) -> Opened {
    let opened = open(&[stream, b"what follows"].concat(), usize::MAX).unwrap();
    assert_eq!(opened.used, stream.len());
    let mut rebuilt = b"before".to_vec();
    rebuild(&opened.plain, &opened.corrections, &mut rebuilt).unwrap();
    assert!(rebuilt == [b"before", stream].concat(), "the stream came back changed");
    opened
}
