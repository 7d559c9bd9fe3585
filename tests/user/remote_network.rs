//! Bad networks and odd providers, imitated by a proxy in front of a real S3 server.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::remote::table;
use crate::remote_proxy::{Proxy, Request, answer};
use crate::remote_s3::{Bucket, with_file};
use crate::sandbox::{Sandbox, noise, run};

const MIB: usize = 1 << 20;

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn every_kind_of_passing_failure_is_ridden_out() {
    let bucket = Bucket::new();
    let (port, made) = (bucket.port, AtomicUsize::new(0));
    let proxy = Proxy::start(move |request| match made.fetch_add(1, Ordering::Relaxed) {
        // It is carried out, and then the answer never comes.
        9 => {
            request.forward(port);
            std::thread::sleep(Duration::from_secs(60));
            Vec::new()
        }
        number if number % 2 == 1 => request.forward(port),
        number => match number / 2 % 6 {
            0 => answer(503, "<Error><Code>SlowDown</Code></Error>"),
            1 => answer(429, ""),
            2 if request.is("HEAD", "") => answer(500, ""),
            2 => answer(400, "<Error><Code>RequestTimeout</Code></Error>"),
            3 => Vec::new(),
            4 => answer(502, "<html>"),
            _ => {
                let whole = request.forward(port);
                whole[..whole.len() * 3 / 4].to_vec()
            }
        },
    });
    let (source, copy) = (with_file("large", noise(1, 6 * MIB)), Sandbox::new());
    for version in 0..2 {
        source.add("table", table(version));
        bucket.run_at(proxy.port, &source, &["push", "URL"]).fails(0, "retrying for up to");
    }
    bucket.run_at(proxy.port, &copy, &["pull", "URL"]).ok();
    copy.fsck();
    assert_eq!(copy.store(&["cat", "table"]).bytes(), table(1).as_bytes());
}

#[test]
fn a_server_that_keeps_failing_is_given_up_on_when_the_setting_says() {
    let (mock, machine) = (Proxy::start(|_| answer(503, "")), with_file("a", "a"));
    let mut command =
        crate::remote_proxy::with_made_up_keys(mock.port, &machine, &["push", "s3://b"]);
    run(command.env("STORE_RETRY_TIME", "0"), b"").fails(1, "HTTP 503");
    assert_eq!(mock.take().len(), 1);
    run(command.env("STORE_RETRY_TIME", "2s"), b"").fails(1, "retrying");
    assert!((2..9).contains(&mock.take().len()));
    run(command.env("STORE_RETRY_TIME", "soon"), b"").fails(1, "STORE_RETRY_TIME");
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn a_push_and_a_pull_that_fail_go_on_from_where_they_stopped() {
    let flags = [&["push", "URL"][..], &["push", "--encrypt", "URL"]];
    for push in &flags[..1 + usize::from(cfg!(feature = "encryption"))] {
        let (bucket, content) = (Bucket::new(), noise(1, 11 * MIB));
        let (source, copy, port) = (with_file("large", &content), Sandbox::new(), bucket.port);
        let is_failing = Arc::new(AtomicBool::new(true));
        let switch = Arc::clone(&is_failing);
        let proxy = Proxy::start(move |request| {
            let is_late = request.header("range").is_some_and(|it| it.starts_with("bytes=83"));
            let is_last =
                request.is("PUT", "partNumber=3") || is_late && request.is("GET", ".pack");
            match is_last && is_failing.load(Ordering::Relaxed) {
                true => answer(503, ""),
                false => request.forward(port),
            }
        });
        let store = |fails: bool, machine: &Sandbox, args: &[&str]| {
            switch.store(fails, Ordering::Relaxed);
            proxy.take();
            let mut command = bucket.command(proxy.port, machine, args);
            run(command.env("STORE_PASSWORD", "hunter2").env("STORE_RETRY_TIME", "0"), b"")
        };
        let moved = || proxy.take().iter().map(|it| it.sent + it.received).sum::<usize>();
        store(true, &source, push).fails(1, "HTTP 503");
        // The next push would make another pack.
        source.add("more", "more");
        store(false, &source, push).ok();
        assert!(moved() < 7 * MIB);

        store(true, &copy, &["pull", "URL"]).fails(1, "HTTP 503");
        store(false, &copy, &["pull", "URL"]).ok();
        assert!(moved() < 4 * MIB);
        assert!(copy.store(&["cat", "large"]).bytes() == content);
        for machine in [&source, &copy] {
            assert_eq!(machine.sh("find .cache -name 'sending-*' -o -name 'fetching-*'").ok(), "");
        }
    }
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn an_upload_that_is_no_longer_needed_is_aborted() {
    let bucket = Bucket::new();
    let (source, port) = (with_file("large", noise(1, 6 * MIB)), bucket.port);
    let proxy = Proxy::start(move |request| match request.is("PUT", "partNumber=2") {
        true => answer(400, ""),
        false => request.forward(port),
    });
    bucket.run_at(proxy.port, &source, &["push", "URL"]).fails(1, "HTTP 400");
    source.add("small", "small");
    source.store(&["purge", "--yes", "large"]).ok();
    bucket.run_at(proxy.port, &source, &["push", "URL"]).ok();
    assert!(proxy.take().iter().any(|request| request.is("DELETE", "uploadId=")));
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn a_bucket_with_object_lock_gets_the_checksums_that_it_demands() {
    const DEMAND: &str = "<Error><Code>InvalidRequest</Code><Message>Content-MD5 OR \
        x-amz-checksum- HTTP header is required for Put Part requests with Object Lock \
        parameters</Message></Error>";
    // In the second round the lock is set only after the first small files are up.
    for locked in ["", "partNumber="] {
        let (bucket, machine) = (Bucket::new(), with_file("large", noise(1, 6 * MIB)));
        let port = bucket.port;
        let is_refused = move |request: &Request| {
            request.is("PUT", locked) && request.header("x-amz-checksum-sha256").is_none()
        };
        let proxy = Proxy::start(move |request| match is_refused(request) {
            true => answer(400, DEMAND),
            false => request.forward(port),
        });
        bucket.run_at(proxy.port, &machine, &["push", "URL"]).ok();
        let begun = proxy.take().into_iter().rfind(|request| request.is("POST", "?uploads"));
        assert_eq!(begun.unwrap().header("x-amz-checksum-algorithm"), Some("SHA256"));
        machine.add("small", "small");
        bucket.run_at(proxy.port, &machine, &["push", "URL"]).ok();
        assert!(!proxy.take().iter().any(is_refused));
        bucket.run(&Sandbox::new(), &["--store", "URL", "verify"]).ok();
    }
    let wants_md5 = |request: &Request, port| match request.is("PUT", "") {
        true => answer(400, "<Error><Code>MissingContentMD5</Code></Error>"),
        false => request.forward(port),
    };
    pushes_through(wants_md5).fails(1, "AWS_CHECKSUM_ALGORITHM");
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn an_archived_file_is_named_as_such_even_by_a_push_that_need_not_read_it() {
    let (bucket, machine) = (Bucket::new(), with_file("a", "1"));
    bucket.run(&machine, &["push", "URL"]).ok();
    let (port, class) = (bucket.port, Arc::new(Mutex::new(("", false))));
    let current = Arc::clone(&class);
    let proxy = Proxy::start(move |request| match *current.lock().unwrap() {
        (_, true) if request.is("GET", ".pack") => {
            answer(403, "<Error><Code>InvalidObjectState</Code></Error>")
        }
        (headers, _) if request.is("HEAD", ".pack") => {
            let real = String::from_utf8(request.forward(port)).unwrap();
            real.replacen("\r\n", &format!("\r\n{headers}"), 1).into_bytes()
        }
        _ => request.forward(port),
    });
    for (headers, is_archived) in [
        ("x-amz-storage-class: GLACIER_IR\r\n", false),
        ("x-amz-storage-class: GLACIER\r\nx-amz-restore: ongoing-request=\"false\"\r\n", false),
        ("x-amz-storage-class: GLACIER\r\nx-amz-restore: ongoing-request=\"true\"\r\n", true),
        ("x-amz-storage-class: DEEP_ARCHIVE\r\n", true),
        ("x-amz-archive-status: ARCHIVE_ACCESS\r\n", true),
    ] {
        *class.lock().unwrap() = (headers, is_archived);
        let (code, cause) = if is_archived { (1, ".pack is in an archive") } else { (0, "") };
        bucket.run_at(proxy.port, &machine, &["push", "URL"]).fails(code, cause);
    }
    for args in [
        &["pull", "URL"][..],
        &["--store", "URL", "cat", "a"],
        &["--store", "URL", "verify", "--repair"],
    ] {
        let ran = bucket.run_at(proxy.port, &Sandbox::new(), args).fails(1, "is in an archive");
        assert!(!ran.stderr.contains("AWS_ACCESS_KEY_ID"), "{ran:?}");
    }
}

/// Pushes twice through a proxy, and gives what the first push did.
fn pushes_through(
    respond: impl Fn(&Request, u16) -> Vec<u8> + Send + Sync + 'static,
) -> crate::sandbox::Ran {
    let (bucket, machine) = (Bucket::new(), with_file("a", "1"));
    let port = bucket.port;
    let proxy = Proxy::start(move |request| respond(request, port));
    let first = bucket.run_at(proxy.port, &machine, &["push", "URL"]);
    if first.code == 0 {
        machine.add("a", "2");
        bucket.run_at(proxy.port, &machine, &["push", "URL"]).ok();
        assert_eq!(bucket.run(&machine, &["--store", "URL", "cat", "a@1", "a"]).ok(), "12");
    } else {
        assert_eq!(bucket.keys("manifest"), [""; 0]);
    }
    first
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn ceph_and_r2_work() {
    let ceph = |request: &Request, port| match request.header("if-match") {
        Some(tag) if tag.starts_with('"') => answer(412, ""),
        _ => request.forward(port),
    };
    pushes_through(ceph).ok();

    let written = Mutex::new(BTreeMap::<String, Instant>::new());
    let r2 = move |request: &Request, port| {
        let (key, written) = (request.head.lines().next().unwrap(), &mut *written.lock().unwrap());
        if written.get(key).is_some_and(|last| last.elapsed() < Duration::from_secs(1)) {
            return answer(429, "<Error><Code>TooManyRequests</Code></Error>");
        }
        written.extend(request.is("PUT", "").then(|| (key.to_owned(), Instant::now())));
        request.forward(port)
    };
    pushes_through(r2).fails(0, "HTTP 429");
}

#[test]
#[ignore = "needs an S3 server: .ci/s3-server"]
fn backblaze_and_google_are_refused_with_the_reason() {
    let b2 = |request: &Request, port| match request.head.contains("\nif-") {
        true => answer(501, "<Error><Code>NotImplemented</Code></Error>"),
        false => request.forward(port),
    };
    pushes_through(b2).fails(1, "HTTP 501");
    for ignored in ["if-none-match", "if-match"] {
        let google = move |request: &Request, port| match request.forward(port) {
            real if real.starts_with(b"HTTP/1.1 412") && request.header(ignored).is_some() => {
                answer(200, "")
            }
            real => real,
        };
        let ran = pushes_through(google).fails(1, "does not honour conditional writes");
        assert!(ran.stderr.to_lowercase().contains(&format!("ignores {ignored}")), "{ran:?}");
    }
}
