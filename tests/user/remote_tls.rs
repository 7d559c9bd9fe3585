//! Buckets over TLS. `.ci/s3-server` puts OpenSSL in front of its server, with a certificate that
//! it makes for 127.0.0.1 and that no authority has signed.

use std::process::Command;

use crate::remote_s3::{Bucket, with_file};
use crate::sandbox::{Sandbox, noise, run};

/// `store`, set to reach the bucket over TLS at `host`, and to trust the server's certificate.
fn over_tls(bucket: &Bucket, host: &str, machine: &Sandbox, args: &[&str]) -> Command {
    let port = std::env::var("STORE_TEST_S3_TLS_PORT").unwrap();
    let mut command = bucket.command(bucket.port, machine, args);
    command.env_remove("AWS_ALLOW_HTTP").env("AWS_ENDPOINT_URL", format!("https://{host}:{port}"));
    command.env("AWS_CA_BUNDLE", std::env::var("STORE_TEST_S3_CERTIFICATE").unwrap());
    command
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn a_file_goes_up_and_comes_back_over_tls() {
    // It takes hundreds of TLS records, which hold 16 KiB each.
    let content = noise(1, 3 << 20);
    let (bucket, first, second) = (Bucket::new(), with_file("a", &content), Sandbox::new());
    let store =
        |machine, args: &[&str]| run(&mut over_tls(&bucket, "127.0.0.1", machine, args), b"");

    store(&first, &["push", "URL"]).ok();
    assert!(store(&second, &["--store", "URL", "cat", "a"]).bytes() == content);
    store(&second, &["pull", "URL"]).ok();
    assert!(second.store(&["cat", "a"]).bytes() == content);
    second.fsck();
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn nothing_is_sent_to_a_server_whose_certificate_does_not_hold() {
    let (bucket, machine) = (Bucket::new(), with_file("a", "a"));
    let push_to = |host| over_tls(&bucket, host, &machine, &["push", "URL"]);

    // The system's authorities do not vouch for it.
    run(push_to("127.0.0.1").env_remove("AWS_CA_BUNDLE"), b"").fails(1, "certificate");
    // It is trusted, but was made for another name.
    run(&mut push_to("other.localhost"), b"").fails(1, "certificate");
    assert_eq!(bucket.keys(""), [""; 0]);
}
