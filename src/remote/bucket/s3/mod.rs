//! A bucket on an S3 server: its settings, its requests, and what is done when they fail.

mod connect;
mod failure;
mod key_process;
mod multipart;
mod objects;
mod profile;
mod pulse;
mod retry;
mod server_side;
mod settings;
mod unused;

#[cfg(test)]
pub(in crate::remote) use self::failure::Failures;
pub(in crate::remote) use self::objects::Objects;
use crate::error::Result;
use crate::remote::RemoteOptions;

/// Makes no request.
pub(super) fn open(
    bucket: &str,
    prefix: &str,
    url: String,
    options: &RemoteOptions,
) -> Result<Objects> {
    let variables = profile::apply(&options.variables)?;
    let (server, failures) = connect::connect(&settings::Settings::new(&variables)?, bucket, url)?;
    Objects::new(server, prefix, failures, options.retry_time)
}
