//! `store serve`: history in a browser.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::os::unix::ffi::OsStrExt;
use std::process::{Child, Command, Stdio};

use bstr::ByteSlice;

use crate::sandbox::{Sandbox, noise, tamper};

const MARKUP: &str = "<img src=x onerror=alert(1)>\"'&amp;";

/// A running site, which is stopped when this is dropped.
struct Site {
    child: Child,
    host: String,
    /// The path of the front page, which has the token.
    top: String,
}

struct Answer {
    status: u16,
    head: String,
    body: Vec<u8>,
}

impl Site {
    fn of(sandbox: &Sandbox, args: &[&str]) -> Site {
        Site::start(sandbox.command("store").arg("serve").args(args))
    }

    fn start(command: &mut Command) -> Site {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut url = String::new();
        BufReader::new(child.stdout.take().unwrap()).read_line(&mut url).unwrap();
        let (host, top) = url.trim_end().strip_prefix("http://").unwrap().split_once('/').unwrap();
        assert!(host.starts_with("127.0.0.1:") && top.len() == 33, "{url}");
        Site { child, host: host.to_owned(), top: format!("/{top}") }
    }

    /// In HTTP 1.0 an answer is not cut into chunks, and ends with the connection.
    fn send(&self, line: &str, headers: &str) -> Answer {
        let (mut stream, mut all) = (TcpStream::connect(&self.host).unwrap(), Vec::new());
        stream.write_all(format!("{line} HTTP/1.0\r\n{headers}\r\n").as_bytes()).unwrap();
        stream.read_to_end(&mut all).unwrap();
        let (head, body) = all.split_once_str("\r\n\r\n").unwrap();
        let head = head.to_str().unwrap().to_owned();
        Answer { status: head[9..12].parse().unwrap(), head, body: body.to_vec() }
    }

    fn get_with(&self, path: &str, headers: &str) -> Answer {
        self.send(&format!("GET {}{path}", self.top), &format!("Host: {}\r\n{headers}", self.host))
    }

    fn get(&self, path: &str) -> Answer {
        self.get_with(path, "")
    }

    /// A page without its head, after checking for success.
    #[track_caller]
    fn page(&self, path: &str) -> String {
        let Answer { status, body, .. } = self.get(path);
        let text = String::from_utf8(body).unwrap();
        let body = text.split_once("</head>").map_or(&*text, |it| it.1);
        assert_eq!(status, 200, "{path}: {body}");
        body.to_owned()
    }

    /// The links on a page, as [`Site::get`] takes them.
    fn links(&self, page: &str) -> Vec<String> {
        let start = format!("href=\"{}", self.top);
        let links = page.split(&start).skip(1).map(|it| it.split('"').next().unwrap());
        links.map(|link| link.replace("&amp;", "&")).collect()
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}

#[track_caller]
fn assert_has(page: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(page.contains(part), "no {part} in {page}"));
}

/// Three days of a folder, in which a price rises and a file is deleted.
fn shop() -> Sandbox {
    let sandbox = Sandbox::new();
    let script = r#"mkdir shop; echo 'opening soon' >shop/note.txt
        for day in 1 2 3; do
            printf 'item,price\nnut,1%s\nbolt,5\n' $day >shop/prices.csv
            store add --no-sync --date 2026-03-0$day shop; rm -f shop/note.txt
        done; store tag spring @2"#;
    sandbox.sh(script).ok();
    sandbox
}

#[test]
fn every_view_shows_its_part_of_history() {
    let sandbox = shop();
    let site = Site::of(&sandbox, &[]);
    assert_has(&site.page(""), &["kept in", "Savings", "3 March 2026", "shop/prices.csv"]);
    assert_has(&site.page("files/shop"), &["prices.csv", "note.txt", "deleted on 2 March 2026"]);
    assert!(!site.page("files/shop?at=2026-03-01").contains("deleted"));
    assert_has(&site.page("history/shop/prices.csv"), &[">spring<", "25 B", "1 March 2026"]);
    assert_has(&site.page("view/shop/prices.csv?v=spring"), &["Version 2 of 3", ">12</td>"]);
    assert_has(&site.page("view/shop/prices.csv?v=1&as=text"), &["<td>nut,11</td>"]);
    assert_has(
        &site.page("diff/shop/prices.csv?old=1&new=3"),
        &["item=nut", "<del>11</del>", "<ins>13</ins>"],
    );
    assert_has(&site.page("diff/shop?new=2"), &["opening soon", "nut,<ins>12</ins>"]);
    assert_has(&site.page("search/?q=OPENING"), &["<mark>opening</mark> soon", "on 1 March 2026"]);
    let record = "shop/prices.csv?where=item&is=nut";
    assert_has(
        &site.page(&format!("records/{record}")),
        &["nut: price", "<path class=\"series", "3 rows"],
    );
    let printed = sandbox.store(&["table", "shop/prices.csv", "--where", "item=nut"]).bytes();
    assert_eq!(site.get(&format!("csv/{record}")).body, printed);

    sandbox.add("twice.csv", "a,n\nx,1\nx,1\ny,2\n");
    assert_has(&site.page("records/twice.csv"), &["Choose one of them"]);

    sandbox
        .sh("mkdir shop/old; echo a >shop/old/a; store add shop; rm -r shop/old; store add shop")
        .ok();
    let deleted = site.page("files/shop/old");
    assert!(deleted.contains("deleted on") && deleted.matches(">a</a>").count() == 1, "{deleted}");

    let missing = site.get("view/shop/prises.csv");
    assert!(missing.status == 404 && missing.body.contains_str("Did you mean"));
    let statuses = [
        "view/shop/prices.csv?v=9",
        "nowhere",
        "records/shop/note.txt",
        "view/%2e%2e/x",
        "raw/1/shop",
    ];
    assert_eq!(statuses.map(|path| site.get(path).status), [404, 404, 400, 400, 404]);
}

#[test]
fn only_our_host_with_the_token_is_answered() {
    let sandbox = shop();
    let (site, other) = (Site::of(&sandbox, &[]), Site::of(&sandbox, &[]));
    let (ours, front) = (format!("Host: {}\r\n", site.host), format!("GET {}", site.top));
    let rebound = ours.replace("127.0.0.1", "localhost.example.com");
    let refused = [
        site.send("GET /", &ours),
        site.send("GET /files/shop", &ours),
        site.send(&format!("GET {}", other.top), &ours),
        site.send(&front[..front.len() - 2], &ours),
        site.send(&front, &rebound),
        site.send(&front, &(ours.clone() + &rebound)),
        site.send(&front, ""),
    ];
    for answer in refused {
        assert_eq!(answer.status, 403);
        assert!(!answer.body.contains_str(&site.top[1..9]) && !answer.body.contains_str("shop"));
    }
    assert_eq!(site.send(&format!("POST {}", site.top), &ours).status, 405);
    let answer = site.send(&front, &ours.replace("127.0.0.1", "localhost"));
    assert_has(&answer.head, &["200 OK", "no-referrer", "default-src 'none'", "no-store"]);
    let port = site.host.split_once(':').unwrap().1;
    sandbox.store(&["serve", "--port", port]).fails(1, "cannot listen");
    Sandbox::new().store(&["serve"]).fails(1, "no store");
}

#[test]
fn a_download_takes_ranges_and_damage_is_an_error() {
    let (sandbox, content) = (Sandbox::new(), noise(1, 300_000));
    let id = sandbox.add("a b.bin", &content);
    let (site, path) = (Site::of(&sandbox, &[]), "raw/1/a%20b.bin");
    assert!(site.get(path).body == content);
    let part = site.get_with(path, "Range: bytes=100000-199999\r\n");
    assert_has(&part.head, &["206", "bytes 100000-199999/300000"]);
    assert!(part.body == content[100_000..200_000]);
    assert_eq!(site.get_with(path, "Range: bytes=-4\r\n").body, content[299_996..]);
    assert_eq!(site.get_with(path, "Range: bytes=300000-\r\n").status, 416);
    assert_eq!(
        site.get_with(path, "Range: bytes=1-2\r\nIf-Range: \"other\"\r\n").body.len(),
        300_000
    );
    let head = site.send(&format!("HEAD {}{path}", site.top), &format!("Host: {}\r\n", site.host));
    assert_has(&head.head, &["content-length: 300000", "accept-ranges: bytes"]);
    assert!(head.body.is_empty());
    tamper(&sandbox.loose(&id), |bytes| bytes[200_000] ^= 1);
    assert_eq!(site.get(path).status, 500);
}

#[test]
fn adds_appear_and_what_was_purged_is_gone_without_a_restart() {
    let sandbox = Sandbox::new();
    sandbox.store(&["init"]).ok();
    let site = Site::of(&sandbox, &[]);
    for path in ["", "files/", "history/"] {
        assert_has(&site.page(path), &["Nothing has been saved yet"]);
    }
    sandbox.add("kept", "plain");
    let id = sandbox.add("key", "hunter2");
    let snapshot = sandbox.git(&["-C", ".store", "rev-parse", "HEAD"]).ok();
    sandbox.store(&["pack"]).ok();
    let paths = [
        "raw/1/key".into(),
        "view/key".into(),
        format!("raw/{id}/key"),
        format!("raw/{snapshot}/key"),
        "search/?q=hunt".into(),
    ];
    let has_secret = |path: &String| site.get(path).body.contains_str("er2");
    assert!(paths.iter().all(has_secret));
    assert!(
        !has_secret(&format!("raw/{}/key", &snapshot[..10]))
            && !has_secret(&format!("raw/{id}/kept"))
    );
    sandbox.store(&["purge", "--yes", "key"]).ok();
    assert!(!paths.iter().any(has_secret));
    assert_eq!(site.get("raw/1/kept").body, b"plain");
}

#[test]
fn a_bucket_is_served_as_it_grows_and_names_do_not_depend_on_the_folder() {
    let sandbox = shop();
    let url = format!("file://{}", sandbox.path("bucket").display());
    sandbox.store(&["push", &url]).ok();
    let bucket = Site::of(&sandbox, &["--store", &url]);
    assert_has(&bucket.page(""), &["shop/prices.csv"]);
    sandbox.add("prices.csv", "at the top");
    sandbox.add("prices.csv@1", "another file");
    sandbox.store(&["push", &url]).ok();
    let below =
        Site::start(sandbox.command("store").arg("serve").current_dir(sandbox.path("shop")));
    for site in [bucket, below] {
        assert_has(&site.page("view/prices.csv?v=1"), &["at the top"]);
        assert_has(&site.page("view/prices.csv%401"), &["another file"]);
    }
}

#[test]
fn long_lists_come_in_pages_that_leave_nothing_out() {
    let sandbox = Sandbox::new();
    let commit = |at: u32| {
        format!(
            "commit refs/heads/main\ncommitter a <a@b> {at} +0000\ndata 0\nM 644 inline n\ndata <<E\n{at}\nE\n"
        )
    };
    sandbox.git(&["init", "-q", "--bare", "-b", "main", "history.git"]).ok();
    let script = String::from_iter((1..=120).map(commit));
    crate::sandbox::run(
        sandbox.command("git").args(["-C", "history.git", "fast-import"]),
        script.as_bytes(),
    )
    .ok();
    let text = String::from_iter((1..=9000).map(|at| format!("line {at} ü\n")));
    sandbox.add("long.txt", &text);
    let walk = |site: &Site, first: &str| {
        let mut pages = vec![site.page(first)];
        while let Some((_, next)) =
            pages[pages.len() - 1].split_once("rel=\"next\"").filter(|_| pages.len() < 9)
        {
            pages.push(site.page(&site.links(next)[0]));
        }
        pages
    };
    let pages = walk(&Site::of(&sandbox, &["--store", "history.git"]), "history/n");
    let versions = pages.iter().map(|page| page.matches("aria-label=\"Version ").count());
    assert_eq!(Vec::from_iter(versions), [50, 50, 20]);
    let pages = walk(&Site::of(&sandbox, &[]), "view/long.txt");
    assert_eq!((pages.len(), pages.concat().matches("<tr id=").count()), (2, 9000));
    assert_has(&pages[1], &["<td>9000</td><td>line 9000 ü</td>"]);
}

#[test]
fn open_gives_the_browser_a_private_file_and_not_the_token() {
    let sandbox = shop();
    sandbox.write("browser", "#!/bin/sh\n{ echo \"$1\"; ls -l \"$1\"; cat \"$1\"; } >seen\n");
    sandbox.sh("chmod +x browser; mkfifo seen").ok();
    let site =
        Site::start(sandbox.command("store").args(["serve", "--open"]).env("BROWSER", "./browser"));
    let seen = String::from_utf8(sandbox.read("seen")).unwrap();
    let (file, rest) = seen.split_once('\n').unwrap();
    assert!(rest.starts_with("-rw-------") && rest.contains(&site.top), "{seen}");
    site.page("");
    assert!(!std::path::Path::new(file).exists());
}

/// Markup in a name, a message, a tag, a header and a cell, and files that would run a script.
fn hostile() -> Sandbox {
    let (sandbox, cell) = (Sandbox::new(), format!("\"{}\"", MARKUP.replace('"', "\"\"")));
    let script = "<script>document.documentElement.setAttribute('data-ran', 1)</script>";
    sandbox.write("d/page.html", script);
    sandbox
        .write("d/picture.svg", format!("<svg xmlns='http://www.w3.org/2000/svg'>{script}</svg>"));
    sandbox.write("d/?a=1#%2e\r\nx: y", "odd");
    #[cfg(target_os = "linux")]
    sandbox.write(OsStr::from_bytes(b"d/\xff"), b"\xfe\x1b");
    for number in [1, 2] {
        sandbox.write(format!("d/{MARKUP}.csv"), format!("id,{cell}\n{cell},{number}\nb,0\n"));
        sandbox.store(&["add", "--no-sync", "-m", MARKUP, "d"]).ok();
    }
    sandbox.store(&["tag", "<img>"]).ok();
    sandbox
}

#[test]
fn every_link_leads_somewhere_and_hostile_text_stays_text() {
    let sandbox = hostile();
    let site = Site::of(&sandbox, &[]);
    let (mut waiting, mut seen) =
        (vec![String::new(), "search/?q=%3Cimg".to_owned()], BTreeSet::new());
    while let Some(path) = waiting.pop() {
        if !seen.insert(path.clone()) {
            continue;
        } else if path.starts_with("raw/") || path.starts_with("csv/") {
            let head = site.get(&path).head;
            assert_has(&head, &["200 OK", "attachment;", "sandbox;", "nosniff"]);
            assert!(!head.contains("text/html"), "{head}");
        } else {
            let page = site.page(&path).replace("<img class=\"picture\"", "");
            assert!(!page.contains("<img") && !page.contains("<script"), "{path}: {page}");
            waiting.extend(site.links(&page));
        }
    }
    let views = BTreeSet::from_iter(seen.iter().map(|path| path.split('/').next().unwrap()));
    assert_eq!(
        Vec::from_iter(views),
        ["", "csv", "diff", "files", "history", "raw", "records", "search", "view"]
    );
}

#[test]
#[ignore = "needs chromium"]
fn a_browser_shows_cells_as_text_and_runs_no_stored_picture() {
    let sandbox = hostile();
    let site = Site::of(&sandbox, &[]);
    let browse =
        |path: &str| sandbox.browse_url(&format!("http://{}{}{path}", site.host, site.top));
    let table =
        site.links(&site.page("files/d")).into_iter().find(|it| it.ends_with(".csv")).unwrap();
    let shown = browse(&table.replace("view/", "records/"));
    assert_has(&shown, &[">&lt;img src=x onerror=alert(1)&gt;\"'&amp;amp;</a></td>", "</path>"]);
    assert!(!shown.contains("<img src=x onerror=alert(1)></"), "{shown}");
    let shown = browse("view/d/picture.svg");
    assert!(shown.contains("<img class=\"picture\"") && !shown.contains("data-ran"), "{shown}");
}
