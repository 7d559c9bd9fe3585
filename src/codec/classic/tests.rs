//! The textbooks' answers, and round trips and damage for every coder.

use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, RngSeed, TestRng};

use super::*;

const LIMIT: Limit = Limit { bits: 16, when_full: WhenFull::Monitor };
const LZW: Lzw = Lzw { limit: LIMIT, ascii: false };
const WINDOW: Window = Window { size: 4096, lookahead: 15 };
const POLICIES: [WhenFull; 3] = [WhenFull::Freeze, WhenFull::Reset, WhenFull::Monitor];

/// Every coder, with settings from both ends of each range.
fn coders() -> Vec<Box<dyn Coder>> {
    let mut all: Vec<Box<dyn Coder>> = vec![
        Box::new(IntegerCode::Unary),
        Box::new(IntegerCode::Gamma),
        Box::new(PrefixCode::ShannonFano),
        Box::new(PrefixCode::Huffman),
        Box::new(AdaptiveHuffman),
        Box::new(Arithmetic { order: 0 }),
        Box::new(Arithmetic { order: MAX_ORDER }),
        Box::new(RunLength),
        Box::new(PackBits),
        Box::new(Bzip2),
        Box::new(Lzw { limit: LIMIT, ascii: true }),
    ];
    for window in [Window { size: 1, lookahead: 3 }, WINDOW, Window { size: 32768, lookahead: 258 }]
    {
        all.extend([Box::new(Lz77(window)) as _, Box::new(Lzss(window)) as _]);
    }
    for when_full in POLICIES {
        all.extend(dictionary_coders(Limit { bits: 9, when_full }));
    }
    all
}

fn dictionary_coders(limit: Limit) -> [Box<dyn Coder>; 2] {
    [Box::new(Lz78(limit)), Box::new(Lzw { limit, ascii: false })]
}

/// Checks that `input` comes back, and returns its coded size.
fn round_trip(coder: &dyn Coder, input: &[u8]) -> usize {
    let coded = encode(coder, input, None);
    assert!(decode(coder, &coded, input.len()).unwrap() == input);
    coded.len()
}

fn traced(coder: &dyn Coder, input: &[u8]) -> Trace {
    let mut trace = Trace::default();
    let coded = encode(coder, input, Some(&mut trace));
    assert_eq!(decode(coder, &coded, input.len()).unwrap(), input);
    trace
}

fn payload_bits(coder: &dyn Coder, input: &[u8]) -> usize {
    traced(coder, input).tokens.iter().map(|(_, bits)| bits.len()).sum()
}

/// The tokens, each up to the remark that starts with `remark`.
fn tokens(coder: &dyn Coder, input: &[u8], remark: &str) -> String {
    let tokens = traced(coder, input).tokens;
    let bare: Vec<_> = tokens.iter().filter_map(|(token, _)| token.split(remark).next()).collect();
    bare.join(" ")
}

fn with_counts(counts: &[usize]) -> Vec<u8> {
    counts.iter().zip(b'A'..).flat_map(|(&count, byte)| vec![byte; count]).collect()
}

fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    TestRng::from_seed(RngAlgorithm::XorShift, &[7; 16]).fill_bytes(&mut bytes);
    bytes
}

#[test]
fn differences_0_1_minus_1_and_2_get_the_codes_of_1_to_4() {
    assert_eq!([0, 1, -1, 2].map(integers::from_signed), [1, 2, 3, 4]);
    let codes = |code| traced(&code, &[0, 1, 0, 2]).tokens.into_iter().map(|(_, bits)| bits);
    assert!(codes(IntegerCode::Gamma).eq(["1", "010", "011", "00100"]));
    assert!(codes(IntegerCode::Unary).eq(["1", "01", "001", "0001"]));
}

#[test]
fn huffman_codes_the_italian_sentence_in_252_bits() {
    let text = b"piccolo esempio di compressione dati con l'algoritmo di huffman";
    assert_eq!(payload_bits(&PrefixCode::Huffman, text), 252);
}

#[test]
fn huffman_lies_between_the_entropy_and_shannon_fano() {
    let sizes = |input: &[u8]| {
        [PrefixCode::Huffman, PrefixCode::ShannonFano].map(|code| payload_bits(&code, input))
    };
    let input = with_counts(&[15, 7, 6, 6, 5]);
    assert_eq!(format!("{:.2}", entropy(&input, 0).bits), "85.25");
    assert_eq!(sizes(&input), [87, 89]);
    assert_eq!(sizes(&with_counts(&[35, 17, 17, 16, 15])), [230, 231]);
}

#[test]
fn a_context_removes_the_entropy_that_it_explains() {
    let input = b"aabb".repeat(256);
    let per_byte = [0, 1, 2].map(|order| format!("{:.2}", entropy(&input, order).bits / 1024.0));
    assert_eq!(per_byte, ["1.00", "1.00", "0.00"]);
    assert!(round_trip(&Arithmetic { order: 1 }, &input) > 128);
    assert!(round_trip(&Arithmetic { order: 2 }, &input) < 32);
}

#[test]
fn canonical_codes_count_up_within_each_length() {
    let mut lengths = [0; 256];
    lengths[..19].copy_from_slice(&[&[3; 3][..], &[4; 6], &[5; 6], &[6; 4]].concat());
    let spelled = |leaf: prefix::Leaf| sink::spell(leaf.code.into(), leaf.length.into()).collect();
    let codes: Vec<String> = prefix::canonical_leaves(&lengths).into_iter().map(spelled).collect();
    let known = "000 001 010 0110 0111 1000 1001 1010 1011 \
                 11000 11001 11010 11011 11100 11101 111100 111101 111110 111111";
    assert_eq!(codes.join(" "), known);
}

#[test]
fn counts_that_call_for_very_long_codes_round_trip() {
    let input = with_counts(&(0..18).map(|power| 1 << power).collect::<Vec<_>>());
    for coder in [&PrefixCode::ShannonFano as &dyn Coder, &PrefixCode::Huffman, &AdaptiveHuffman] {
        assert!(round_trip(coder, &input) < input.len() / 2);
    }
}

#[test]
fn adaptive_huffman_comes_close_to_the_static_code() {
    let input: Vec<u8> = noise(40_000).chunks(2).map(|pair| pair[0] & pair[1]).collect();
    let adaptive = round_trip(&AdaptiveHuffman, &input);
    assert!(adaptive.abs_diff(round_trip(&PrefixCode::Huffman, &input)) < adaptive / 100);
}

#[test]
fn bill_gates_narrows_to_the_known_interval() {
    let last = intervals(b"BILL GATES").nth(9).unwrap();
    assert_eq!(format!("{last:.12?}"), "0.257216775200..0.257216775600");
}

#[test]
fn a_match_may_overlap_what_it_writes() {
    let mut output = b"abcd".to_vec();
    lz77::copy(&mut output, 2, 9).unwrap();
    assert_eq!(output, b"abcdcdcdcdcdc");
    let triples = "(0, 0, 'a') (0, 0, 'b') (0, 0, 'c') (0, 0, 'd') (2, 9, 'e')";
    assert_eq!(tokens(&Lz77(WINDOW), b"abcdcdcdcdcdce", "\n"), triples);
}

#[test]
fn matches_keep_within_the_window_and_the_lookahead() {
    let last = |size, lookahead| {
        traced(&Lzss(Window { size, lookahead }), b"abcde-abcde").tokens.pop().unwrap().0
    };
    assert_eq!(last(6, 5), "(6, 5) for 'abcde'");
    assert_eq!([last(5, 5), last(6, 4)], ["'e'", "'e'"]);
}

#[test]
fn lz78_finds_the_known_phrases() {
    let pairs =
        |input: &[u8]| tokens(&Lz78(LIMIT), input, ", adds").replace(", '", ",").replace('\'', "");
    assert_eq!(pairs(b"aabaacabcabcb"), "(0,a) (1,b) (1,a) (0,c) (2,c) (5,b)");
    assert_eq!(
        pairs(b"DAD DADA DADDY DADO"),
        "(0,D) (0,A) (1, ) (1,A) (4, ) (4,D) (1,Y) (0, ) (6,O)"
    );
}

#[test]
fn lzw_writes_the_known_codes() {
    assert_eq!(tokens(&LZW, b"aabaacabcabcb", " "), "97 97 98 256 99 257 260 98 99 98");
}

#[test]
fn lzw_uses_a_code_before_it_is_complete() {
    assert_eq!(tokens(&LZW, b"albalalaica", " "), "97 108 98 256 259 105 99 97");
}

#[test]
fn lzw_on_ascii_can_start_new_codes_at_128() {
    let codes = tokens(&Lzw { ascii: true, ..LZW }, b"aababcabcdabcdeabcdefabcdefgabcdefgh", " ");
    let codes: Vec<u8> = codes.split(' ').map(|code| code.parse().unwrap()).collect();
    assert_eq!(codes, b"\x61\x61\x62\x81\x63\x83\x64\x85\x65\x87\x66\x89\x67\x8b\x68");
}

#[test]
fn packbits_headers_mean_literals_runs_and_the_end() {
    let literals: Vec<u8> = (0..128).collect();
    let packed = [b"\x00a\x81b\xffc\x7f", &literals[..], b"\x80"].concat();
    let plain = [&b"a"[..], &[b'b'; 128], b"cc", &literals].concat();
    assert_eq!(PackBits.read(&mut BitReader::new(&packed), plain.len()).unwrap(), plain);
    let mut written = Vec::new();
    PackBits.write(&plain, &mut Sink::new(&mut written, None));
    assert_eq!(written, packed);
}

#[test]
fn edge_cases_round_trip() {
    let all_bytes: Vec<u8> = (0..=255).collect();
    for coder in coders() {
        for input in
            [&b""[..], b"\xff", &all_bytes, b"abababa", b"aaaaa", &[0; 70_000], &noise(70_000)]
        {
            round_trip(&*coder, input);
        }
    }
}

#[test]
fn more_than_600_000_codes_round_trip() {
    let input = noise(1_900_000);
    let roomy = Limit { bits: 20, when_full: WhenFull::Freeze };
    for coder in dictionary_coders(roomy) {
        // No token is over 28 bits.
        assert!(round_trip(&*coder, &input) * 8 / 28 > 600_000);
    }
    for coder in
        POLICIES.into_iter().flat_map(|when_full| dictionary_coders(Limit { when_full, ..LIMIT }))
    {
        round_trip(&*coder, &input);
    }
}

#[test]
fn resetting_beats_freezing_when_the_data_changes() {
    let input = [b"0123456789".repeat(10_000), b"something else entirely ".repeat(10_000)].concat();
    let [frozen, reset, monitored] = POLICIES.map(|when_full| {
        dictionary_coders(Limit { bits: 10, when_full }).map(|coder| round_trip(&*coder, &input))
    });
    for coder in 0..2 {
        assert!(
            reset[coder].max(monitored[coder]) < frozen[coder] / 2,
            "{frozen:?} {reset:?} {monitored:?}"
        );
    }
}

#[test]
fn damage_is_refused_unless_it_changes_nothing() {
    let input = b"abracadabra, abracadabra!!!!";
    for coder in coders() {
        let decode = |coded: &[u8], limit| decode(&*coder, coded, limit);
        let coded = encode(&*coder, input, None);
        assert_eq!(decode(&coded, 5), Err(Error::TooLarge { limit: 5 }));
        assert!(decode(&[&coded[..], &[0]].concat(), 1000).is_err());
        for at in 0..coded.len() {
            assert!(decode(&coded[..at], 1000).is_err());
            for bit in 0..8 {
                let mut flipped = coded.clone();
                flipped[at] ^= 1 << bit;
                // Some bits, such as the distance of an empty match, mean nothing.
                assert!(decode(&flipped, 1000).ok().is_none_or(|output| output == input));
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(7), ..Default::default() })]

    #[test]
    fn any_bytes_round_trip(mask: u8, runs in prop::collection::vec((any::<u8>(), prop_oneof![20 => 1..3usize, 1 => 1..300usize]), 0..900)) {
        let input: Vec<u8> = runs.into_iter().flat_map(|(byte, len)| vec![byte & mask; len]).collect();
        for coder in coders() {
            round_trip(&*coder, &input);
        }
    }

    #[test]
    fn noise_is_refused(coded in prop::collection::vec(any::<u8>(), 0..200)) {
        for coder in coders() {
            prop_assert!(decode(&*coder, &coded, 1 << 16).is_err());
        }
    }
}
