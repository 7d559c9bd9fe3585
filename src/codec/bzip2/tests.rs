//! Holds each step against a plain way of doing it, and the whole against a file of `bzip2`.

use super::*;
use crate::codec::Error;
use crate::codec::deflate::tests::samples::Random;

/// What `bzip2` writes for `text` at `level`.
pub(crate) fn compress(text: &[u8], level: u8) -> Vec<u8> {
    let mut bits = Bits::default();
    encode(text, level, &mut bits);
    bits.put(0, bits.missing());
    bits.take_bytes()
}

fn decompress(file: &[u8]) -> Result<(usize, Vec<u8>), Error> {
    let mut text = Vec::new();
    let used = decode(file, 2, &mut |piece| {
        text.extend_from_slice(piece);
        Ok::<_, Error>(())
    })?;
    Ok((used, text))
}

/// A short text of few letters, often with runs, and often one part repeated.
fn awkward(random: &mut Random) -> Vec<u8> {
    let (letters, longest_run) = (1 + random.below(4), [1, 3, 6, 300][random.below(4)]);
    let runs = (0..1 + random.below(30))
        .map(|_| vec![random.below(letters) as u8; 1 + random.below(longest_run)]);
    runs.flatten().collect::<Vec<_>>().repeat([1, 1, 2, 5][random.below(4)])
}

#[test]
fn rotations_are_sorted_as_a_comparison_sorts_them() {
    let mut random = Random(1);
    for _ in 0..2000 {
        let mut text = awkward(&mut random);
        text.truncate(240);
        let twice = text.repeat(2);
        let rotation = |start: usize| &twice[start..start + text.len()];
        let mut starts = Vec::from_iter(0..text.len());
        starts.sort_by_key(|&start| rotation(start));
        assert_eq!(order(&text), starts, "{text:?}");
        let Sorted { column, origins } = Sorted::of(&text);
        assert!(column.iter().eq(starts.iter().map(|&start| &twice[start + text.len() - 1])));
        assert!(origins.eq((0..text.len()).filter(|&row| rotation(starts[row]) == text)));
    }
}

#[test]
fn a_block_ends_with_the_first_run_that_fills_it() {
    let mut random = Random(2);
    for _ in 0..1000 {
        let (text, enough) = (awkward(&mut random), 1 + random.below(60));
        let (mut short, mut used) = (Vec::new(), 0);
        for run in text.chunk_by(|a, b| a == b).flat_map(|run| run.chunks(255)) {
            if short.len() < enough {
                short.extend(run.iter().take(4));
                short.extend(run.len().checked_sub(4).map(|more| more as u8));
                used += run.len();
            }
        }
        assert_eq!(runs::expanded_len(&short), Ok(used));
        assert_eq!(runs::shorten(&text, 255, enough), (short, used));
    }
}

#[test]
fn a_text_is_written_as_bzip2_writes_it() {
    let file = b"\x42\x5a\x68\x39\x31\x41\x59\x26\x53\x59\x23\x6d\x4b\xd8\x00\x00\x01\x01\x80\x3c\
                 \x00\x10\x00\x20\x00\x30\xcd\x00\x94\x7a\x9e\xa5\x2c\x84\x78\xbb\x92\x29\xc2\x84\
                 \x81\x1b\x6a\x5e\xc0";
    assert_eq!(compress(b"abracadabra", 9), file);
    assert_eq!(decompress(file), Ok((file.len(), b"abracadabra".to_vec())));
}

#[test]
fn streams_are_joined_and_what_follows_them_is_left() {
    let mut random = Random(3);
    let noise = Vec::from_iter((0..210_000).map(|_| random.below(256) as u8));
    let texts = [noise, Vec::new(), awkward(&mut random)];
    let streams = texts.each_ref().map(|text| compress(text, 1)).concat();
    let file = [&streams[..], b"BZh9 and more"].concat();
    assert!(decompress(&file) == Ok((streams.len(), texts.concat())));
}

#[test]
fn damage_never_gives_another_text() {
    let mut random = Random(4);
    for _ in 0..300 {
        let text = awkward(&mut random);
        let file = compress(&text, 1);
        assert!(decompress(&file[..random.below(file.len())]).is_err());
        assert!(decompress(&random.mutated(&file)).ok().is_none_or(|(_, back)| back == text));
    }
}
