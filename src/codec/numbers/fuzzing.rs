//! The fuzz target of numeric deltas, and inputs to start it from.

use super::windows::whole::{from_windows, in_windows};
use super::{Encoder, STREAMS, apply};

/// Separates the parts of an input.
const MARK: u8 = 0xfe;

/// Two versions, of which a delta must give the second; or a base, a size and four streams,
/// which may be anything.
pub fn numbers(input: &[u8]) {
    let mut out = Vec::new();
    match input.split(|&byte| byte == MARK).collect::<Vec<_>>()[..] {
        [base, target] => {
            let delta = Encoder::default().encode(base, target).unwrap();
            apply(base, delta.each_ref().map(|it| &it[..]), target.len(), &mut out).unwrap();
            assert!(out == target);
            let delta = in_windows(base, target);
            let delta = delta.each_ref().map(|it| &it[..]);
            assert!(from_windows(base, delta, target.len()).unwrap() == target);
        }
        [base, &[low, high], a, b, c, d] => {
            let size = u16::from_le_bytes([low, high]).into();
            assert!(apply(base, [a, b, c, d], size, &mut out).is_err() || out.len() == size);
            assert!(from_windows(base, [a, b, c, d], size).ok().is_none_or(|it| it.len() == size));
        }
        _ => {}
    }
}

/// Pairs of small tables, and the deltas between them.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let table = |end: &str, day: i32| {
        let row = |at: i32| {
            let item = (at + day) % 12;
            format!("item{item},{:04},{:.2}{end}", item * 77 + day, f64::from(item - day) * 1.25)
        };
        (0..12).map(row).collect::<String>().into_bytes()
    };
    let both = |end: &str| {
        let (base, target) = (table(end, 1), table(end, 3));
        let size = (target.len() as u16).to_le_bytes().to_vec();
        let seed =
            |[a, b, c, d]: [Vec<u8>; STREAMS]| [base.clone(), size.clone(), a, b, c, d].join(&MARK);
        let whole = Encoder::default().encode(&base, &target).unwrap();
        [seed(whole), seed(in_windows(&base, &target)), [base.clone(), target].join(&MARK)]
    };
    ["\n", "},", " "].into_iter().flat_map(both).collect()
}
