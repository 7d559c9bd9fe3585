//! Seeing the savings.

use crate::sandbox::{Sandbox, noise};

#[test]
fn the_totals_match_the_files_loose_and_packed() {
    let sandbox = Sandbox::new();
    for (name, len) in [("a", 50_000), ("a", 50_010), ("a", 50_000), ("b", 50_010), ("small", 10)] {
        sandbox.add(name, noise(1, len));
    }
    for (step, deltas) in
        [("true", false), ("git -C .store repack -qn; git -C .store prune-packed", true)]
    {
        let on_disk =
            sandbox.sh(&format!("{step}; find .store/objects -type f | xargs cat | wc -c")).ok();
        let stats = sandbox.store(&["stats", "--json"]).json();
        let number = |key: &str| stats[key].as_u64().unwrap();
        assert_eq!(number("stored_bytes").to_string(), on_disk.trim());
        assert_eq!(
            ["objects", "versions", "version_bytes", "original_bytes"].map(number),
            [12, 5, 200_030, 100_020]
        );
        assert!((100_000..100_300).contains(&number("compressed_bytes")));
        assert_eq!(number("content_bytes") < 51_000, deltas);
        assert_eq!(stats["depths"][1].is_u64(), deltas);
        assert!(number("disk_bytes") > number("stored_bytes"));
        assert_eq!(
            (&stats["names"][0]["name"], &stats["names"][0]["versions"]),
            (&"a".into(), &3.into())
        );
    }
    assert!(sandbox.store(&["stats"]).ok().starts_with("5 versions of 3 files in 5 snapshots"));
}

#[test]
fn an_empty_store_has_reports_too() {
    let sandbox = Sandbox::new();
    sandbox.sh("store init; store log; store ls; store verify; store stats --html page").ok();
    assert!(!String::from_utf8(sandbox.read("page")).unwrap().contains("NaN"));
}

#[test]
fn the_page_has_no_script_and_needs_no_network() {
    let page = String::from_utf8(with_page().read("page.html")).unwrap();
    assert!(["<img", "<script", "://", "url(", "NaN"].iter().all(|part| !page.contains(part)));
}

/// A store with an awkward name in it, and its `page.html`.
fn with_page() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.add("<img src=x onerror=alert(1)>&amp;", "one");
    sandbox.add("plain", "two");
    sandbox.store(&["stats", "--html", "page.html"]).ok();
    sandbox
}

#[test]
#[ignore = "needs chromium"]
fn a_browser_shows_the_page_with_names_as_text() {
    let shown = with_page().browse("page.html");
    assert!(shown.contains("<td>&lt;img src=x onerror=alert(1)&gt;&amp;amp;</td>"), "{shown}");
    assert_eq!(
        ["<section", "</svg>", "</polyline>"].map(|tag| shown.matches(tag).count()),
        [4, 2, 2]
    );
}
