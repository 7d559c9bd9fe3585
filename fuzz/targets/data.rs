//! Tables, JSON, databases, Office files and archives, compared by their data.
#![no_main]

deltastore_fuzz::private_parser!(data);
