//! Builds the S3 clients: TLS, time-outs and retries.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use object_store::client::{HttpClient, HttpConnector};
use object_store::{BackoffConfig, ClientOptions, ObjectStore, RetryConfig};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::failure::Failures;
use super::objects::Objects;
use super::settings::{Keys, Settings};
use crate::error::{Error, Result};
use crate::printable::Printable;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// How long a server may be silent. Longer suits a bad link; shorter reports a dead one sooner.
const SILENCE: Duration = Duration::from_secs(10);

/// The same for a large upload, whose sending counts as silence. It allows about 1 Mbit/s.
const UPLOAD_SILENCE: Duration = Duration::from_secs(300);

/// Retries of one request. With the pauses below, they take under three seconds.
const RETRIES: usize = 4;
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// Hands out one client. Building it here leaves the process's choice of TLS provider alone.
#[derive(Debug)]
struct Connector(reqwest::Client);

impl HttpConnector for Connector {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.0.clone()))
    }
}

pub(super) fn connect(
    settings: &Settings<'_>,
    bucket: &str,
    prefix: &str,
    url: String,
) -> Result<Objects> {
    let server = settings.endpoint.as_ref().map_or_else(String::new, ToString::to_string);
    let failures = Failures { url, server, secrets: settings.secrets() };
    let builder = settings.builder(bucket)?.with_disable_bulk_delete(true);
    let tls = tls(settings)?;
    // Such names always mean this machine (RFC 6761), though not every resolver knows.
    let endpoint = settings.endpoint_for(bucket)?;
    let local =
        endpoint.as_ref().and_then(url::Url::domain).filter(|host| host.ends_with(".localhost"));
    let client = |silence| -> Result<Arc<dyn ObjectStore>> {
        let pin = |http: reqwest::ClientBuilder, host| {
            http.resolve(host, (Ipv4Addr::LOCALHOST, 0).into())
        };
        let http = local
            .into_iter()
            .fold(reqwest::Client::builder(), pin)
            .user_agent(concat!("store/", env!("CARGO_PKG_VERSION")))
            .tls_backend_preconfigured(tls.clone())
            // A redirect would take the session token to a server that the user did not name.
            .redirect(reqwest::redirect::Policy::none())
            .http1_only()
            .no_gzip()
            .no_brotli()
            .no_zstd()
            .no_deflate()
            .connect_timeout(CONNECT_TIMEOUT)
            .read_timeout(silence)
            .build()
            .map_err(|error| failures.of_setup(&error))?;
        let backoff =
            BackoffConfig { init_backoff: FIRST_PAUSE, max_backoff: LONGEST_PAUSE, base: 2.0 };
        let retry = RetryConfig { backoff, max_retries: RETRIES, retry_timeout: silence };
        let builder = builder.clone().with_retry(retry).with_http_connector(Connector(http));
        Ok(Arc::new(builder.build().map_err(|error| failures.of_setup(&error))?))
    };
    Objects::new(client(SILENCE)?, client(UPLOAD_SILENCE)?, prefix, failures)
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
