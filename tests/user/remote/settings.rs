//! What each `AWS_*` setting does to the requests, as a mock server on loopback sees them.

use std::collections::BTreeMap;
use std::sync::{Mutex, mpsc};

use deltastore::{Cancel, Error, PackOptions, Progress, Remote, RemoteOptions, Store};

use crate::remote_proxy::{Proxy, Request, answer, with_made_up_keys};
use crate::sandbox::{Ran, Sandbox, noise, run};

const CUSTOMER_KEY: (&str, &str) =
    ("AWS_SSE_CUSTOMER_KEY_BASE64", "aHVudGVyMmh1bnRlcjJodW50ZXIyaHVudGVyMmh1bnQ=");

/// Just enough of S3 for one push. Requests for which `stalls` holds wait a minute.
fn mock(stalls: impl Fn(&Request) -> bool + Send + Sync + 'static) -> Proxy {
    let files = Mutex::new(BTreeMap::new());
    Proxy::start(move |request| {
        if stalls(request) {
            std::thread::sleep(std::time::Duration::from_secs(60));
        }
        let (target, files) =
            (request.head.split(' ').nth(1).unwrap(), &mut *files.lock().unwrap());
        let is_refused = match request.header("if-match") {
            Some(tag) => tag != "\"0\"",
            None => request.header("if-none-match").is_some() && files.contains_key(target),
        };
        match files.get(target) {
            _ if request.is("GET", "list-type") => answer(200, "<ListBucketResult/>"),
            _ if request.is("POST", "?uploads") => answer(200, "<R><UploadId>1</UploadId></R>"),
            _ if request.is("POST", "uploadId") => answer(200, "<R><ETag>0</ETag></R>"),
            Some::<&String>(text) if request.is("GET", "") => answer(200, text),
            _ if request.is("GET", "") => answer(404, ""),
            _ if is_refused => answer(412, ""),
            _ => {
                let text = if request.is("PUT", "/manifest") { &request.body[..] } else { &[] };
                files.insert(target.to_owned(), String::from_utf8_lossy(text).into_owned());
                answer(200, "")
            }
        }
    })
}

/// Pushes with these variables, in which `PORT` stands for the mock's.
fn push(machine: &Sandbox, variables: &[(&str, &str)]) -> (Ran, Vec<Request>) {
    let server = mock(|_| false);
    let mut command = with_made_up_keys(server.port, machine, &["push", "s3://data/prefix"]);
    for (name, value) in variables {
        command.env(name, value.replace("PORT", &server.port.to_string()));
    }
    (run(&mut command, b""), server.take())
}

fn machine() -> Sandbox {
    let machine = Sandbox::new();
    machine.add("a", "a");
    machine
}

#[test]
fn each_setting_reaches_every_upload() {
    let (machine, sse) = (machine(), "x-amz-server-side-encryption");
    let (kind, kms) = ("AWS_SERVER_SIDE_ENCRYPTION", ("AWS_SSE_KMS_KEY_ID", "alias/mine"));
    for (variables, header, value) in [
        (&[kms][..], format!("{sse}-aws-kms-key-id"), "alias/mine"),
        (&[kms], sse.into(), "aws:kms"),
        (&[kms, (kind, "aws:kms:dsse")], sse.into(), "aws:kms:dsse"),
        (&[(kind, "AES256")], sse.into(), "AES256"),
        (&[("AWS_SSE_BUCKET_KEY_ENABLED", "1")], format!("{sse}-bucket-key-enabled"), "true"),
        (&[CUSTOMER_KEY], format!("{sse}-customer-key"), CUSTOMER_KEY.1),
        (&[("AWS_REQUEST_PAYER", "requester")], "x-amz-request-payer".into(), "requester"),
        (&[("AWS_UNSIGNED_PAYLOAD", "y")], "x-amz-content-sha256".into(), "UNSIGNED-PAYLOAD"),
        (&[("AWS_CHECKSUM_ALGORITHM", "sha256")], "x-amz-checksum-sha256".into(), "="),
        (&[("AWS_CHECKSUM_ALGORITHM", "CRC64NVME")], "x-amz-checksum-crc64nvme".into(), "="),
        (&[("AWS_SECURITY_TOKEN", "old-name")], "x-amz-security-token".into(), "old-name"),
        (&[("AWS_DEFAULT_REGION", "eu-north-1")], "authorization".into(), "/eu-north-1/"),
    ] {
        let (ran, mut requests) = push(&machine, variables);
        ran.ok();
        requests.retain(|request| request.is("PUT", "/data/prefix/"));
        let has_it =
            |request: &Request| request.header(&header).is_some_and(|sent| sent.contains(value));
        assert!(requests.len() >= 5 && requests.iter().all(has_it), "{variables:?} {requests:#?}");
    }
}

#[test]
fn a_customer_key_goes_with_each_part_and_each_read() {
    let machine = Sandbox::new();
    machine.add("large", noise(1, (8 << 20) + 1));
    let (ran, requests) = push(&machine, &[CUSTOMER_KEY]);
    ran.ok();
    for (method, text) in [("POST", "?uploads"), ("PUT", "partNumber="), ("GET", "/manifest")] {
        let sent = requests.iter().filter(|request| request.is(method, text));
        let mut keys: Vec<_> =
            sent.map(|sent| sent.header("x-amz-server-side-encryption-customer-key")).collect();
        keys.dedup();
        assert_eq!(keys, [Some(CUSTOMER_KEY.1)], "{text}");
    }
}

#[test]
fn a_virtual_hosted_request_names_the_bucket_once() {
    for endpoint in ["http://localhost:PORT", "http://data.localhost:PORT/"] {
        let variables =
            [("AWS_VIRTUAL_HOSTED_STYLE_REQUEST", "true"), ("AWS_ENDPOINT_URL", endpoint)];
        let (ran, requests) = push(&machine(), &variables);
        ran.ok();
        for request in requests {
            assert!(request.header("host").unwrap().starts_with("data.localhost:"), "{request:?}");
            assert!(request.head.contains(" /prefix/") || request.head.contains("prefix=prefix"));
        }
    }
}

#[test]
fn a_setting_that_would_be_dropped_is_refused_before_any_request() {
    let (machine, kind) = (machine(), "AWS_SERVER_SIDE_ENCRYPTION");
    let role =
        [("AWS_ACCESS_KEY_ID", ""), ("AWS_SECRET_ACCESS_KEY", ""), ("STORE_AWS_METADATA", "1")];
    let with_role = |variable| [&[variable][..], &role].concat();
    for variables in [
        vec![("AWS_SSE_KMS_KEY_ID", "key"), (kind, "AES256")],
        vec![("AWS_SSE_KMS_KEY_ID", "key"), CUSTOMER_KEY],
        vec![CUSTOMER_KEY, (kind, "aws:kms")],
        vec![(CUSTOMER_KEY.0, "hunter2")],
        vec![("AWS_SSE_CUSTOMER_KEY", "hunter2")],
        vec![(kind, "hunter2")],
        vec![("AWS_VIRTUAL_HOSTED_STYLE_REQUEST", "true")],
        vec![("AWS_SKIP_SIGNATURE", "maybe")],
        vec![("AWS_REQUEST_PAYER", "requester"), ("AWS_SKIP_SIGNATURE", "true")],
        vec![("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", "true")],
        vec![("AWS_CONDITIONAL_PUT", "disabled")],
        vec![("AWS_PROXY_URL", "http://127.0.0.1:PORT")],
        vec![("AWS_TIMEOUT", "1h")],
        with_role(("AWS_SESSION_TOKEN", "hunter2")),
        with_role(("AWS_ROLE_ARN", "role")),
        with_role(("AWS_PROFILE", "work")),
        with_role(("AWS_CONTAINER_CREDENTIALS_FULL_URI", "http://127.0.0.1:PORT")),
    ] {
        let (ran, requests) = push(&machine, &variables);
        let ran = ran.fails(1, variables[0].0);
        assert!(requests.is_empty() && !ran.stderr.contains("hunter2"), "{ran:?}");
    }
}

#[test]
fn keys_and_settings_come_from_a_profile_unless_a_variable_gives_them() {
    let machine = machine();
    let keys = r#"{"Version": 1, "AccessKeyId": "printed", "SecretAccessKey": "hunter2"}"#;
    machine.write("keys.json", keys);
    machine.write(
        ".aws/credentials",
        "[default]\r\naws_access_key_id = usual\r\naws_secret_access_key=s\r\n",
    );
    let config = "# ours\n[default]\nregion = north-1\n\
        [profile work]\ncredential_process = cat 'keys.json'\ns3 =\n  region = no\nregion=south-2\n\
        [profile broken]\ncredential_process = echo hunter2\n\
        [profile role]\nrole_arn = role\nsource_profile = default\n";
    machine.write(".aws/config", config);
    let none = [("AWS_ACCESS_KEY_ID", ""), ("AWS_SECRET_ACCESS_KEY", "")];
    let with = |profile| [&none[..], &[("AWS_PROFILE", profile)]].concat();
    for (variables, key, region) in [
        (none.to_vec(), "usual", "north-1"),
        (with("work"), "printed", "south-2"),
        (vec![("AWS_PROFILE", "work")], "made-up-id", "south-2"),
        (vec![], "made-up-id", "us-east-1"),
    ] {
        let (ran, requests) = push(&machine, &variables);
        ran.ok();
        let signature = requests[0].header("authorization").unwrap();
        assert!(
            signature.contains(&format!("={key}/")) && signature.contains(region),
            "{signature}"
        );
    }
    for (profile, cause) in [("broken", "printed no keys"), ("role", "role"), ("absent", "no such")]
    {
        let (ran, requests) = push(&machine, &with(profile));
        assert!(requests.is_empty() && !ran.fails(1, cause).stderr.contains("hunter2"));
    }
}

#[test]
fn a_web_identity_is_exchanged_at_the_endpoint_that_was_named() {
    let machine = machine();
    machine.write("token", "from-file");
    let keys = [("AWS_ACCESS_KEY_ID", ""), ("AWS_SECRET_ACCESS_KEY", "")];
    let role = [("AWS_WEB_IDENTITY_TOKEN_FILE", "token"), ("AWS_ROLE_ARN", "role")];
    let sts = [("AWS_ENDPOINT_URL_STS", "http://127.0.0.1:PORT/sts")];
    let (_, requests) = push(&machine, &[&keys[..], &role, &sts].concat());
    assert!(requests[0].is("POST", "/sts?Action=AssumeRoleWithWebIdentity"), "{requests:?}");
}

#[test]
fn cancelling_ends_a_request_that_hangs_and_does_not_retry_it() {
    let machine = machine();
    let store = Store::open(machine.path(".store")).unwrap();
    for (method, text, pulls) in
        [("GET", "/manifest", true), ("PUT", ".pack", false), ("PUT", "/manifest", false)]
    {
        let (cancel, (stalled, stalls)) = (Cancel::new(), mpsc::channel());
        let mut options = PackOptions::default();
        options.progress = Progress::default().cancelled_by(&cancel);
        let server = mock(move |request| {
            let stalls = request.is(method, text) && stalled.send(()).is_ok();
            if stalls {
                cancel.cancel();
            }
            stalls
        });
        let (endpoint, mut settings) =
            (format!("http://127.0.0.1:{}", server.port), RemoteOptions::default());
        let variables = [
            ("AWS_ENDPOINT_URL", &*endpoint),
            ("AWS_ALLOW_HTTP", "1"),
            ("AWS_SKIP_SIGNATURE", "1"),
        ];
        settings.variables = variables.map(|(name, value)| (name.into(), value.into())).into();
        let remote = Remote::open("s3://data", &settings).unwrap();
        let outcome =
            if pulls { store.pull(&remote, &options) } else { store.push(&remote, &options) };
        assert!(matches!(outcome, Err(Error::Cancelled)), "{outcome:?}");
        assert_eq!(stalls.try_iter().count(), 1);
    }
}
