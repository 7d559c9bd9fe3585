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

#[test]
#[ignore = "needs STORE_RELEASED"]
fn what_the_last_release_writes_now_opens_whole() {
    let sandbox = Sandbox::new();
    std::os::unix::fs::symlink(std::env::var_os("STORE_RELEASED").unwrap(), sandbox.path("old"))
        .unwrap();
    let script = "mkdir d; for n in 1 2 3 4; do seq $n 2000 | gzip -n >d/f.gz; ./old add d; done
        chmod 600 d/f.gz; ./old add d; ./old forget --keep-last 3; ./old pack --dense
        ./old push file://$PWD/bucket; ./old cat d/f.gz@{1,2,3} >want
        store --store copy pull file://$PWD/bucket
        for place in .store copy file://$PWD/bucket; do
            store --store $place verify; store --store $place cat d/f.gz@{1,2,3} | cmp - want
        done
        rm -r d; store restore d; [ $(find d/f.gz -perm 600) ]";
    sandbox.sh(script).ok();
}
