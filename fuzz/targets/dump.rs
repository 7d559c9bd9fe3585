//! PostgreSQL dumps, searched and compared.
#![no_main]

deltastore_fuzz::private_parser!(dump);
