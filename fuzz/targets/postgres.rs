//! PostgreSQL dumps, opened and rebuilt.
#![no_main]

deltastore_fuzz::private_parser!(postgres);
