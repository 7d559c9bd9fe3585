//! Tests whether a server honours conditional writes, and how it wants them spelt.

use super::bucket::{self, Version};
use super::client::Client;
use crate::error::Result;

const PROBE: &str = "probe";
const TEXT: &[u8] = b"Written by store, to see whether this server honours conditional writes.\n";

/// The cache's file that says that the server has passed the test, and with which [`EtagSpelling`].
const PASSED: &str = "conditions";

/// How often a write that should succeed is tried. It fails if another machine's test comes between
/// our read and our write.
const ROUNDS: usize = 4;

/// How a server takes the version in `If-Match`.
#[derive(Clone, Copy)]
pub(super) enum EtagSpelling {
    AsGiven,
    /// Ceph gives an ETag in quotes, but matches it only without them.
    Unquoted,
}

impl EtagSpelling {
    const ALL: [EtagSpelling; 2] = [EtagSpelling::AsGiven, EtagSpelling::Unquoted];

    /// `version` as the server wants it in a condition.
    pub(super) fn of(self, version: &Version) -> Version {
        match self {
            EtagSpelling::AsGiven => version.clone(),
            EtagSpelling::Unquoted => Version(version.0.trim_matches('"').to_owned()),
        }
    }

    fn name(self) -> &'static [u8] {
        [&b"as given"[..], b"unquoted"][self as usize]
    }
}

/// Checks that a write goes through if its condition holds, and is turned down if not.
pub(super) fn probe(client: &Client) -> Result<EtagSpelling> {
    let passed = client.cache.get(PASSED);
    if let Some(known) =
        EtagSpelling::ALL.into_iter().find(|it| passed.as_deref() == Some(it.name()))
    {
        return Ok(known);
    }
    let write = |expected: Option<Version>| client.bucket.write_if(PROBE, TEXT, expected.as_ref());
    let refuse = |sign| Err(bucket::unconditional(&client.url, sign));
    // Only the first of two attempts to create a file may succeed.
    if write(None)? && write(None)? {
        return refuse("it ignores If-None-Match");
    }
    for spelling in EtagSpelling::ALL.repeat(ROUNDS) {
        let Some((_, current)) = client.bucket.read(PROBE, 1 << 20)? else { break };
        if write(Some(spelling.of(&current)))? {
            if write(Some(spelling.of(&Version(format!("\"{:032}\"", 0)))))? {
                return refuse("it ignores If-Match");
            }
            client.cache.put(PASSED, spelling.name());
            return Ok(spelling);
        }
    }
    refuse("it turns down those whose condition holds")
}

/// Whether these keys may delete. It asks to delete a file that nothing needs.
pub(super) fn may_delete(client: &Client) -> bool {
    client.bucket.delete("probe-delete").is_ok()
}
