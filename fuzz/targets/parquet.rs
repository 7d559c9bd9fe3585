//! Parquet files: opened and rebuilt, compared and searched.
#![no_main]

deltastore_fuzz::private_parser!(parquet);
