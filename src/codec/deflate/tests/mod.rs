//! Tests of the codec as a whole, against libdeflate and zlib-rs.

mod bad_input;
mod round_trip;
pub(crate) mod samples;
