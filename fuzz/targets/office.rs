//! The parts of an Office or OpenDocument file, compared and searched.
#![no_main]

deltastore_fuzz::private_parser!(office);
