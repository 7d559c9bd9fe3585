//! The manifest of a bucket, and its pages.
#![no_main]

deltastore_fuzz::private_parser!(manifest);
