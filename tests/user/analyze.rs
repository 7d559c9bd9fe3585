//! `store analyze`: comparing coders, weighing a delta, and explaining either.

use serde_json::{Value, json};

use crate::sandbox::{Sandbox, noise};

fn table(rows: u32) -> String {
    (0..rows).map(|row| format!("{row},item {},{}\n", row * 7919 % 1000, row % 13)).collect()
}

fn sizes(report: &Value) -> Vec<(&str, u64)> {
    let coders = report["coders"].as_array().unwrap().iter();
    coders.map(|row| (row["coder"].as_str().unwrap(), row["bytes"].as_u64().unwrap())).collect()
}

fn size(report: &Value, coder: &str) -> u64 {
    sizes(report).into_iter().find(|row| row.0 == coder).unwrap().1
}

#[test]
fn a_file_needs_no_store_and_gets_a_row_for_every_coder() {
    let sandbox = Sandbox::new();
    sandbox.write("table.csv", table(1000));
    let report = sandbox.store(&["analyze", "--json", "table.csv"]).json();
    assert_eq!(sizes(&report).len(), 18);
    assert!(sizes(&report).is_sorted_by(|a, b| b.0 != "max" || a.1 > b.1));
    let entropy = report["entropy"][0]["bits"].as_f64().unwrap() / 8.0;
    assert!((entropy..entropy * 1.05).contains(&(size(&report, "huffman") as f64)));
    assert_eq!(report["sampled"], false);

    let text = sandbox.store(&["analyze", "table.csv"]).ok();
    for (coder, bytes) in sizes(&report) {
        let row = text.lines().find(|line| line.starts_with(&format!("{coder} "))).unwrap();
        assert!(row.replace(',', "").contains(&format!(" {bytes} ")) && row.contains('#'), "{row}");
    }
    assert!(text.replace('\n', " ").ends_with(report["advice"].as_str().unwrap()));
    assert!(!sandbox.path(".store").exists());
}

#[test]
fn the_verdict_follows_the_data() {
    let nearly_random = noise(1, 9000).iter().map(|byte| byte % 64).collect();
    for (input, verdict) in [
        (vec![], "too-short"),
        (noise(1, 9000), "incompressible"),
        (nearly_random, "barely-compressible"),
        (noise(1, 9000).iter().map(|byte| byte % 4).collect(), "compressible"),
        (noise(1, 90).repeat(100), "repetitive"),
    ] {
        let report = Sandbox::new().store_with_input(&["analyze", "--json", "-"], &input).json();
        assert_eq!(report["verdict"], verdict);
    }
}

#[test]
fn a_huge_file_is_sampled_and_says_so() {
    let sandbox = Sandbox::new();
    std::fs::File::create(sandbox.path("sparse")).unwrap().set_len(9 << 30).unwrap();
    let text = sandbox.store(&["analyze", "--order", "0", "sparse"]).ok();
    assert!(text.starts_with("9,663,676,416 bytes; the figures are for a sample of 576.0 KiB"));
}

#[test]
fn a_stored_version_gives_the_sizes_of_its_file() {
    let sandbox = Sandbox::new();
    sandbox.add("table.csv", table(100));
    let of_file = sandbox.store(&["analyze", "--json", "table.csv"]).json();
    sandbox.add("table.csv", "replaced");
    assert_eq!(
        sizes(&sandbox.store(&["analyze", "--json", "table.csv@1"]).json()),
        sizes(&of_file)
    );
}

#[test]
fn each_option_changes_its_coders() {
    let input = table(1000);
    let analyze = |options: &[&str]| {
        let args = [&["analyze", "--json", "-"], options].concat();
        Sandbox::new().store_with_input(&args, input.as_bytes()).json()
    };
    let plain = analyze(&["--code-bits=9"]);
    for (option, coders) in [
        ("--order=0", &["arithmetic"][..]),
        ("--window=64", &["lz77", "lzss"]),
        ("--lookahead=4", &["lz77", "lzss"]),
        ("--when-full=reset", &["lz78", "lzw"]),
        ("--ascii", &["lzw"]),
    ] {
        let report = analyze(&["--code-bits=9", option]);
        let changed =
            sizes(&report).into_iter().filter(|&(coder, bytes)| bytes != size(&plain, coder));
        assert_eq!(changed.map(|row| row.0).collect::<Vec<_>>(), coders, "{option}");
    }
}

#[test]
fn a_delta_accounts_for_every_byte() {
    let (sandbox, old) = (Sandbox::new(), noise(1, 4000));
    sandbox.add("data", &old);
    sandbox.write("data", [&old[..1000], b"\x1b[2Jnew", &old[1000..]].concat());
    let report = sandbox.store(&["analyze", "--json", "--explain=delta", "data@1", "data"]).json();
    assert_eq!([&report["copied_bytes"], &report["inserted_bytes"]], [4000, 7]);
    let last = json!({ "kind": "copy", "new_offset": 1007, "length": 3000, "old_offset": 1000 });
    assert_eq!(report["instructions"][2], last);

    let text = sandbox.store(&["analyze", "--explain=delta", "data@1", "data"]).ok();
    assert!(text.contains("'\\x1b[2Jnew'") && text.contains("The delta saves"), "{text}");
    sandbox.write("other", noise(2, 4000));
    assert!(sandbox.store(&["analyze", "data", "other"]).ok().contains("saves nothing"));
}

#[test]
fn an_explanation_shows_the_table_or_the_tokens_and_the_bits() {
    let explain = |coder, input: &[u8]| {
        Sandbox::new().store_with_input(&["analyze", "--explain", coder, "-"], input).ok()
    };
    let table = "byte    count  code\n'a'         3  0\n'b'         1  10\n'n'         2  11\n";
    assert!(
        explain("huffman", b"banana").starts_with(&format!("{table}\npayload: 100110110\n9 bits"))
    );
    assert!(explain("lzw", b"albalalaica").contains("259 for 'ala', adds 260 = 'alai'"));
    assert!(explain("arithmetic", b"BILL GATES").contains("0.25721677520000 to 0.25721677560000"));
    for method in deltastore::analyze::Method::CLASSIC {
        assert!(!explain(method.name(), b"\x1b\x1b\x1b\x1b\x07").contains(['\x1b', '\x07']));
        assert!(explain(method.name(), b"").contains("for 0 bytes"));
    }
}

#[test]
fn bad_arguments_say_what_is_wrong() {
    let sandbox = Sandbox::new();
    sandbox.write("folder/long", [0; 4097]);
    for (args, code, cause) in [
        ("absent", 1, "no file absent"),
        ("folder", 1, "cannot read folder"),
        ("--explain lzw folder/long", 1, "over the limit of 4.0 KiB"),
        ("--explain zip -", 2, "shannon-fano"),
        ("--explain delta -", 2, "an old and a new"),
        ("--explain lzw - folder/long", 2, "two inputs"),
        ("- -", 2, "only one input"),
        ("--window 0 -", 2, "from 1 to 32768"),
    ] {
        sandbox
            .store(&Vec::from_iter(["analyze"].into_iter().chain(args.split(' '))))
            .fails(code, cause);
    }
}
