//! Numeric deltas, made and applied.
#![no_main]

deltastore_fuzz::private_parser!(numbers);
