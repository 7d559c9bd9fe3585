use super::*;
use crate::codec::deflate::tests::samples::Random;
use crate::codec::transform::space::Heap;

/// Numbers, with some noise and some runs.
fn text(len: usize) -> Vec<u8> {
    let (mut state, mut text) = (1u32, Vec::new());
    while text.len() < len {
        state = state.wrapping_mul(1_103_515_245).wrapping_add(12_345);
        match state >> 16 {
            number if text.len() % 8192 < 700 => text.push(number as u8),
            number if number % 97 == 0 => text.resize(text.len() + number as usize % 211, b'-'),
            number => text.extend(format!("{},", number % 3000).bytes()),
        }
    }
    text[..len].to_vec()
}

fn decoded(stream: &[u8]) -> Outcome<Vec<u8>> {
    let mut text = Vec::new();
    let used =
        decode(stream, &Heap, &mut |piece| Ok(std::io::Write::write_all(&mut text, piece)?))?;
    Ok(require(used == stream.len(), "bytes are left").map(|()| text)?)
}

fn corrections(stream: &[u8], text: &[u8]) -> Outcome<Vec<u8>> {
    let mut all = Vec::new();
    analyse(stream, text, &Heap, &mut |piece| Ok(std::io::Write::write_all(&mut all, piece)?))?;
    Ok(all)
}

#[test]
fn each_encoder_writes_what_its_release_of_the_library_does() {
    // The CRC-32 of what Google's 1.2.2, 1.1.8 and 1.1.10 make of two texts, then 1.2.2 and 1.1.10
    // built for SSE 4.2, and then 1.1.3.
    let real: [[u32; 2]; 6] = [
        [0xc1d833c2, 0x7882febd],
        [0xe9883bf6, 0xb687535e],
        [0x609b32ad, 0xb02aa1a3],
        [0x4066a58c, 0x23d5e90a],
        [0x4066a58c, 0xcacfffab],
        [0xee5f63bc, 0xfd90cfe4],
    ];
    for (number, sums) in (0..).zip(real) {
        for (text, sum) in [text(3000), text(70_000)].iter().zip(sums) {
            let stream = SNAPPY.rebuilt(text, &[number], &Heap, usize::MAX).unwrap();
            assert_eq!(crc32fast::hash(&stream), sum, "encoder {number}");
            assert!(decoded(&stream).unwrap() == *text);
            assert_eq!(corrections(&stream, text).unwrap().len(), 1);
        }
    }
}

#[test]
fn any_elements_in_any_spelling_come_back() {
    let mut random = Random(1);
    for count in 0..200 {
        let (mut elements, mut text) = (Vec::new(), Vec::new());
        for _ in 0..count {
            let (spelling, len) =
                (random.below(4) as u8, 1 + random.below(if count % 9 == 0 { 300 } else { 20 }));
            let element = Element { spelling, len, offset: 1 + random.below(text.len() + 1) };
            if element.is_literal() {
                element.put(&mut elements);
                text.extend((0..len).map(|_| random.below(3) as u8));
                elements.extend(&text[text.len() - len..]);
            } else if element.fits() && copy(&mut text, element).is_ok() {
                element.put(&mut elements);
            }
        }
        let stream = [header(&text), elements].concat();
        assert!(decoded(&stream).unwrap() == text);
        let corrections = corrections(&stream, &text).unwrap();
        assert!(SNAPPY.rebuilt(&text, &corrections, &Heap, usize::MAX).unwrap() == stream);
        if let Ok(other) = SNAPPY.rebuilt(&text, &random.mutated(&corrections), &Heap, usize::MAX) {
            assert!(decoded(&other).unwrap() == text);
        }
    }
}

#[test]
fn a_broken_stream_is_refused_and_an_odd_one_stays_closed() {
    for broken in
        [&b"\x05\x00a"[..], b"\x05\x00a\x01\x02", b"\x02\x08abc", b"\xff\xff\xff\x7f\x00a"]
    {
        assert!(decoded(broken).is_err(), "{broken:?}");
    }
    for odd in [&b"\x81\x00\x00a"[..], b"\x01\xf0\x00a"] {
        assert_eq!(decoded(odd).unwrap(), b"a");
        assert!(corrections(odd, b"a").is_err());
    }
}
