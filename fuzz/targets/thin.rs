//! A thin pack of a bucket.
#![no_main]

deltastore_fuzz::private_parser!(thin);
