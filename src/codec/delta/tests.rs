//! The encoder, the decoder and folding, against each other.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::codec::Error;

fn noise(seed: u64, len: usize, alphabet: u64) -> Vec<u8> {
    let mut state = seed.wrapping_mul(2) | 1;
    let mut next = move || {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        ((state >> 33) % alphabet) as u8
    };
    (0..len).map(|_| next()).collect()
}

/// Where, how much to cut, how much to put in, and whether that comes from the text itself.
type Edit = (u16, u8, u8, bool);

fn edited(text: &[u8], edits: &[Edit]) -> Vec<u8> {
    let mut text = text.to_vec();
    for &(place, cut, put, moved) in edits {
        let at = usize::from(place) * text.len() / 65536;
        let new = match moved {
            true => text.iter().skip(at / 3).take(usize::from(put) * 3).copied().collect(),
            false => noise(u64::from(place), usize::from(put), 256),
        };
        text.splice(at..text.len().min(at + usize::from(cut)), new);
    }
    text
}

fn round_trip(base: &[u8], target: &[u8]) -> Vec<u8> {
    let delta = encode(base, target);
    assert!(apply(base, &delta, target.len()).unwrap() == target);
    delta
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 400, ..ProptestConfig::default()
    })]

    #[test]
    fn a_folded_chain_gives_its_last_version(
        seed: u64,
        len in prop_oneof![0..40usize, 0..9000usize],
        alphabet in prop_oneof![1..4u64, Just(256)],
        versions in prop::collection::vec(prop::collection::vec(any::<Edit>(), 0..12), 1..7),
    ) {
        let first = noise(seed, len, alphabet);
        let (mut last, mut chain) = (first.clone(), Vec::new());
        for edits in &versions {
            let next = edited(&last, edits);
            chain.push(round_trip(&last, &next));
            let mut encoder = Encoder::new(Thoroughness { exhaustive: seed.is_multiple_of(2), ..Thoroughness::DEFAULT });
            let found = encoder.compare(&last, &next, u64::MAX).unwrap();
            let write = |copies: &[Match]| Encoder::write(last.len(), &next, copies);
            let mut deltas = vec![write(&found.copies)];
            deltas.extend([1, 7, 16].map(|price| write(encoder.copies(&found, next.len(), price))));
            deltas.push(write(encoder.refined(&found, &next, (&deltas[0], 13))));
            // A measure that is all chance has every kind of change taken.
            let measure = &mut |delta: &[u8]| crc32fast::hash(delta) as usize;
            let polished = Polish { base: &last, target: &next, trials: 200, measure }.run(found.copies);
            prop_assert!(crc32fast::hash(&polished) <= crc32fast::hash(&deltas[0]));
            for delta in deltas.iter().chain([&polished]) {
                prop_assert_eq!(&apply(&last, delta, usize::MAX).unwrap(), &next);
            }
            last = next;
        }
        let folded = fold(&chain.iter().map(Vec::as_slice).collect::<Vec<_>>()).unwrap();
        prop_assert_eq!(apply(&first, &folded, usize::MAX).unwrap(), last);
    }

    #[test]
    fn applying_and_folding_agree_on_a_damaged_delta(edits: Vec<Edit>, place: usize, byte: u8) {
        let base = noise(5, 3000, 256);
        let mut delta = encode(&base, &edited(&base, &edits));
        let place = place % delta.len();
        delta[place] = byte;
        let folded = fold(&[&delta]).and_then(|folded| apply(&base, &folded, 1 << 20));
        prop_assert_eq!(apply(&base, &delta, 1 << 20).ok(), folded.ok());
    }
}

#[test]
fn a_copy_of_exactly_65536_bytes_is_one_opcode() {
    let base = noise(1, 70_000, 256);
    assert_eq!(round_trip(&base, &base[..65_536])[6..], [0x80]);
}

#[test]
fn large_files_with_scattered_edits_make_small_deltas() {
    for alphabet in [1, 256] {
        let base = noise(2, 20 << 20, alphabet);
        let edits: Vec<Edit> = (0..20).map(|n| (n * 1000 + 7, 9, 12, false)).collect();
        assert!(round_trip(&base, &edited(&base, &edits)).len() < 20 * 30);
    }
}

#[test]
fn unrelated_large_files_round_trip() {
    round_trip(&noise(3, 3 << 20, 256), &noise(4, 5 << 20, 256));
}

#[test]
fn malformed_deltas_are_refused() {
    let refusal = |delta: &[u8]| apply(b"abc", delta, 100).unwrap_err();
    assert_eq!(refusal(&[3, 2, 2, b'x']), Error::Truncated);
    assert_eq!(refusal(&[3, 2, 1, b'x']), Error::Truncated);
    assert_eq!(refusal(&[3, 0xff, 0xff, 0xff, 0xff, 0xff, 0x7f]), Error::TooLarge { limit: 100 });
    for delta in [&[3, 1, 0][..], &[3, 3, 0x91, 1, 3], &[4, 1, 1, b'x'], &[3, 1, 2, b'x', b'y']] {
        assert!(matches!(refusal(delta), Error::Invalid(_)), "{delta:?}");
    }
}
