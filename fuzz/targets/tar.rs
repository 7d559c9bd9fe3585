//! The members of a tar, with long names, links and sparse files, compared and searched.
#![no_main]

deltastore_fuzz::private_parser!(tar);
