//! Builds the S3 client. Its own retries are off, since [ours](super::retry) cover more.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use object_store::aws::{AmazonS3Builder, Checksum};
use object_store::client::{HttpClient, HttpConnector};
use object_store::{ClientOptions, RetryConfig};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::checksums::Servers;
use super::failure::ErrorContext;
use super::key_process::KeyProcess;
use super::pulse::PulseService;
use super::settings::{CHECKSUM_ALGORITHM, KEY_PROCESS, KeySource, Settings};
use crate::error::{Error, Result};
use crate::printable::Printable;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Hands out one client. Building it here leaves the process's choice of TLS provider alone.
#[derive(Debug)]
struct Connector(reqwest::Client);

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(PulseService(self.0.clone())))
    }
}

pub(super) fn connect(
    settings: &Settings<'_>,
    bucket: &str,
    url: String,
) -> Result<(Servers, ErrorContext)> {
    let server = settings.endpoint.as_ref().map_or_else(String::new, ToString::to_string);
    let errors = ErrorContext::new(url, server);
    errors.hide(settings.secrets());
    let mut builder = settings
        .builder(bucket)?
        .with_disable_bulk_delete(true)
        .with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() })
        .with_http_connector(Connector(http_client(settings, bucket, &errors)?));
    if let Some(command) = settings.get(KEY_PROCESS).filter(|_| settings.keys == KeySource::Process)
    {
        builder = builder.with_credentials(Arc::new(KeyProcess::start(command, &errors)?));
    }
    let build = |builder: AmazonS3Builder| builder.build().map_err(|it| errors.of_setup(&it));
    let usual = Arc::new(build(builder.clone())?);
    let with_checksums = match settings.get(CHECKSUM_ALGORITHM) {
        Some(_) => Arc::clone(&usual),
        // A signed upload is hashed with SHA-256 in any case, so this checksum costs nothing more.
        None => Arc::new(build(builder.with_checksum_algorithm(Checksum::SHA256))?),
    };
    Ok((Servers::new(usual, with_checksums), errors))
}

fn http_client(
    settings: &Settings<'_>,
    bucket: &str,
    errors: &ErrorContext,
) -> Result<reqwest::Client> {
    let mut builder = reqwest::Client::builder();
    // A name under `.localhost` always means this machine (RFC 6761), but not every resolver knows.
    if let Some(host) = settings.endpoint_for(bucket)?.as_ref().and_then(url::Url::domain)
        && host.ends_with(".localhost")
    {
        builder = builder.resolve(host, (Ipv4Addr::LOCALHOST, 0).into());
    }
    builder
        .user_agent(concat!("store/", env!("CARGO_PKG_VERSION")))
        .tls_backend_preconfigured(tls(settings)?)
        // A redirect would take the session token to a server that the user did not name.
        .redirect(reqwest::redirect::Policy::none())
        .http1_only()
        .no_gzip()
        .no_brotli()
        .no_zstd()
        .no_deflate()
        .connect_timeout(CONNECT_TIMEOUT)
        .build()
        .map_err(|error| errors.of_setup(&error))
}

fn tls(settings: &Settings<'_>) -> Result<rustls::ClientConfig> {
    let mut roots = rustls::RootCertStore::empty();
    let is_plain = settings.endpoint.as_ref().is_some_and(|endpoint| endpoint.scheme() == "http");
    if let Some(file) = settings.get("AWS_CA_BUNDLE") {
        let certificates = CertificateDer::pem_file_iter(file).into_iter().flatten();
        if roots.add_parsable_certificates(certificates.map_while(Result::ok)).0 == 0 {
            let cause = format!("cannot read a certificate from {}", Printable::text(file));
            return Err(Error::invalid(cause, "AWS_CA_BUNDLE must name a PEM file"));
        }
    } else if !is_plain || settings.keys == KeySource::WebIdentity {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    }
    #[allow(deprecated, reason = "it lacks post-quantum key exchange, but is far lighter to build")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let versions =
        rustls::ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let versions = versions.expect("the provider has the default versions");
    Ok(versions.with_root_certificates(roots).with_no_client_auth())
}
