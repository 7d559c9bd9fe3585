//! Round trips, refusals, and the known bytes that pin the format.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const MODELS: [Model; 3] = [Model::Text, Model::Numbers, Model::Records];

/// Xorshift, so that the pinned inputs depend on no crate.
fn random_numbers() -> impl FnMut() -> u32 {
    let mut state = 0x2545_f491_u32;
    move || {
        state ^= state << 13;
        state ^= state >> 17;
        state ^= state << 5;
        state
    }
}

/// Versions of a table of 200 rows, in each of which about one figure in `calm` changes.
fn table_versions(versions: usize, calm: u32) -> Vec<u8> {
    let mut random = random_numbers();
    let mut rows: Vec<_> = (0..200).map(|_| (random(), random() % 20_000)).collect();
    let mut text = String::new();
    for _ in 0..versions {
        for (name, price) in &mut rows {
            if random().is_multiple_of(calm) {
                *price = random() % 20_000;
            }
            let (whole, cents) = (*price / 100, *price % 100);
            text += &format!("{name:X},\"Caf\u{e9} {name:o}, Incorporated\",{whole}.{cents}\t-1\n");
        }
    }
    text.into_bytes()
}

#[test]
fn the_documented_example_has_its_known_bytes() {
    let text = b"to be or not to be, to be or not to be, to be or not to bee";
    let known: [&[u8]; 3] = [
        b"\x8c\x5c\xe5\x00\x21\x94\x82\x39\x98\x19\xe1\xfe\xa8\x23\xf7\x96\x5d\xb1\x81\xf5\xd3\x74",
        b"\x8c\x5c\xe7\x4d\x7b\x34\x6b\xc4\x08\x7e\x50\xad\xc0\xff\xec\x2c\xd6\x91",
        b"\x8c\x5c\xe4\xf3\x6d\xbb\x7d\x0f\xb2\xcd\xe4\x52\xf5\x50\x59\x52\xae\x7f\xc8",
    ];
    for (model, known) in MODELS.into_iter().zip(known) {
        assert_eq!(encode(model, text), known, "{model:?}");
        assert_eq!(decode(model, known, text.len()).unwrap(), text);
    }
}

#[test]
fn an_input_that_needs_the_largest_tables_has_its_known_checksum() {
    let mut random = random_numbers();
    let mut input = table_versions(105, 20);
    input.extend((0..6000).map(|i| if i % 5 == 0 { 0 } else { random() as u8 }));
    assert!(input.len() > 1 << 20);
    let found = MODELS.map(|model| {
        let coded = encode(model, &input);
        (coded.len(), crc32fast::hash(&coded))
    });
    assert_eq!(found, [(10_455, 2_750_065_572), (10_550, 2_389_958_955), (10_163, 1_316_139_823)]);
}

#[test]
fn a_changed_table_costs_little_more_than_its_new_figures() {
    let first = encode(Model::Text, &table_versions(1, 1)).len();
    let input = table_versions(11, 1);
    let coded = encode(Model::Text, &input);
    let figures = 10.0 * 200.0 * 20_000_f64.log2() / 8.0;
    assert!(((coded.len() - first) as f64) < 1.2 * figures, "{} bytes", coded.len() - first);
    assert_eq!(decode(Model::Text, &coded, input.len()).unwrap(), input);
}

#[test]
fn a_long_run_costs_almost_nothing() {
    let coded = encode(Model::Records, &[0; 200_000]);
    assert!(coded.len() < 20, "{} bytes", coded.len());
    assert_eq!(decode(Model::Records, &coded, 200_000).unwrap(), [0; 200_000]);
}

#[test]
fn a_false_length_is_refused_when_the_input_runs_out() {
    assert_eq!(decode(Model::Text, &[], 1), Err(Error::Truncated));
    assert_eq!(decode(Model::Text, b"a few bytes", usize::MAX), Err(Error::Truncated));
}

#[test]
fn damage_is_refused() {
    let input = table_versions(1, 1);
    let coded = encode(Model::Text, &input);
    let mut flipped = coded.clone();
    flipped[coded.len() / 2] ^= 4;
    for damaged in [&flipped, &coded[..coded.len() - 2], &[&coded[..], &[0]].concat()] {
        assert!(decode(Model::Text, damaged, input.len()).is_err());
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 48, rng_seed: RngSeed::Fixed(5), ..Default::default() })]

    #[test]
    fn vector_and_portable_paths_read_each_other(
        model in prop::sample::select(&MODELS[..]),
        phrases in prop::collection::vec(prop::collection::vec(any::<u8>(), 0..40), 6),
        picks in prop::collection::vec(0..6usize, 0..60),
    ) {
        let input: Vec<u8> = picks.iter().flat_map(|&pick| phrases[pick].clone()).collect();
        let coded = encode(model, &input);
        prop_assert_eq!(&encode_with(Portable, model, &input), &coded);
        prop_assert_eq!(&decode_with(Portable, model, &coded, (input.len(), input.len()))?, &input);
        prop_assert_eq!(decode(model, &coded, input.len())?, input);
    }
}
