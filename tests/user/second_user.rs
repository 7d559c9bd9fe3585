//! Runs commands as other users, which takes root.
//!
//! The tests that need it are `#[ignore]`d, and named `as_root_*` for `.ci/run`. They use ids that no account
//! has, and `setpriv` from util-linux.

use std::os::unix::fs::PermissionsExt;

use crate::sandbox::{Ran, Sandbox};

/// `alice`, `bob` and `carol` run a command as users 61001 to 61003, each in a group of the same
/// number. Alice and Bob are also in group 61000. `denied` expects a command to fail, and `is`
/// compares its arguments.
const PRELUDE: &str = r#"
    as() { local id=$1 groups=$2; shift 2; setpriv --reuid $id --regid $id --groups $groups "$@"; }
    alice() { as 61001 61000 "$@"; }; bob() { as 61002 61000 "$@"; }; carol() { as 61003 61003 "$@"; }
    denied() { if "$@" >/dev/null 2>&1; then echo "allowed: $*" >&2; exit 1; fi; }
    is() { [ "$1" = "$2" ] || { echo "line ${BASH_LINENO[0]}: '$1' is not '$2'" >&2; exit 1; }; }
    mode() { stat -c %a "$@" | xargs; }; owner() { stat -c %u:%g "$@" | xargs; }
    trap 'echo "line $LINENO failed" >&2' ERR
    umask 022; PATH=$PWD/bin:$PATH
"#;

/// Runs a script with those functions, of which the first three need [`as_root`].
#[track_caller]
pub fn script(sandbox: &Sandbox, text: &str) -> Ran {
    let ran = sandbox.sh(&format!("{}; {text}", PRELUDE.trim().replace('\n', ";")));
    assert_eq!(ran.code, 0, "{}", ran.stderr);
    ran
}

/// Runs a script in `home`, an open folder of Alice's.
#[track_caller]
pub fn as_root(text: &str) -> Ran {
    let sandbox = Sandbox::new();
    assert_eq!(sandbox.sh("id -u").ok(), "0", "this test needs root");
    std::fs::set_permissions(sandbox.path(""), PermissionsExt::from_mode(0o755)).unwrap();
    // Other users may not be able to reach the place where the command was built.
    let start = format!(
        "mkdir bin home; ln '{0}' bin/ 2>/dev/null || cp '{0}' bin/; chown 61001:61001 home; cd home",
        env!("CARGO_BIN_EXE_store")
    );
    script(&sandbox, &format!("{start}; {text}"))
}
