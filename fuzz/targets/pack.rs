//! Git packs, indexed and read back.
#![no_main]

deltastore_fuzz::private_parser!(pack);
