//! zstd frames, decoded, predicted and rebuilt.
#![no_main]

deltastore_fuzz::private_parser!(zstd);
