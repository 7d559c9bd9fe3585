//! Reads a profile from `~/.aws/config` and `~/.aws/credentials`, as the variables that it stands for.
//!
//! A variable that is set comes before the profile. The default profile counts only if no
//! variable names a source of keys, so that it cannot send those keys to another server.

use std::collections::BTreeMap;

use super::settings::{KEY_ID, KEY_PROCESS, SECRET, Settings, TOKENS, VIRTUAL_HOSTED};
use crate::error::{Error, Result};
use crate::printable::Printable;
use crate::remote::options::{CONFIG_FILE, CREDENTIALS_FILE, METADATA_OPT_IN};

type Variables = BTreeMap<String, String>;

const ENDPOINTS: &[&str] = &["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"];

/// Each setting of a profile, and the variables that override it. If none of those is set, the
/// setting becomes the value of the first.
const SETTINGS: [(&str, &[&str]); 7] = [
    ("region", &["AWS_REGION", "AWS_DEFAULT_REGION"]),
    ("services.s3.endpoint_url", ENDPOINTS),
    ("s3.endpoint_url", ENDPOINTS),
    ("endpoint_url", ENDPOINTS),
    ("ca_bundle", &["AWS_CA_BUNDLE"]),
    ("use_fips_endpoint", &["AWS_USE_FIPS_ENDPOINT"]),
    ("use_dualstack_endpoint", &["AWS_USE_DUALSTACK_ENDPOINT"]),
];

/// The sources of keys that a profile can name, in the order in which they count.
const SOURCES: [&[(&str, &str)]; 3] = [
    &[
        ("web_identity_token_file", "AWS_WEB_IDENTITY_TOKEN_FILE"),
        ("role_arn", "AWS_ROLE_ARN"),
        ("role_session_name", "AWS_ROLE_SESSION_NAME"),
    ],
    &[
        ("aws_access_key_id", KEY_ID),
        ("aws_secret_access_key", SECRET),
        // The older name of the token comes first, so that the current one overrides it.
        ("aws_security_token", TOKENS[0]),
        ("aws_session_token", TOKENS[0]),
    ],
    &[("credential_process", KEY_PROCESS)],
];

/// The `given` variables, and those that the profile adds.
pub(super) fn apply(given: &Variables) -> Result<Variables> {
    let (settings, mut all) = (Settings::unchecked(given), given.clone());
    let is_set = |name: &&str| settings.get(name).is_some();
    let named = ["AWS_PROFILE", "AWS_DEFAULT_PROFILE"].iter().find_map(|name| settings.get(name));
    let has_keys = [KEY_ID, SECRET, "AWS_WEB_IDENTITY_TOKEN_FILE"].iter().any(is_set)
        || settings.is_true("AWS_SKIP_SIGNATURE")?;
    if named.is_none() && (has_keys || settings.is_true(METADATA_OPT_IN)?) {
        return Ok(all);
    }
    let Some(profile) = find(&settings, named.unwrap_or("default"))? else {
        let Some(name) = named.filter(|_| !has_keys) else { return Ok(all) };
        let cause =
            format!("AWS_PROFILE names {}, and there is no such profile", Printable::text(name));
        return Err(Error::invalid(cause, "look in ~/.aws/config and ~/.aws/credentials"));
    };
    add_settings(&profile, &mut all)?;
    if !has_keys {
        add_keys(&profile, &mut all)?;
    }
    Ok(all)
}

/// Adds the profile's region, endpoint and the like, unless a variable already gives them.
fn add_settings(profile: &Variables, all: &mut Variables) -> Result<()> {
    let ignores_endpoints =
        Settings::unchecked(all).is_true("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS")?;
    for (setting, names) in SETTINGS {
        let is_taken = names.iter().any(|name| Settings::unchecked(all).get(name).is_some());
        let is_ignored = ignores_endpoints && names == ENDPOINTS;
        if let Some(value) = profile.get(setting).filter(|_| !is_taken && !is_ignored) {
            all.insert(names[0].to_owned(), value.clone());
        }
    }
    if profile.get("s3.addressing_style").is_some_and(|style| style == "virtual") {
        all.entry(VIRTUAL_HOSTED.to_owned()).or_insert("true".to_owned());
    }
    Ok(())
}

fn add_keys(profile: &Variables, all: &mut Variables) -> Result<()> {
    let source = SOURCES.into_iter().find(|source| profile.contains_key(source[0].0));
    // Keys beside a role are only meant to be exchanged for the role's, so they must not be used
    // in their place.
    let takes_role = profile.contains_key("role_arn") && source != Some(SOURCES[0]);
    if takes_role || source.is_none() && profile.keys().any(|key| key.starts_with("sso_")) {
        return Err(Error::invalid(
            "the profile gets its keys from a role or a single sign-on, which takes Amazon's tool",
            "make a profile with `credential_process = aws configure export-credentials --profile NAME`",
        ));
    }
    for (setting, name) in source.unwrap_or_default() {
        all.extend(profile.get(*setting).map(|value| ((*name).to_owned(), value.clone())));
    }
    Ok(())
}

/// The settings of a profile, if either file has it.
fn find(settings: &Settings<'_>, name: &str) -> Result<Option<Variables>> {
    let read = |variable| {
        let Some(path) = settings.get(variable) else { return Ok(BTreeMap::new()) };
        match std::fs::read(path) {
            Err(error) if crate::disk::is_absent(&error) => Ok(BTreeMap::new()),
            text => Ok(sections(&text.map_err(Error::io("read", path.as_ref()))?)),
        }
    };
    let (mut config, mut credentials): (BTreeMap<_, _>, _) =
        (read(CONFIG_FILE)?, read(CREDENTIALS_FILE)?);
    let plain = config.remove(name).filter(|_| name == "default");
    let found = [plain, config.remove(&format!("profile {name}")), credentials.remove(name)];
    let Some(mut profile) = found.into_iter().flatten().reduce(|mut all: Variables, later| {
        all.extend(later);
        all
    }) else {
        return Ok(None);
    };
    let services = profile.get("services").and_then(|it| config.remove(&format!("services {it}")));
    profile.extend(
        services.into_iter().flatten().map(|(key, value)| (format!("services.{key}"), value)),
    );
    Ok(Some(profile))
}

/// The settings of each section, as Amazon's tool reads them with Python's `configparser`.
///
/// ```text
/// [profile work]
/// region: eu-west-1              a colon serves as well as `=`
/// credential_process = get-keys
///     --role backup              an indented line continues the value above
/// s3 =
///     addressing_style = path    an indented setting under an empty one is `s3.addressing_style`
/// ```
///
/// The section `[DEFAULT]` gives values to all the others.
fn sections(text: &[u8]) -> BTreeMap<String, Variables> {
    let (mut all, mut section) = (BTreeMap::<_, Variables>::new(), String::new());
    // The indentation and the name of the last setting that was not nested.
    let mut above: Option<(usize, String)> = None;
    for line in String::from_utf8_lossy(text).trim_start_matches('\u{feff}').lines() {
        let (indent, line) = (line.len() - line.trim_start().len(), line.trim());
        if line.is_empty() || line.starts_with(['#', ';']) {
            continue;
        }
        if let Some((name, _)) = line.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
            let words = name.split_whitespace().map(|word| word.trim_matches(['"', '\'']));
            (section, above) = (Vec::from_iter(words).join(" "), None);
            all.entry(section.clone()).or_default();
            continue;
        }
        let settings = all.entry(section.clone()).or_default();
        let outer = above.as_ref().filter(|(outer, _)| indent > *outer).map(|(_, name)| name);
        match (outer, split_setting(line)) {
            (Some(outer), Some((name, value))) if settings[outer].is_empty() => {
                settings.insert(format!("{outer}.{name}"), value.to_owned());
            }
            (_, Some((name, value))) => {
                settings.insert(name.clone(), value.to_owned());
                above = Some((indent, name));
            }
            (Some(outer), None) => {
                let value = format!("{} {line}", settings[outer]);
                settings.insert(outer.clone(), value.trim_start().to_owned());
            }
            (None, None) => {}
        }
    }
    let defaults = all.remove("DEFAULT").unwrap_or_default();
    for settings in all.values_mut() {
        let own = std::mem::replace(settings, defaults.clone());
        settings.extend(own);
        settings.retain(|_, value| !value.is_empty());
    }
    all
}

/// Splits `name = value` or `name: value`. Returns `None` for any other line, such as a URL or an
/// option that continues a command.
fn split_setting(line: &str) -> Option<(String, &str)> {
    let (name, value) = line.split_once(['=', ':'])?;
    let name = name.trim().to_lowercase();
    let is_name = name.starts_with(|c: char| c.is_ascii_alphabetic())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c));
    (is_name && !value.starts_with("//")).then(|| (name, value.trim()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_are_read_as_amazons_tool_reads_them() {
        let text = "[DEFAULT]\noutput = json\nregion = none\n[profile work]\n  \
            Region: eu-west-1\n  endpoint_url : https://host:9000/a=b\n  \
            s3:\n    addressing_style: virtual\n  ca_bundle = C:\\ca.pem\n  ; a: comment\n  \
            credential_process = get-keys\n\n     --role=backup\n     https://vault\n";
        let read = sections(text.as_bytes()).remove("profile work").unwrap();
        let expected = [
            ("output", "json"),
            ("region", "eu-west-1"),
            ("endpoint_url", "https://host:9000/a=b"),
            ("s3.addressing_style", "virtual"),
            ("ca_bundle", "C:\\ca.pem"),
            ("credential_process", "get-keys --role=backup https://vault"),
        ];
        assert_eq!(read, expected.map(|(name, value)| (name.into(), value.into())).into());
    }
}
