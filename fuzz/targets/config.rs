//! Git's config, parsed and edited.
#![no_main]

deltastore_fuzz::private_parser!(config);
