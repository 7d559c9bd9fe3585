//! The DEFLATE encoder and the mixing coder, for their vector code.
#![no_main]

deltastore_fuzz::private_parser!(coders);
