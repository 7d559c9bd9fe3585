//! Trees, commits, tags and the headers of loose objects.
#![no_main]

deltastore_fuzz::private_parser!(object);
