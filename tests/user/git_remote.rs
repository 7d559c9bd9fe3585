//! Real Git, through `git-remote-store`, on a dense store and on buckets.

mod fetch;
mod interruptions;
mod push;
mod removals;

use crate::sandbox::{Ran, Sandbox};

/// What every script can call. `commit TEXT` adds a line to the file `f`, a second after the last.
const FUNCTIONS: &str = r#"
commit() {
    local date="$((1700000000 + $(git rev-list --count --all) * 1000)) +0000"
    echo "$1" >>f; git add .
    GIT_COMMITTER_DATE=$date GIT_AUTHOR_DATE=$date git commit -qm "$1"
}
same() { [[ $1 == "$2" ]] || { printf 'differ:\n%s\n--\n%s\n' "$1" "$2" >&2; exit 1; }; }
refused() {
    local said; if said=$("${@:2}" 2>&1); then echo "not refused: ${*:2}" >&2; exit 1; fi
    [[ $said == *"$1"* ]] || { echo "not for \"$1\": $said" >&2; exit 1; }
}
tip() { git ls-remote "store::$PLACE" "$1" | cut -f1; }
verify() { same "$(store --store "$PLACE" verify 2>&1 >/dev/null)" ""; }
trap 'echo "failed: $BASH_COMMAND" >&2' ERR
"#;

/// A repository `a` with three commits, whose remote `origin` is `$PLACE` and not yet made.
pub struct Project {
    sandbox: Sandbox,
    place: String,
}

impl Project {
    fn with_store() -> Project {
        Project::new("", "")
    }

    fn with_bucket() -> Project {
        Project::new("file://", "")
    }

    fn with_each() -> [Project; 2] {
        [Project::with_store(), Project::with_bucket()]
    }

    fn new(scheme: &str, init_flags: &str) -> Project {
        let sandbox = Sandbox::new();
        let place = format!("{scheme}{}", sandbox.path("remote").display());
        let project = Project { sandbox, place };
        let script = format!(
            "git init -q -b main {init_flags}; git remote add origin store::$PLACE
             mkdir d; seq 3000 >f; seq 50 >d/g; commit one; commit two; commit three"
        );
        std::fs::create_dir(project.sandbox.path("a")).unwrap();
        project.run(&script).ok();
        project
    }

    /// Runs a script in `a`.
    fn run(&self, script: &str) -> Ran {
        self.sandbox.sh(&format!("export PLACE={}\n{FUNCTIONS}\ncd a\n{script}", self.place))
    }
}

#[test]
fn branches_tags_notes_and_head_come_back_with_their_ids() {
    let sha256 = "--object-format=sha256";
    for project in [("", ""), ("", sha256), ("file://", ""), ("file://", sha256)] {
        let script = r#"
            git branch -m trunk; git branch side HEAD~1; git tag light HEAD~2; git tag -am note v1
            git tag file HEAD:f; git notes add -m hello
            git push -q origin 'refs/*:refs/*'
            same "$(git ls-remote --symref origin)" "$(git ls-remote --symref . | grep -v remotes/)"
            git clone -q --mirror store::$PLACE ../mirror; git -C ../mirror fsck --strict
            git clone -q store::$PLACE ../b; cmp f ../b/f
            same "$(git -C ../b branch --show-current) $(git -C ../mirror notes show)" "trunk hello"
            store --store $PLACE cat f | cmp f; verify
            ls ../remote/{objects/pack,packs} 2>&1 || true"#;
        let files = Project::new(project.0, project.1).run(script).ok();
        assert!(files.contains(".dense") && !files.contains(".pack"), "{files}");
    }
}

#[test]
fn an_encrypted_bucket_needs_its_password_and_shows_no_name() {
    let script = r#"
        git config store.encrypt true; git branch -m secret-branch
        refused file:/// git push store::../plain HEAD; [[ ! -e ../plain ]]
        refused password git push origin HEAD
        STORE_PASSWORD=right git push -q origin HEAD
        if grep -rq secret-branch ../remote; then exit 1; fi; ls ../remote/key ../remote/sealed
        export STORE_CACHE_DIR=~/elsewhere
        refused password git clone store::$PLACE ../b
        STORE_PASSWORD=right git clone -q store::$PLACE ../b; cmp f ../b/f"#;
    Project::with_bucket().run(script).ok();
}

#[test]
#[ignore = "needs an S3 server; run it under .ci/s3-server"]
fn an_s3_bucket_takes_pushes_and_gives_clones() {
    let bucket = crate::remote_s3::Bucket::new();
    let project = Project::with_store();
    let script = r#"
        git remote set-url origin store::$PLACE; git push -q origin main main:gone
        STORE_CACHE_DIR=~/elsewhere git clone -q store::$PLACE ../b
        git commit -q --amend -m amended; commit four; git push -qf origin main :gone
        cd ../b; git pull -q --rebase --prune; cmp f ../a/f; same "$(tip gone)" ""; verify"#;
    let mut bash = project.sandbox.command("bash");
    bash.args(["-euo", "pipefail", "-c", &format!("{FUNCTIONS}\ncd a\n{script}")]);
    let with_keys = bucket.command(bucket.port, &project.sandbox, &[]);
    bash.envs(with_keys.get_envs().filter_map(|(name, value)| Some((name, value?))));
    crate::sandbox::run(bash.env("PLACE", &bucket.url), b"").ok();
}

#[test]
fn the_golden_bucket_of_a_forced_push_clones() {
    let golden = concat!(env!("CARGO_MANIFEST_DIR"), "/fixtures/bucket-git");
    let script = r#"
        git clone -q --mirror store::$PLACE ../b; cd ../b; git fsck --strict; store --store $PLACE verify
        same "$(git for-each-ref --format='%(refname)' | xargs)" "refs/heads/trunk refs/notes/commits refs/tags/v1"
        same "$(git show HEAD:f)" "$(seq 101)"; same "$(git notes show HEAD)" hello"#;
    Project::with_bucket().run(&format!("cp -R {golden} ../remote{script}")).ok();
}

#[test]
fn a_mistaken_address_says_what_to_do_and_makes_nothing() {
    let script = r#"
        refused 'first `git push`' git fetch
        git push -q --dry-run origin main; [[ ! -e ../remote ]]
        git init -q --bare ../bare; refused 'not a store' git push store::../bare main
        mkdir ../full; touch ../full/x; refused 'holds other files' git push store::../full main
        git push -q origin main
        refused 'plain store' git -c store.encrypt=true push store::file://$PLACE main:new
        git init -q --object-format=sha256 ../c; cd ../c; commit other
        refused sha256 git push store::$PLACE HEAD"#;
    Project::with_store().run(script).ok();
}

#[test]
fn a_clone_by_a_relative_path_pushes_back_to_the_same_store() {
    let script = r#"
        git push -q origin main; cd ..; git clone -q store::remote b; cd b
        commit four; git push -q; same "$(tip main)" "$(git rev-parse HEAD)"; [[ ! -e remote ]]"#;
    Project::with_store().run(script).ok();
}

#[test]
fn branch_names_and_steps_back_are_versions() {
    let script = r#"
        git branch side HEAD~2
        same "$(store --store . diff HEAD~1 HEAD | tail -n 2)" "$(git diff HEAD~1 HEAD | tail -n 2)"
        same "$(store --store . diff side main^ | tail -n 1)" +two
        same "$(store --store . cat "$(git rev-parse --short HEAD)~2")" "$(git cat-file -p side)"
        same "$(store --store . cat f@main~1 | tail -n 1)" two
        refused 'no commit at HEAD~3' store --store . diff HEAD~3 HEAD
        echo file >side; commit four; same "$(store --store . cat side)" file"#;
    Project::with_store().run(script).ok();
}
