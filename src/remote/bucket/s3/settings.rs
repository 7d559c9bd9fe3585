//! Checks the `AWS_*` variables and decides where keys come from.
//!
//! Left to itself, the client asks the instance-metadata service whenever keys are
//! missing. So it is given only what has been checked here. A setting is honoured or
//! refused, never dropped, and no value is ever repeated in a message.

use std::collections::BTreeMap;

use object_store::aws::{AmazonS3Builder, AmazonS3ConfigKey};
use url::Url;

use super::server_side::{self, BUCKET_KEY, CUSTOMER_KEY, KMS_KEY};
use super::unused;
use crate::error::{Error, Result};
use crate::remote::options::METADATA_OPT_IN;

pub(super) const KEY_ID: &str = "AWS_ACCESS_KEY_ID";
pub(super) const SECRET: &str = "AWS_SECRET_ACCESS_KEY";

/// The name under which a profile's `credential_process` is kept among the variables.
pub(super) const KEY_PROCESS: &str = "credential_process";

/// The names of the session token, the current one first.
pub(super) const TOKENS: [&str; 3] = ["AWS_SESSION_TOKEN", "AWS_SECURITY_TOKEN", "AWS_TOKEN"];

pub(super) const CHECKSUM_ALGORITHM: &str = "AWS_CHECKSUM_ALGORITHM";
pub(super) const VIRTUAL_HOSTED: &str = "AWS_VIRTUAL_HOSTED_STYLE_REQUEST";

/// Variables that are passed on whatever the source of keys.
const GENERAL: &[&str] = &[
    CHECKSUM_ALGORITHM,
    "AWS_REQUEST_PAYER",
    "AWS_S3_EXPRESS",
    "AWS_UNSIGNED_PAYLOAD",
    VIRTUAL_HOSTED,
    BUCKET_KEY,
    KMS_KEY,
    CUSTOMER_KEY,
];

/// Where keys come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum KeySource {
    Given,
    /// Requests are not signed, as a public bucket allows.
    None,
    /// A token in a file is exchanged for keys.
    WebIdentity,
    /// A command prints them.
    Process,
    /// The metadata service of the instance or the container.
    Metadata,
}

/// Variables that have passed their checks.
pub(super) struct Settings<'a> {
    variables: &'a BTreeMap<String, String>,
    pub keys: KeySource,
    pub endpoint: Option<Url>,
}

impl<'a> Settings<'a> {
    pub(super) fn new(variables: &'a BTreeMap<String, String>) -> Result<Self> {
        let mut settings = Settings::unchecked(variables);
        settings.keys = settings.choose_keys()?;
        settings.endpoint =
            settings.server(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"])?;
        unused::refuse(&settings).map(|()| settings)
    }

    /// Settings that have not been checked, and so are good only for looking variables up.
    pub(super) fn unchecked(variables: &'a BTreeMap<String, String>) -> Self {
        Settings { variables, keys: KeySource::Given, endpoint: None }
    }

    /// A variable's value, unless it is blank.
    pub(super) fn get(&self, name: &str) -> Option<&'a str> {
        self.variables.get(name).map(|value| value.trim()).filter(|value| !value.is_empty())
    }

    /// The variables that are not blank.
    pub(super) fn names(&self) -> impl Iterator<Item = &'a str> {
        self.variables.keys().map(String::as_str).filter(|name| self.get(name).is_some())
    }

    /// What must not appear in a message.
    pub(super) fn secrets(&self) -> Vec<String> {
        let names = [SECRET, CUSTOMER_KEY, KEY_ID].into_iter().chain(TOKENS);
        names.filter_map(|name| self.get(name)).map(str::to_owned).collect()
    }

    /// The endpoint as the client takes it: for virtual-hosted requests, with the bucket in its host.
    pub(super) fn endpoint_for(&self, bucket: &str) -> Result<Option<Url>> {
        let Some(mut endpoint) = self.endpoint.clone() else { return Ok(None) };
        if !self.is_true(VIRTUAL_HOSTED)? {
            return Ok(Some(endpoint));
        }
        let host = endpoint.domain().map(|host| match host.strip_prefix(&format!("{bucket}.")) {
            // The host already begins with the bucket's name. That does not count for a bucket
            // called `s3`, since most servers' own names begin with `s3.`.
            Some(_) if bucket != "s3" => host.to_owned(),
            _ => format!("{bucket}.{host}"),
        });
        // The URL parser may change a host name, as by lowering its case. It would then name
        // another bucket.
        if host.is_none_or(|host| {
            endpoint.set_host(Some(&host)).is_err() || endpoint.domain() != Some(&host)
        }) {
            let cause =
                format!("{VIRTUAL_HOSTED} is set, but this bucket and endpoint make no host name");
            return Err(Error::invalid(cause, "unset it, or name the server by its domain"));
        }
        Ok(Some(endpoint))
    }

    pub(super) fn builder(&self, bucket: &str) -> Result<AmazonS3Builder> {
        let mut builder = AmazonS3Builder::new().with_bucket_name(bucket);
        if let Some(endpoint) = self.endpoint_for(bucket)? {
            builder = builder.with_endpoint(endpoint.as_str().trim_end_matches('/'));
        }
        if let Some(kind) = server_side::kind(self)? {
            builder = builder.with_config(client_key(server_side::KIND), kind);
        }
        if let Some(name) = self.first_set(&["AWS_REGION", "AWS_DEFAULT_REGION"]) {
            builder = builder.with_region(
                self.plain(name, |byte| byte.is_ascii_alphanumeric() || b"-_".contains(byte))?,
            );
        }
        let for_keys;
        (builder, for_keys) = self.set_up_keys(builder)?;
        for name in GENERAL.iter().chain(for_keys).filter(|name| self.get(name).is_some()) {
            // All but the names of files go into headers, where the client takes only ASCII.
            let value =
                self.plain(name, |byte| byte.is_ascii_graphic() || name.ends_with("_FILE"))?;
            builder = builder.with_config(client_key(name), value);
        }
        Ok(builder)
    }

    /// Tells `builder` where keys come from. Also returns the variables of that source which the
    /// client takes as they are.
    fn set_up_keys(
        &self,
        mut builder: AmazonS3Builder,
    ) -> Result<(AmazonS3Builder, &'static [&'static str])> {
        let for_keys: &[&str] = match self.keys {
            KeySource::Given => {
                if let Some(name) = self.first_set(&TOKENS) {
                    builder = builder.with_token(self.plain(name, u8::is_ascii_graphic)?);
                }
                &[KEY_ID, SECRET]
            }
            KeySource::None => {
                builder = builder.with_access_key_id("").with_secret_access_key("");
                builder = builder.with_skip_signature(true);
                &[]
            }
            KeySource::Process => &[],
            KeySource::WebIdentity => {
                if let Some(endpoint) =
                    self.server(&["AWS_ENDPOINT_URL_STS", "AWS_ENDPOINT_URL"])?
                {
                    builder = builder.with_config(AmazonS3ConfigKey::StsEndpoint, endpoint);
                }
                &["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN", "AWS_ROLE_SESSION_NAME"]
            }
            KeySource::Metadata => {
                let names = ["AWS_EC2_METADATA_SERVICE_ENDPOINT", "AWS_METADATA_ENDPOINT"];
                if let Some(name) = self.first_set(&names) {
                    builder = builder
                        .with_metadata_endpoint(self.url(name)?.as_str().trim_end_matches('/'));
                }
                &[
                    "AWS_IMDSV1_FALLBACK",
                    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
                    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
                    "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
                ]
            }
        };
        Ok((builder, for_keys))
    }

    fn choose_keys(&self) -> Result<KeySource> {
        let is_set = |name| self.get(name).is_some();
        let missing = match (is_set(KEY_ID), is_set(SECRET)) {
            _ if self.is_true("AWS_SKIP_SIGNATURE")? => return Ok(KeySource::None),
            (true, true) => return Ok(KeySource::Given),
            (true, false) => format!("{SECRET} is"),
            (false, true) => format!("{KEY_ID} is"),
            _ if is_set("AWS_WEB_IDENTITY_TOKEN_FILE") && is_set("AWS_ROLE_ARN") => {
                return Ok(KeySource::WebIdentity);
            }
            _ if is_set(KEY_PROCESS) => return Ok(KeySource::Process),
            _ if self.is_true(METADATA_OPT_IN)?
                && !self.is_true("AWS_EC2_METADATA_DISABLED")? =>
            {
                return Ok(KeySource::Metadata);
            }
            _ => format!("{KEY_ID} and {SECRET} are"),
        };
        Err(Error::invalid(
            format!("{missing} not set"),
            "export both keys, name a profile of ~/.aws in AWS_PROFILE, or set \
             STORE_AWS_METADATA=true to use the role of this instance",
        ))
    }

    fn first_set(&self, names: &[&'static str]) -> Option<&'static str> {
        names.iter().copied().find(|name| self.get(name).is_some())
    }

    /// The value of a switch, in the words that the client takes too.
    pub(super) fn is_true(&self, name: &str) -> Result<bool> {
        match self.get(name).map(str::to_lowercase).as_deref() {
            Some("1" | "true" | "on" | "yes" | "y") => Ok(true),
            Some("0" | "false" | "off" | "no" | "n") | None => Ok(false),
            Some(_) => {
                Err(Error::invalid(format!("{name} is neither true nor false"), "set it again"))
            }
        }
    }

    /// The server that the first of `names` to be set gives.
    fn server(&self, names: &[&'static str]) -> Result<Option<Url>> {
        let Some(name) = self.first_set(names) else { return Ok(None) };
        let endpoint = self.url(name)?;
        if endpoint.scheme() == "http" && !self.is_true("AWS_ALLOW_HTTP")? {
            let cause = format!("{name} is plain HTTP, which others on the network can read");
            return Err(Error::invalid(cause, "use https://, or set AWS_ALLOW_HTTP=true"));
        }
        Ok(Some(endpoint))
    }

    /// The value of a variable, which may hold only the bytes that are `allowed`.
    fn plain(&self, name: &str, allowed: impl Fn(&u8) -> bool) -> Result<&'a str> {
        self.get(name).filter(|value| value.as_bytes().iter().all(allowed)).ok_or_else(|| {
            Error::invalid(format!("{name} holds a character that it may not"), "set it again")
        })
    }

    fn url(&self, name: &str) -> Result<Url> {
        // An `@` anywhere is refused: a password with a slash in it would pass for a path.
        let text = self.get(name).filter(|text| !text.contains(['@', '?', '#']));
        let url = text.and_then(|text| Url::parse(text).ok());
        url.filter(|url| matches!(url.scheme(), "http" | "https")).ok_or_else(|| {
            Error::invalid(
                format!("{name} is not an HTTP URL, or holds a user, a password or a query"),
                "write it as https://HOST:PORT; keys go in variables of their own",
            )
        })
    }
}

fn client_key(name: &str) -> AmazonS3ConfigKey {
    name.to_ascii_lowercase().parse().expect("the client knows these names")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys(variables: &[(&str, &str)]) -> Result<KeySource, String> {
        let variables = variables.iter().map(|&(name, value)| (name.into(), value.into()));
        let variables = variables.collect();
        let settings = Settings::new(&variables);
        let keys = settings.and_then(|settings| settings.builder("data").map(|_| settings.keys));
        keys.map_err(|error| error.to_string())
    }

    #[test]
    fn metadata_is_asked_only_on_an_opt_in_and_without_keys() {
        let (yes, id, secret) = ((METADATA_OPT_IN, "true"), (KEY_ID, "a"), (SECRET, "b"));
        let both = Err(format!("{KEY_ID} and {SECRET} are not set"));
        assert_eq!(keys(&[]), both);
        assert_eq!(keys(&[(KEY_ID, ""), (METADATA_OPT_IN, "0")]), both);
        assert_eq!(keys(&[("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "/v2")]), both);
        assert_eq!(keys(&[("AWS_ROLE_ARN", "role")]), both);
        assert_eq!(keys(&[yes, ("AWS_EC2_METADATA_DISABLED", "True")]), both);
        assert_eq!(keys(&[yes, id]), Err(format!("{SECRET} is not set")));
        assert_eq!(keys(&[yes, id, secret]), Ok(KeySource::Given));
        assert_eq!(keys(&[yes]), Ok(KeySource::Metadata));
    }

    #[test]
    fn every_variable_that_is_passed_on_is_known_to_the_client() {
        let general = GENERAL.iter().filter(|&&name| name != CUSTOMER_KEY);
        let general: Vec<_> = general.map(|&name| (name, "1")).collect();
        let with = |more: &[(&str, &str)]| keys(&[&general[..], more].concat());
        assert_eq!(with(&[(KEY_ID, "a"), (SECRET, "b"), (TOKENS[0], "c")]), Ok(KeySource::Given));
        let role = ["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN", "AWS_ROLE_SESSION_NAME"];
        assert_eq!(with(&role.map(|name| (name, "x"))), Ok(KeySource::WebIdentity));
        let container = [
            METADATA_OPT_IN,
            "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
            "AWS_CONTAINER_CREDENTIALS_FULL_URI",
            "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
        ];
        assert_eq!(with(&container.map(|name| (name, "1"))), Ok(KeySource::Metadata));
    }

    #[test]
    fn requests_are_not_left_to_go_to_a_server_that_the_settings_rule_out() {
        let (given, endpoint) =
            ([(KEY_ID, "a"), (SECRET, "b")], ("AWS_ENDPOINT_URL", "https://host"));
        for bad in [&[("AWS_USE_FIPS_ENDPOINT", "true")][..], &[("AWS_S3_EXPRESS", "1"), endpoint]]
        {
            assert!(keys(&[&given[..], bad].concat()).unwrap_err().contains(bad[0].0));
        }
        let role = [("AWS_WEB_IDENTITY_TOKEN_FILE", "file"), ("AWS_ROLE_ARN", "role"), endpoint];
        let variables = role.map(|(name, value)| (name.into(), value.into())).into();
        let builder = Settings::new(&variables).unwrap().builder("data").unwrap();
        assert_eq!(
            builder.get_config_value(&AmazonS3ConfigKey::StsEndpoint).unwrap(),
            "https://host/"
        );
    }

    #[test]
    fn a_bad_value_is_refused_and_not_repeated() {
        for bad in [
            ("AWS_ENDPOINT_URL", "https://me:hunter2@host"),
            ("AWS_ENDPOINT_URL", "https://me:1/hunter2@host"),
            ("AWS_ENDPOINT_URL", "hunter2:9000"),
            ("AWS_ENDPOINT_URL", "http://hunter2"),
            ("AWS_REGION", "host/hunter2"),
            (TOKENS[0], "hunter2\nmore"),
        ] {
            let message = keys(&[(KEY_ID, "a"), (SECRET, "b"), bad]).unwrap_err();
            assert!(message.contains(bad.0) && !message.contains("hunter2"), "{message}");
        }
    }
}
