//! Chains of deltas: applying them in turn, folding them and encoding anew must all agree.
#![no_main]

use deltastore::codec::delta::{apply, encode, fold};

const LIMIT: usize = 1 << 17;

/// Separates the base and the deltas of an input.
const MARK: u8 = 0xfe;

fn seeds() -> Vec<Vec<u8>> {
    let text = include_bytes!("delta.rs");
    let chain = |len: usize| {
        let (first, second) = (&text[..len], [&text[len / 2..len + 20], &text[..len / 3]].concat());
        [first, &encode(first, &second), &encode(&second, first)].join(&MARK)
    };
    [40, 100, 600].map(chain).into()
}

libfuzzer_sys::fuzz_target!(init: deltastore_fuzz::plant("delta", seeds()), |input: &[u8]| {
    let parts: Vec<&[u8]> = input.split(|&byte| byte == MARK).take(9).collect();
    let [base, deltas @ ..] = &parts[..] else { return };
    let in_turn = deltas.iter().try_fold(base.to_vec(), |base, delta| apply(&base, delta, LIMIT));
    let folded = fold(deltas).map(|delta| apply(base, &delta, LIMIT));
    if let Ok(target) = in_turn {
        if let Ok(folded) = folded {
            assert_eq!(folded.as_ref(), Ok(&target));
        }
        assert_eq!(apply(base, &encode(base, &target), LIMIT), Ok(target));
    }
});
