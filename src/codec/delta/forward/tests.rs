use super::*;

/// A base that hands out short pieces, and lacks those that start in `hole`.
struct Pieces<'a> {
    bytes: &'a [u8],
    /// This many zeros come before `bytes`.
    zeros: u64,
    hole: std::ops::Range<u64>,
}

impl Source for Pieces<'_> {
    fn size(&self) -> u64 {
        self.zeros + self.bytes.len() as u64
    }

    fn piece(&mut self, offset: u64) -> Option<(u64, &[u8])> {
        let start = offset / 1024 * 1024;
        let piece = match start.checked_sub(self.zeros) {
            Some(at) => self.bytes[at as usize..].chunks(1024).next()?,
            None => &[0; 1024],
        };
        (!self.hole.contains(&start)).then_some((start, piece))
    }
}

fn rows(numbers: std::ops::Range<u64>) -> Vec<u8> {
    let shared = "INSERT INTO a_table_with_a_long_name (its_first_column, its_second_column, \
                  and_a_third_column_as_well) VALUES";
    let row = |n: u64| format!("{shared} ({n}, {});\n", n.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    numbers.flat_map(|n| row(n).into_bytes()).collect()
}

/// Checks every copy, and returns how many there are and how many bytes they leave.
fn compare(mut base: Pieces<'_>, target: &[u8]) -> (usize, usize) {
    let keys = base.bytes.windows(KEY).zip(base.zeros..).step_by(STRIDE as usize);
    let mut matcher =
        Matcher::new(Some(Landmarks::new(keys.map(|(key, at)| (fingerprint(key), at)))));
    let (mut count, mut left) = (0, target.len());
    for block in target.chunks(256 << 10) {
        let mut end = 0;
        for copy in matcher.copies(&mut base, block) {
            assert!(copy.at >= end && copy.len > 0);
            for (offset, &byte) in (copy.from..).zip(&block[copy.at..copy.end()]) {
                let (start, piece) = base.piece(offset).unwrap();
                assert_eq!(piece[(offset - start) as usize], byte);
            }
            (end, count, left) = (copy.end(), count + 1, left - copy.len);
        }
    }
    (count, left)
}

fn whole(bytes: &[u8]) -> Pieces<'_> {
    Pieces { bytes, zeros: 0, hole: 0..0 }
}

#[test]
fn scattered_edits_cost_about_their_own_bytes() {
    let base = rows(0..4000);
    let target = base.chunks(10_007).collect::<Vec<_>>().join(&b"edited"[..]);
    let (edits, (copies, left)) = (base.len() / 10_007, compare(whole(&base), &target));
    assert!(copies <= edits + 4 && left <= edits * 6 + 100, "{copies} {left}");
}

#[test]
fn parts_that_were_moved_or_deleted_are_followed_past_4_gib() {
    let base = rows(0..12_000);
    let target = [rows(9000..12_000), rows(0..2000), rows(2100..4000)].concat();
    let (copies, left) = compare(Pieces { zeros: 5 << 30, ..whole(&base) }, &target);
    assert!(copies < 10 && left < 100, "{copies} {left}");
}

#[test]
fn nothing_is_copied_from_a_part_that_cannot_be_had() {
    let base = rows(0..3000);
    let (_, left) = compare(Pieces { hole: 102_400..112_640, ..whole(&base) }, &base);
    assert!((1..12_000).contains(&left), "{left}");
}

#[test]
fn edits_in_a_run_of_zeros_leave_the_rest_in_step() {
    let base = [vec![0; 300_000], rows(0..1000)].concat();
    let mut target = base.clone();
    target[1000..5000].fill(7);
    assert_eq!(compare(whole(&base), &target), (3, 4000));
}
