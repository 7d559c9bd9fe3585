//! A zstd file: a run of frames, and whatever follows them.

use super::frame::{MAGIC, is_skippable};
use crate::codec::transform::{Transform, one_stream, zstd::ZSTD};

pub(in crate::codec::transform) const FILE: Transform = Transform {
    name: "zstd",
    tag: 18,
    feature: ZSTD.feature,
    recognise: |bytes, _| bytes.starts_with(&MAGIC) || is_skippable(bytes),
    split: |bytes, _, parts| one_stream::split(&ZSTD, bytes, parts),
    join: one_stream::join,
};
