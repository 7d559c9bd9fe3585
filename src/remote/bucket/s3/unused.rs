//! Refuses the `AWS_*` settings that would otherwise have no effect, unknown to the user.

use object_store::aws::AmazonS3ConfigKey;

use super::settings::{KeySource, Settings, TOKENS};
use crate::error::{Error, Result};

const WEB_IDENTITY: [&str; 2] = ["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"];
const CONTAINER: [&str; 2] =
    ["AWS_CONTAINER_CREDENTIALS_FULL_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"];

pub(super) fn refuse(settings: &Settings<'_>) -> Result<()> {
    for name in settings.names() {
        if let Some(hint) = objection(settings, name)? {
            return Err(Error::invalid(format!("{name} is set, and cannot be honoured"), hint));
        }
    }
    Ok(())
}

/// Why a variable that is set cannot be honoured, as a hint.
fn objection(settings: &Settings<'_>, name: &str) -> Result<Option<&'static str>> {
    let (keys, has_endpoint) = (settings.keys, settings.endpoint.is_some());
    let is_set = |name: &&str| settings.get(name).is_some();
    let asks_metadata = keys == KeySource::Metadata;
    let (objects, hint) = match name {
        _ if TOKENS.contains(&name) => (
            asks_metadata || keys == KeySource::WebIdentity,
            "a session token goes with both of its keys",
        ),
        _ if WEB_IDENTITY.contains(&name) => {
            (asks_metadata, "set both AWS_WEB_IDENTITY_TOKEN_FILE and AWS_ROLE_ARN, or neither")
        }
        _ if CONTAINER.contains(&name) || name == "AWS_CONTAINER_AUTHORIZATION_TOKEN" => (
            asks_metadata
                && !is_set(&"AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")
                && !CONTAINER.iter().all(is_set),
            "set AWS_CONTAINER_CREDENTIALS_FULL_URI with AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
        ),
        "AWS_REQUEST_PAYER" => (
            keys == KeySource::None && !matches!(settings.is_true(name), Ok(false)),
            "only a signed request can pay; unset AWS_SKIP_SIGNATURE",
        ),
        "AWS_S3_EXPRESS" => (
            settings.is_true(name)? && (has_endpoint || keys == KeySource::None),
            "S3 Express needs keys and Amazon's own endpoint",
        ),
        "AWS_USE_FIPS_ENDPOINT" | "AWS_USE_DUALSTACK_ENDPOINT" => {
            (settings.is_true(name)? && !has_endpoint, "name that endpoint in AWS_ENDPOINT_URL_S3")
        }
        "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS" => {
            (settings.is_true(name)? && has_endpoint, "unset either it or the endpoint")
        }
        "AWS_CONDITIONAL_PUT" => {
            (settings.get(name) != Some("etag"), "conditional writes keep versions safe; unset it")
        }
        "AWS_DISABLE_BULK_DELETE" => {
            (!settings.is_true(name)?, "files are deleted singly; unset it")
        }
        "AWS_ALLOW_INVALID_CERTIFICATES" | "AWS_DISABLE_SYSTEM_CERTIFICATES" => {
            (settings.is_true(name)?, "AWS_CA_BUNDLE names the certificates to trust")
        }
        "AWS_ALLOW_HTTP" => (false, ""),
        // The client's other options configure its own HTTP stack, which we replace with ours.
        _ => (
            matches!(name.to_ascii_lowercase().parse(), Ok(AmazonS3ConfigKey::Client(_))),
            "STORE_RETRY_TIME sets the patience, and HTTPS_PROXY names a proxy; unset it",
        ),
    };
    Ok(objects.then_some(hint))
}
