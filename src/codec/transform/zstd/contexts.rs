//! The contexts in which the corrections are coded. The specification says what each one codes.

use crate::codec::transform::channel::{Contexts, LARGE, SMALL, groups};

pub(super) const CONTEXTS: Contexts = Contexts { expecting_zero: KIND, count: COUNT };

/// Lengths of matches are sorted into this many classes.
pub(super) const CLASSES: usize = 8;

groups! { 0;
    // These start out expecting a 0.
    OTHER_LENGTH: 2,
    MISSED: 2,
    OTHER_MODE: 4 * 4,
    OTHER_TABLE: 4,
    OTHER_STREAMS: 1,
    ANOTHER_BLOCK: 1,
    VERBATIM: 1,
    DONE: 4,
    // These start out even.
    KIND: 3 * 4,
    SPLIT: 1,
    SPLIT_SIZE: 16,
    SAME_LENGTH: 1,
    MODE: 4 * 4 * 4,
    AS_GUESSED: 4 * 2 * 2 * CLASSES,
    SAME_START: 2 * 2,
    LITERALS: 3 * 4 * LARGE,
    REPEAT: 3 * 2 * CLASSES * 3,
    SAME_DISTANCE: 2 * CLASSES,
    ON_FRONTIER: CLASSES,
    RANK: 4 * CLASSES * SMALL,
    SHORTENED: 3 * CLASSES,
    SHORTER_BY: CLASSES * SMALL,
    LENGTH: LARGE,
    ON_CHAIN: CLASSES,
    HOPS: CLASSES * SMALL,
    DISTANCE: CLASSES * LARGE,
    COUNT: 0,
}
