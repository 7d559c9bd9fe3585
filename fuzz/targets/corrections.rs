//! DEFLATE streams, predicted and rebuilt.
#![no_main]

deltastore_fuzz::private_parser!(corrections);
