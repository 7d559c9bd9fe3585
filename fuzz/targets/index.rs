//! Indexes of both kinds, each with a pack that it need not fit.
#![no_main]

deltastore_fuzz::private_parser!(index);
