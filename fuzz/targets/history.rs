//! The cache of a lineage, a snapshot's scope and permissions, a `.gitmodules` and a date.
#![no_main]

deltastore_fuzz::private_parser!(history);
