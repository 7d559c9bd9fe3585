//! Sorts the suffixes of a text in linear time, by induced sorting (SA-IS; Nong, Zhang and Chan).
//!
//! A suffix is *rising* if it sorts before the next one, and otherwise *falling*. A *valley* is a
//! rising suffix after a falling one. Given the order of the valleys, two passes *induce* that of
//! all the others, each from the suffix after it. Run on unsorted valleys, the same passes sort the
//! stretches from one valley to the next. The ranks of those stretches make a text of at most half
//! the length, whose suffixes are in the order of the valleys.

/// A letter of the text, or of one of the shorter texts.
trait Letter: Copy + Ord {
    fn index(self) -> usize;
}

impl Letter for u8 {
    fn index(self) -> usize {
        self.into()
    }
}

impl Letter for u32 {
    fn index(self) -> usize {
        self as usize
    }
}

/// Where each suffix of `text` starts, in their order. The text must be shorter than 2 GiB.
pub(super) fn sorted(text: &[u8]) -> Vec<i32> {
    let mut order = vec![0; text.len()];
    if text.len() > 1 {
        sort(text, 256, &mut order);
    }
    order
}

/// Sorts a text of at least two letters, which are below `letters`, into an `order` of zeros.
fn sort<L: Letter>(text: &[L], letters: usize, order: &mut [i32]) {
    // The suffixes that start with one letter are a *bucket*, from its bound to the next.
    let mut bounds = vec![0u32; letters + 1];
    text.iter().for_each(|letter| bounds[letter.index() + 1] += 1);
    (0..letters).for_each(|letter| bounds[letter + 1] += bounds[letter]);

    let valleys = valleys(text);
    seed(text, &bounds, &valleys, order);
    induce::<L, true>(text, &bounds, order);
    let mut count = 0;
    for at in 0..order.len() {
        let entry = order[at];
        order[count] = !entry;
        count += usize::from(entry < -1);
    }
    let by_stretch = &mut order[..count];
    let (ranks, distinct) = rank_stretches(text, &valleys, by_stretch);
    let in_order: Vec<u32> = if distinct == count {
        by_stretch.iter().map(|&valley| valley as u32).collect()
    } else {
        by_stretch.fill(0);
        sort(&ranks, distinct, by_stretch);
        by_stretch.iter().map(|&number| valleys[number as usize]).collect()
    };
    order.fill(0);
    seed(text, &bounds, &in_order, order);
    induce::<L, false>(text, &bounds, order);
}

/// The valleys, in the order of the text.
fn valleys<L: Letter>(text: &[L]) -> Vec<u32> {
    let mut found = vec![0; text.len() / 2 + 1];
    let (mut count, mut rises) = (0, false);
    for (at, pair) in text.windows(2).enumerate().rev() {
        let next_rises = rises;
        rises = (pair[0] < pair[1]) | (pair[0] == pair[1]) & rises;
        // A branch here would be unpredictable.
        found[count] = at as u32 + 1;
        count += usize::from(next_rises & !rises);
    }
    found.truncate(count);
    found.reverse();
    found
}

/// Puts the `valleys` at the ends of their buckets, in the order given.
fn seed<L: Letter>(text: &[L], bounds: &[u32], valleys: &[u32], order: &mut [i32]) {
    let mut ends = bounds[1..].to_vec();
    for &valley in valleys.iter().rev() {
        let end = &mut ends[text[valley as usize].index()];
        *end -= 1;
        order[*end as usize] = valley as i32;
    }
}

/// Places the falling suffixes from the left, and then the rising ones from the right.
///
/// A pass induces from positive entries only, so an entry is stored inverted if the suffix before it
/// belongs to the other pass. With `MARKS_VALLEYS`, the valleys end up as the only entries below -1.
fn induce<L: Letter, const MARKS_VALLEYS: bool>(text: &[L], bounds: &[u32], order: &mut [i32]) {
    let mut free = bounds.to_vec();
    let mut place_falling = |order: &mut [i32], suffix: usize| {
        let (letter, before) = (text[suffix], text[suffix.saturating_sub(1)]);
        let slot = &mut free[letter.index()];
        order[*slot as usize] = suffix as i32 ^ -i32::from(before < letter);
        *slot += 1;
    };
    place_falling(order, text.len() - 1);
    for at in 0..order.len() {
        let entry = order[at];
        order[at] = if MARKS_VALLEYS { (!entry).max(0) } else { !entry };
        if entry > 0 {
            place_falling(order, entry as usize - 1);
        }
    }
    let free = &mut free[1..];
    free.copy_from_slice(&bounds[1..]);
    for at in (0..order.len()).rev() {
        let entry = order[at];
        if entry > 0 {
            let suffix = entry as usize - 1;
            let (letter, before) = (text[suffix], text[suffix.saturating_sub(1)]);
            let slot = &mut free[letter.index()];
            *slot -= 1;
            order[*slot as usize] = suffix as i32 ^ -i32::from((before > letter) | (suffix == 0));
        } else if !MARKS_VALLEYS {
            order[at] = !entry;
        }
    }
}

/// The rank of the stretch at each of the `valleys`, and how many different stretches there are.
fn rank_stretches<L: Letter>(text: &[L], valleys: &[u32], by_stretch: &[i32]) -> (Vec<u32>, usize) {
    // No two valleys are neighbours, so half its place tells a valley. Each slot first has the
    // length of the stretch. The last stretch equals no other, and keeps the length 0.
    let mut slots = vec![0; text.len() / 2 + 1];
    valleys.windows(2).for_each(|two| slots[two[0] as usize / 2] = two[1] - two[0] + 1);
    let (mut distinct, mut last) = (0, &text[..0]);
    for &valley in by_stretch {
        let slot = &mut slots[valley as usize / 2];
        let stretch = &text[valley as usize..][..*slot as usize];
        distinct += u32::from(stretch.is_empty() || !stretch.iter().eq(last));
        (*slot, last) = (distinct - 1, stretch);
    }
    (valleys.iter().map(|&valley| slots[valley as usize / 2]).collect(), distinct as usize)
}
