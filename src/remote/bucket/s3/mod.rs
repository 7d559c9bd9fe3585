//! A bucket on an S3 server: its settings, its requests, and what is done when they fail.

mod checksums;
mod connect;
mod failure;
mod key_process;
mod multipart;
mod profile;
mod pulse;
mod requests;
mod retry;
mod server_side;
mod settings;
mod unused;

#[cfg(test)]
pub(in crate::remote) use self::failure::ErrorContext;
pub(in crate::remote) use self::requests::S3Bucket;
use crate::error::Result;
use crate::remote::RemoteOptions;

/// Checks the settings and builds the client. No request is made yet.
pub(super) fn open(
    bucket: &str,
    prefix: &str,
    url: String,
    options: &RemoteOptions,
) -> Result<S3Bucket> {
    let variables = profile::apply(&options.variables)?;
    let (servers, errors) = connect::connect(&settings::Settings::new(&variables)?, bucket, url)?;
    S3Bucket::with_servers(servers, prefix, errors, options.retry_time)
}
