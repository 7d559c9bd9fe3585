//! The record of which names were never on this disk.
#![no_main]

deltastore_fuzz::private_parser!(origins);
