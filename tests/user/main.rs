//! Tests of what a user does, one module for each, run against the real `store` and `git`.
#![cfg(all(unix, feature = "cli"))]

mod add;
mod analyze;
mod beside_git;
mod bzip2;
mod cat;
mod changes;
mod compressed;
mod concurrency;
mod corpora;
mod crash;
mod damage;
mod databases;
mod dates;
mod dates_in_any_order;
mod demo;
mod dense;
mod dense_size;
mod diff;
mod diff_data;
mod diff_documents;
mod diff_options;
mod dumps;
mod folders;
mod forget;
mod git_diff;
mod git_histories;
mod git_remote;
mod gitmodules;
mod golden;
mod grep;
mod help;
mod history_faults;
mod import;
mod in_use;
mod large;
mod large_git;
mod library;
mod limits;
mod lineage;
mod log;
mod model;
mod numbers;
mod office;
mod origins;
mod pack;
mod pack_git;
mod pack_histories;
mod parity;
mod parquet;
mod patterns;
mod permissions;
mod purge;
mod remote;
mod remote_golden;
#[cfg(feature = "s3")]
mod remote_network;
#[cfg(feature = "s3")]
mod remote_proxy;
#[cfg(feature = "s3")]
mod remote_s3;
#[cfg(feature = "s3")]
mod remote_tls;
mod removal_copies;
mod repair;
mod restore;
mod rollback;
mod sandbox;
mod second_user;
mod secrets;
#[cfg(feature = "serve")]
mod serve;
mod sqlite;
mod stats;
mod status;
#[cfg(feature = "table")]
mod table;
mod tags;
mod terminal;
mod verify;
mod zstd_files;
