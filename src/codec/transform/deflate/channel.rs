//! The contexts in which the corrections of a DEFLATE stream are coded.

use crate::codec::transform::channel::Contexts;
pub(super) use crate::codec::transform::channel::{Adaptive, Channel, Context, SMALL};

pub(super) const CONTEXTS: Contexts =
    Contexts { expecting_zero: context::EMPTY, count: context::COUNT };

/// Tokens are sorted into this many classes by length and distance, since the predictor misses
/// some kinds more often than others. Several groups have a context for each class.
pub(super) const CLASSES: usize = 20;

/// The groups of contexts, with their sizes. The specification says what each one codes.
pub(super) mod context {
    use super::CLASSES;
    use crate::codec::transform::channel::{LARGE, SMALL, groups};

    groups! { 0;
        // These start out expecting a 0.
        MISSED: 4 * CLASSES,
        HAS_PADDING: 1,
        HAS_LONG_SPELLING: 1,
        OFTEN_MISSED: 1,
        ANOTHER_MISS: 2,
        NEW_END: 1,
        NEW_STYLE: 1,
        HEADER_DIFFERS: 1,
        LENGTH_DIFFERS: 8,
        SIZE_DIFFERS: 3,
        RUN_DIFFERS: 4,
        OFF_FRONTIER: 2,
        EMPTY_AT_START: 1,
        // These start out even.
        EMPTY: 4,
        STORED: 10,
        FIXED: 15,
        LAST: 4,
        FORGETS: 1,
        MIN_LENGTH: 8,
        END_KIND: 4,
        END_SIZE: 4 * LARGE,
        STORED_SIZE: 2 + LARGE,
        LONG_SPELLING: 1,
        GAP: LARGE,
        LITERAL: CLASSES,
        RANK: 12 * SMALL,
        SHORTENED: 2 * CLASSES,
        SHORTER_BY: CLASSES * SMALL,
        LENGTH: SMALL,
        OFF_CHAIN: 2,
        HOPS: SMALL,
        DISTANCE: LARGE,
        STYLE: 8,
        PART_DIFFERS: 3,
        LENGTH_REPEATS: 4,
        LENGTH_CHANGE: 4 * 16,
        RUN_KIND: 4 * 4,
        RUN_SHORTER_BY: SMALL,
        COUNT: 0,
    }
}
