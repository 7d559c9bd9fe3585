//! Buckets on a real S3 server, which `.ci/s3-server` starts on loopback.
//!
//! They are ignored unless asked for:
//! `.ci/s3-server cargo test remote_s3 -- --include-ignored`.
//! Every command runs with an empty environment, and is then given an endpoint on loopback. The
//! bucket is reached only through requests, so that any server will do.

use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Mutex, mpsc};
use std::time::Duration;

use crate::remote::table;
use crate::remote_proxy::{Proxy, Request, answer, with_made_up_keys, without_keys};
use crate::sandbox::{Ran, Sandbox, noise, run};

/// A new bucket, and the server that has it.
pub struct Bucket {
    pub port: u16,
    pub url: String,
    name: String,
}

/// The prefix of the store within each bucket.
const PREFIX: &str = "some/prefix";

impl Bucket {
    pub fn new() -> Bucket {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let port = std::env::var("STORE_TEST_S3_PORT").expect("run this under .ci/s3-server");
        let name = format!("test-{}-{}", std::process::id(), NEXT.fetch_add(1, Ordering::Relaxed));
        let bucket =
            Bucket { port: port.parse().unwrap(), url: format!("s3://{name}/{PREFIX}"), name };
        bucket.request("PUT", "", b"").ok();
        bucket
    }

    /// Has `curl` sign and make a request for a `target` within the bucket.
    fn request(&self, method: &str, target: &str, body: &[u8]) -> Ran {
        let [key, secret] =
            ["KEY", "SECRET"].map(|name| std::env::var(format!("STORE_TEST_S3_{name}")).unwrap());
        let mut curl = Command::new("curl");
        curl.args(["--disable", "--silent", "--show-error", "--fail-with-body", "--noproxy", "*"]);
        curl.args(["--aws-sigv4", "aws:amz:us-east-1:s3", "--user", &format!("{key}:{secret}")]);
        curl.args(["--header", "x-amz-content-sha256: UNSIGNED-PAYLOAD", "--request", method]);
        if method == "PUT" {
            curl.args([
                "--header",
                "content-type: application/octet-stream",
                "--data-binary",
                "@-",
            ]);
        }
        run(curl.arg(format!("http://127.0.0.1:{}/{}{target}", self.port, self.name)), body)
    }

    /// The keys of the store's files that have this ending.
    pub fn keys(&self, ending: &str) -> Vec<String> {
        let listing = self.request("GET", "?list-type=2", b"").ok();
        let start = format!("<Key>{PREFIX}/");
        let keys = listing.split(&start).skip(1).map(|rest| rest.split_once('<').unwrap().0);
        keys.filter(|key| key.ends_with(ending)).map(String::from).collect()
    }

    fn read(&self, key: &str) -> Vec<u8> {
        self.request("GET", &format!("/{PREFIX}/{key}"), b"").bytes()
    }

    fn write(&self, key: &str, bytes: &[u8]) {
        self.request("PUT", &format!("/{PREFIX}/{key}"), bytes).ok();
    }

    fn delete(&self, key: &str) {
        self.request("DELETE", &format!("/{PREFIX}/{key}"), b"").ok();
    }

    /// A proxy that changes nothing.
    pub fn counter(&self) -> Proxy {
        let port = self.port;
        Proxy::start(move |request| request.forward(port))
    }

    pub fn run(&self, machine: &Sandbox, args: &[&str]) -> Ran {
        self.run_at(self.port, machine, args)
    }

    /// Runs `store` with `URL` standing for the bucket's.
    pub fn run_at(&self, port: u16, machine: &Sandbox, args: &[&str]) -> Ran {
        run(&mut self.command(port, machine, args), b"")
    }

    pub fn command(&self, port: u16, machine: &Sandbox, args: &[&str]) -> Command {
        let args: Vec<_> =
            args.iter().map(|&arg| if arg == "URL" { &self.url } else { arg }).collect();
        let mut command = without_keys(port, machine, &args);
        command.env("AWS_ACCESS_KEY_ID", std::env::var("STORE_TEST_S3_KEY").unwrap());
        command.env("AWS_SECRET_ACCESS_KEY", std::env::var("STORE_TEST_S3_SECRET").unwrap());
        command
    }
}

pub fn with_file(name: &str, content: impl AsRef<[u8]>) -> Sandbox {
    let machine = Sandbox::new();
    machine.add(name, content);
    machine
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn two_machines_share_a_history_and_no_key_reaches_a_file() {
    let bucket = Bucket::new();
    let (one, two) = (with_file("a", "a"), with_file("b", "b"));
    bucket.run(&one, &["push", "URL"]).ok();
    bucket.run(&two, &["pull", "URL"]).ok();
    bucket.run(&two, &["push", "URL"]).ok();
    assert_eq!(
        bucket.run(&one, &["--store", "URL", "pack", "--json", "--grace", "0"]).json()["packs"],
        1
    );
    assert_eq!(bucket.keys(".pack").len(), 1);
    assert_eq!(bucket.run(&one, &["--store", "URL", "cat", "a", "b"]).ok(), "ab");
    bucket.run(&one, &["pull", "URL"]).ok();
    assert_eq!(one.store(&["cat", "a", "b"]).ok(), "ab");
    one.fsck();
    let secret = std::env::var("STORE_TEST_S3_SECRET").unwrap();
    bucket.keys("").iter().for_each(|key| one.write(format!("copy/{key}"), bucket.read(key)));
    assert_eq!(one.sh(&format!("grep -r {secret} .")).code, 1);
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn an_emptied_bucket_gets_nothing_until_it_is_repaired() {
    let (bucket, machine) = (Bucket::new(), with_file("a", "a"));
    bucket.run(&machine, &["push", "URL"]).ok();
    bucket.keys("").iter().for_each(|key| bucket.delete(key));
    bucket.run(&machine, &["push", "URL"]).fails(1, "push --repair");
    assert_eq!(bucket.keys(""), [""; 0]);
    bucket.run(&machine, &["push", "--repair", "URL"]).ok();
    assert_eq!(bucket.run(&Sandbox::new(), &["--store", "URL", "cat", "a"]).ok(), "a");
}

/// Only a server that checks a condition and writes in one step can pass this. The usual test
/// server makes no such promise.
#[test]
#[ignore = "needs a server whose conditional writes are atomic: .ci/seaweedfs"]
fn slow_racing_writers_lose_nothing() {
    let bucket = Bucket::new();
    std::thread::scope(|scope| {
        for writer in 0..4 {
            let (bucket, machine) = (&bucket, Sandbox::new());
            scope.spawn(move || {
                for version in 0..6 {
                    machine.add(&format!("{writer}-{version}"), table(version));
                    bucket.run(&machine, &["push", "URL"]).ok();
                }
            });
        }
    });
    let copy = Sandbox::new();
    bucket.run(&copy, &["pull", "URL"]).ok();
    copy.fsck();
    assert_eq!(copy.git(&["-C", ".store", "ls-tree", "main"]).ok().lines().count(), 24);
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn a_manifest_that_is_rolled_back_or_lost_is_rebuilt() {
    let (bucket, machine) = (Bucket::new(), Sandbox::new());
    let mut manifests = Vec::new();
    for version in ["1", "2", "3"] {
        machine.add("a", version);
        machine.git(&["-C", ".store", "tag", &format!("v{version}")]).ok();
        bucket.run(&machine, &["push", "URL"]).ok();
        manifests.push(bucket.read("manifest"));
    }
    for is_lost in [false, true] {
        bucket.delete("manifest");
        if !is_lost {
            bucket.write("manifest", &manifests[0]);
        }
        let copy = Sandbox::new();
        bucket.run(&copy, &["--store", "URL", "pack", "--grace", "0"]).fails(3, "verify --repair");
        bucket.run(&copy, &["--store", "URL", "verify", "--repair"]).ok();
        bucket.run(&copy, &["--store", "URL", "pack", "--grace", "0"]).ok();
        bucket.run(&copy, &["pull", "URL"]).ok();
        assert_eq!(copy.git(&["-C", ".store", "show", "v1:a", "v2:a", "main:a"]).ok(), "123");
    }
}

/// Pushes a history, then checks what one more version costs to push and any version to read.
fn check_costs(bucket: &Bucket, source: &Sandbox, name: &str) {
    let (proxy, reader) = (bucket.counter(), Sandbox::new());
    bucket.run_at(proxy.port, source, &["push", "URL"]).ok();
    let version = [source.store(&["cat", name]).bytes(), b"one more line\n".into()].concat();
    source.add(name, &version);
    source.store(&["pack"]).ok();
    proxy.take();
    bucket.run_at(proxy.port, source, &["push", "URL"]).ok();
    let requests = proxy.take();
    let sent: usize = requests.iter().map(|request| request.sent).sum();
    println!("{name}: {sent} bytes sent in {} requests", requests.len());
    assert!(sent <= 8 << 10 && requests.len() <= 7, "{requests:#?}");

    bucket
        .run_at(proxy.port, &reader, &["--store", "URL", "cat", "-t", &source.add(name, &version)])
        .ok();
    for when in ["1", "7", "-3", "-1", "1"] {
        proxy.take();
        let object = format!("{name}@{when}");
        let read = bucket.run_at(proxy.port, &reader, &["--store", "URL", "cat", &object]).bytes();
        assert!(read == source.store(&["cat", &object]).bytes());
        let requests = proxy.take();
        let received: usize = requests.iter().map(|request| request.received).sum();
        println!("{object}: {received} bytes in {} requests", requests.len());
        assert!(requests.len() <= 3, "{requests:#?}");
    }
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn one_version_is_cheap_to_push_and_to_read() {
    for format in ["--git", "--dense"] {
        let (bucket, source) = (Bucket::new(), Sandbox::new());
        (0..12).for_each(|version| drop(source.add("data/table.csv", table(version))));
        source.store(&["pack", format]).ok();
        check_costs(&bucket, &source, "data/table.csv");
    }
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server, and STORE_CORPORA"]
fn one_version_of_a_real_history_is_cheap_to_push_and_to_read() {
    let (bucket, source) = (Bucket::new(), Sandbox::new());
    let corpora =
        std::env::var("STORE_CORPORA").expect("STORE_CORPORA must name the bundles' folder");
    let bundle = Path::new(&corpora).join("spec.bundle").canonicalize().unwrap();
    source.git(&["clone", "-q", "--bare", bundle.to_str().unwrap(), "spec.git"]).ok();
    source.store(&["import", "spec.git"]).ok();
    check_costs(&bucket, &source, "spec.txt");
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn reading_in_place_does_not_download_other_files() {
    let (bucket, source) = (Bucket::new(), with_file("bulk", noise(1, 1 << 20)));
    source.add("small", table(0));
    bucket.run(&source, &["push", "URL"]).ok();
    let proxy = bucket.counter();
    for args in [
        &["cat", "small"][..],
        &["log"],
        &["log", "bulk"],
        &["ls"],
        &["stats"],
        &["restore", "small"],
    ] {
        bucket.run_at(proxy.port, &Sandbox::new(), &[&["--store", "URL"], args].concat()).ok();
        let received: usize = proxy.take().iter().map(|request| request.received).sum();
        assert!(received < 40_000, "{args:?} fetched {received} bytes");
    }
}

/// Kills `store` once the server has carried out its request number `cut`. Says whether it got that far.
fn kill_at(cut: usize, bucket: &Bucket, machine: &Sandbox, args: &[&str]) -> bool {
    let (port, made) = (bucket.port, AtomicUsize::new(0));
    let (reached, on_reached) = mpsc::channel();
    let reached = Mutex::new(reached);
    let proxy = Proxy::start(move |request| {
        let number = made.fetch_add(1, Ordering::Relaxed);
        let answer = if number <= cut { request.forward(port) } else { Vec::new() };
        if number == cut {
            reached.lock().unwrap().send(()).unwrap();
        }
        if number >= cut {
            std::thread::sleep(Duration::from_secs(60));
        }
        answer
    });
    let mut command = bucket.command(proxy.port, machine, args);
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    while on_reached.recv_timeout(Duration::from_millis(5)).is_err() {
        if let Some(status) = child.try_wait().unwrap() {
            assert!(status.success());
            return false;
        }
    }
    child.kill().unwrap();
    child.wait().is_ok()
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn a_push_or_pull_killed_at_any_request_is_completed_by_the_next() {
    for command in ["push", "pull"] {
        for cut in 0.. {
            let bucket = Bucket::new();
            bucket.run(&with_file("a", "a"), &["push", "URL"]).ok();
            let machine = with_file("b", "b");
            let was_killed = kill_at(cut, &bucket, &machine, &[command, "URL"]);
            machine.fsck();
            bucket.run(&machine, &["--store", "URL", "verify"]).ok();
            bucket.run(&machine, &[command, "URL"]).ok();
            let target = if command == "push" { "URL" } else { ".store" };
            assert_eq!(bucket.run(&machine, &["--store", target, "cat", "a", "b"]).ok(), "ab");
            if !was_killed {
                assert!(cut >= 3);
                break;
            }
        }
    }
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn a_write_whose_answer_is_lost_is_still_reported_as_done() {
    let bucket = Bucket::new();
    let (machine, port, is_lost) = (with_file("a", "a"), bucket.port, AtomicBool::new(false));
    let proxy = Proxy::start(move |request| {
        let real = request.forward(port);
        let publishes = request.is("PUT", "/manifest") && request.head.contains("if-match");
        if publishes && !is_lost.swap(true, Ordering::Relaxed) { answer(503, "") } else { real }
    });
    assert_eq!(
        bucket.run_at(proxy.port, &machine, &["push", "--json", "URL"]).json()["objects"],
        3
    );
    assert_eq!(proxy.take().iter().filter(|request| request.is("PUT", ".pack")).count(), 1);
    assert_eq!(bucket.run(&machine, &["--store", "URL", "cat", "a"]).ok(), "a");
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn a_wrong_key_a_missing_bucket_and_a_damaged_pack_each_get_a_clear_error() {
    let bucket = Bucket::new();
    let machine = with_file("a", table(0));
    bucket.run(&machine, &["push", "URL"]).ok();
    for command in ["push", "pull"] {
        let mut wrong = bucket.command(bucket.port, &machine, &[command, "URL"]);
        wrong.env("AWS_SECRET_ACCESS_KEY", "hunter2");
        assert!(!run(&mut wrong, b"").fails(1, "access is denied").stderr.contains("hunter2"));
        bucket.run(&machine, &[command, "s3://absent/a"]).fails(1, "the bucket does not exist");
    }
    let pack = bucket.keys(".pack").remove(0);
    let mut bytes = bucket.read(&pack);
    let pull = || bucket.run(&Sandbox::new(), &["pull", "URL"]);
    bytes[999] ^= 1;
    bucket.write(&pack, &bytes);
    pull().fails(0, "was read from parity");
    bucket.run(&machine, &["--store", "URL", "verify", "--repair"]).ok();
    assert_eq!(bucket.read(&pack)[999], bytes[999] ^ 1);
    bucket.keys(".parity").iter().for_each(|key| bucket.delete(key));
    bucket.write(&pack, &bytes);
    pull().fails(3, "its checksum does not match");
    bucket.write(&pack, &bytes[..999]);
    pull().fails(3, "shorter than the manifest says");
    bucket.delete(&pack);
    pull().fails(3, "it is missing");
}

#[test]
fn a_dead_or_silent_endpoint_is_given_up_on() {
    let machine = with_file("a", "a");
    let silent = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let dead = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap().local_addr().unwrap().port();
    for port in [dead, silent.local_addr().unwrap().port()] {
        let ran = run(&mut with_made_up_keys(port, &machine, &["push", "s3://bucket"]), b"");
        ran.fails(1, &format!("no answer from http://127.0.0.1:{port}"));
    }
}

#[test]
fn an_answer_that_quotes_the_request_does_not_show_the_token() {
    let echo = |request: &Request| {
        let token = request.head.lines().find(|line| line.starts_with("x-amz-security-token"));
        answer(403, &format!("<Error><Message>{}</Message></Error>", token.unwrap()))
    };
    let (mock, machine) = (Proxy::start(echo), Sandbox::new());
    let mut command = with_made_up_keys(mock.port, &machine, &["pull", "s3://bucket"]);
    let ran = run(command.env("AWS_SESSION_TOKEN", "hunter3"), b"").fails(1, "token: ***");
    assert!(!ran.stderr.contains("hunter"));
}

#[test]
fn missing_keys_are_named_and_metadata_is_asked_only_on_an_opt_in() {
    let keys = r#"{"AccessKeyId": "from-role", "SecretAccessKey": "s", "Token": "t", "Expiration": "2999-01-01T00:00:00Z"}"#;
    let mock = Proxy::start(move |request| match request {
        _ if request.is("GET", "security-credentials/role") => answer(200, keys),
        _ if request.is("GET", "/latest/") || request.is("PUT", "/latest/") => answer(200, "role"),
        _ => answer(403, ""),
    });
    let machine = with_file("a", "a");
    let mut command = without_keys(mock.port, &machine, &["push", "s3://bucket"]);
    run(&mut command, b"").fails(1, "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY are not set");
    assert!(mock.take().is_empty());
    run(command.env("STORE_AWS_METADATA", "true"), b"").fails(1, "access is denied");
    assert!(mock.take().pop().unwrap().head.contains("Credential=from-role/"));
}
