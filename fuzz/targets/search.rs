//! Patterns, and the versions that they are sought in.
#![no_main]

deltastore_fuzz::private_parser!(search);
