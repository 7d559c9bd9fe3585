//! The stores in Git's format that a release wrote. They are never made again.

use std::path::Path;

use crate::sandbox::Sandbox;

#[test]
fn a_store_of_format_1_opens_whole_and_takes_more() {
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures");
    let prices =
        |day: u32| std::fs::read(fixtures.join(format!("prices/2026-03-{day:02}.csv"))).unwrap();
    for name in ["git", "git-sha256"] {
        let sandbox = Sandbox::new();
        sandbox.sh(&format!("cp -R '{}' .store", fixtures.join(name).display())).ok();
        sandbox.store(&["verify"]).ok();
        sandbox.store(&["restore", "site"]).ok();
        let every_kind = r"cd site; test -d empty -a -x run; readlink link; cat $'caf\xe9' GIT~1";
        assert_eq!(sandbox.sh(every_kind).ok(), "run\nlatin\nalias");

        sandbox.write("prices.csv", prices(5));
        sandbox.store(&["add", "--date", "2026-03-05T13:00Z", "prices.csv"]).ok();
        for _before_and_after in 0..2 {
            for day in 1..=5 {
                let version = format!("prices.csv@2026-03-{day:02}");
                assert!(sandbox.store(&["cat", &version]).bytes() == prices(day));
            }
            sandbox.store(&["pack"]).ok();
        }
        sandbox.fsck();
    }
}
