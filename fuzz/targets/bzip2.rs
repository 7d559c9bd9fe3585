//! bzip2 files, opened and rebuilt.
#![no_main]

deltastore_fuzz::private_parser!(bzip2);
