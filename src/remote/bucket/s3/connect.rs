//! Builds the S3 client. Its own retries are off, since [ours](super::retry) cover more.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use object_store::client::{HttpClient, HttpConnector};
use object_store::{ClientOptions, RetryConfig};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::failure::Failures;
use super::key_process::KeyProcess;
use super::objects::Server;
use super::pulse::Watched;
use super::settings::{KEY_PROCESS, Keys, Settings};
use crate::error::{Error, Result};
use crate::printable::Printable;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Hands out one client. Building it here leaves the process's choice of TLS provider alone.
#[derive(Debug)]
struct Connector(reqwest::Client);

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Watched(self.0.clone())))
    }
}

pub(super) fn connect(
    settings: &Settings<'_>,
    bucket: &str,
    url: String,
) -> Result<(Arc<dyn Server>, Failures)> {
    let server = settings.endpoint.as_ref().map_or_else(String::new, ToString::to_string);
    let failures = Failures::new(url, server);
    failures.hide(settings.secrets());
    let mut builder = settings.builder(bucket)?.with_disable_bulk_delete(true);
    // Such names always mean this machine (RFC 6761), though not every resolver knows.
    let endpoint = settings.endpoint_for(bucket)?;
    let local =
        endpoint.as_ref().and_then(url::Url::domain).filter(|host| host.ends_with(".localhost"));
    let pin =
        |http: reqwest::ClientBuilder, host| http.resolve(host, (Ipv4Addr::LOCALHOST, 0).into());
    let http = local
        .into_iter()
        .fold(reqwest::Client::builder(), pin)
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
        .map_err(|error| failures.of_setup(&error))?;
    if let Some(command) = settings.get(KEY_PROCESS).filter(|_| settings.keys == Keys::Process) {
        builder = builder.with_credentials(Arc::new(KeyProcess::start(command, &failures)?));
    }
    let builder = builder.with_retry(RetryConfig { max_retries: 0, ..RetryConfig::default() });
    let server = builder.with_http_connector(Connector(http)).build();
    Ok((Arc::new(server.map_err(|error| failures.of_setup(&error))?), failures))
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
    } else if !is_plain || settings.keys == Keys::WebIdentity {
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    }
    #[allow(deprecated, reason = "it lacks post-quantum key exchange, but is far lighter to build")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let versions =
        rustls::ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let versions = versions.expect("the provider has the default versions");
    Ok(versions.with_root_certificates(roots).with_no_client_auth())
}
