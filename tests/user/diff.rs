//! Seeing what changed, with `patch` as the judge.

use crate::sandbox::{Sandbox, noise, utf16};

fn diff(old: impl AsRef<[u8]>, new: impl AsRef<[u8]>) -> String {
    let sandbox = Sandbox::new();
    sandbox.add("f", old);
    sandbox.write("f", new);
    sandbox.store(&["diff", "f"]).ok()
}

#[test]
fn patch_turns_each_old_text_into_the_new_one() {
    let sandbox = Sandbox::new();
    let lines: [&[u8]; 6] = [b"a\n", b"b\r\n", b"-- c\n", b"\n", b"caf\xe9\n", b"no end"];
    for seed in 0..60 {
        let mut picks = noise(seed, seed as usize);
        let text = |picks: &[u8]| {
            picks.iter().flat_map(|&pick| lines[usize::from(pick) % 6]).copied().collect::<Vec<_>>()
        };
        sandbox.write(format!("old/{seed}"), text(&picks));
        picks.retain(|pick| pick % 11 != 0);
        picks.iter_mut().filter(|pick| **pick % 13 == 0).for_each(|pick| *pick ^= 1);
        sandbox.write(format!("new/{seed}"), text(&picks));
    }
    let script = "cp -r old d; store add d; store add --name d new; store diff d@1 d@2 | patch --binary -p1; diff -r d new";
    sandbox.sh(script).ok();
}

#[test]
fn patch_applies_every_kind_of_change_to_a_folder() {
    let script = r#"mkdir -p d/sub; cd d; echo a >gone; echo b >'with space'; echo c >run; ln -s run link; echo d >$'\xff"'; cd ..
        store add d; mkdir copy; cp -a d copy
        cd d; rm gone; echo B >'with space'; chmod +x run; ln -sfn sub link; echo D >$'\xff"'; echo e >sub/new; touch empty; cd ..
        store diff d >on-disk; store add d; store diff d@-1 d >stored; [ -z "$(store diff d)" ]; cmp <(sort on-disk) <(sort stored)
        cd copy; patch -p1 <../stored; diff -r --no-dereference d ../d; [ -x d/run ]"#;
    Sandbox::new().sh(script).ok();
}

#[test]
fn other_encodings_and_binary_files_are_described_truly() {
    assert!(diff("a\nb\n", "a\r\nb\r\n").contains("differ only in their line ends"));
    assert!(!diff("a\r\nb\r\n", "a\r\nc\r\n").contains("only"));
    assert!(diff(b"caf\xe9\n", "café\n").contains("only in encoding"));
    assert!(diff(utf16("a\nb\n"), utf16("a\né\n")).ends_with(" a\n-b\n+é"));
    assert!(diff("a\n", utf16("a\n")).contains("(UTF-16LE) hold the same text"));
    assert!(
        diff(b"\0\0\x01", b"\0\0\x02\x03").ends_with("differ: 3 bytes, then 4; first at byte 3")
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_terminal_gets_colour_and_none_of_the_files_escapes() {
    let sandbox = Sandbox::new();
    sandbox.add("f", "plain\n");
    sandbox.write("f", "\x1b[2J\n");
    let shown = |variables: &str| {
        sandbox.sh(&format!("{variables} script -qec 'store --no-pager diff f' /dev/null")).ok()
    };
    assert!(shown("TERM=xterm").contains("\x1b[32m+\\x1b[2J\x1b[0m"));
    assert!(!shown("TERM=xterm NO_COLOR=1").contains('\x1b'));
}
