//! Tests of the codec as a whole, against libdeflate and zlib-rs.

mod round_trip;
mod samples;
