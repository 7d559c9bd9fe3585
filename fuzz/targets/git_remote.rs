//! What Git sends to the remote helper: its commands, and the packets of a fetch.
#![no_main]

deltastore_fuzz::private_parser!(git_remote);
