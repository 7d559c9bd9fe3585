//! The parity of a pack.
#![no_main]

deltastore_fuzz::private_parser!(parity);
