//! Stable sorting that adds little machine code, for wherever a sort is not where the time goes.
//!
//! The standard library compiles a whole sorting algorithm, of several kilobytes, for each pair of
//! element type and closure. With a hundred calls, that is a large part of the time to build. The
//! functions here all share one copy, which sorts the elements' places by way of a function
//! pointer. That is slower, so a sort that runs for each object or block should use the standard
//! methods.

use std::cmp::Ordering;

/// As [`slice::sort_by_key`].
pub(crate) fn by_key<T, K: Ord>(items: &mut [T], key: impl Fn(&T) -> K) {
    by(items, |one, other| key(one).cmp(&key(other)));
}

/// As [`slice::sort_by`].
pub(crate) fn by<T>(items: &mut [T], compare: impl Fn(&T, &T) -> Ordering) {
    let order = sorted_places(items.len(), &|one, other| compare(&items[one], &items[other]));
    rearrange(order, &mut |one, other| items.swap(one, other));
}

/// The places `0..len` in sorted order. Places that compare equal keep their order.
fn sorted_places(len: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<usize> {
    let mut places = Vec::from_iter(0..len);
    places.sort_by(|&one, &other| compare(one, other));
    places
}

/// Moves the element at `order[place]` to `place`, for every place, one cycle of moves at a time.
fn rearrange(mut order: Vec<usize>, swap: &mut dyn FnMut(usize, usize)) {
    for start in 0..order.len() {
        let mut place = start;
        loop {
            // A place that points to itself is done.
            let source = std::mem::replace(&mut order[place], place);
            if source == start {
                break;
            }
            swap(place, source);
            place = source;
        }
    }
}

#[cfg(test)]
mod tests {
    proptest::proptest! {
        #[test]
        fn the_order_is_that_of_the_standard_stable_sort(keys: Vec<u8>) {
            let mut ours = Vec::from_iter(keys.iter().map(|key| key % 16).zip(0..));
            let mut standard = ours.clone();
            super::by_key(&mut ours, |pair| pair.0);
            standard.sort_by_key(|pair| pair.0);
            assert_eq!(ours, standard);
        }
    }
}
