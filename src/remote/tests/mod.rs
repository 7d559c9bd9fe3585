//! Tests of the protocol, on buckets whose every request can be watched, delayed or failed.

mod faults;
mod hostile;
#[cfg(feature = "encryption")]
mod keys;
mod races;
mod rig;
#[cfg(feature = "encryption")]
mod sealed;
mod upkeep;
