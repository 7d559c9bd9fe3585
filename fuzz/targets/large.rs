//! A large pack, or the table of one of its entries.
#![no_main]

deltastore_fuzz::private_parser!(large);
