//! Adds a checksum header to uploads once the server has demanded one.
//!
//! A bucket with Object Lock retention refuses an upload without it. The header is not sent from
//! the start, because some servers that imitate S3 do not know it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::requests::Server;
use crate::remote::cache::FileCache;

/// The cache's file that says that the server demands checksums, so that later commands send
/// them from their first request.
const DEMANDED: &str = "checksums";

/// Two clients for one server. `object_store` cannot switch checksums on in a client that it has
/// already built.
pub(super) struct Servers {
    usual: Arc<dyn Server>,
    with_checksums: Arc<dyn Server>,
    is_demanded: AtomicBool,
}

impl Servers {
    pub(super) fn new(usual: Arc<dyn Server>, with_checksums: Arc<dyn Server>) -> Servers {
        Servers { usual, with_checksums, is_demanded: AtomicBool::new(false) }
    }

    pub(super) fn sends_checksums(&self) -> bool {
        self.is_demanded.load(Ordering::Relaxed)
    }

    /// The client for the next request.
    pub(super) fn current(&self) -> Arc<dyn Server> {
        Arc::clone(if self.sends_checksums() { &self.with_checksums } else { &self.usual })
    }

    /// Switches checksums on if an earlier command found that they are demanded.
    pub(super) fn recall(&self, cache: Option<&FileCache>) {
        if cache.is_some_and(|cache| cache.get(DEMANDED).is_some()) {
            self.is_demanded.store(true, Ordering::Relaxed);
        }
    }

    pub(super) fn switch_on(&self, cache: Option<&FileCache>) {
        self.is_demanded.store(true, Ordering::Relaxed);
        cache.inspect(|cache| cache.put(DEMANDED, b"demanded\n"));
    }
}
