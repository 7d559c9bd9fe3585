//! A store inside Git's work tree, and repositories that Git has set up in less common ways.

use crate::sandbox::Sandbox;

/// Checks that the work tree at `tree` neither shows nor adds nor cleans the store with `f` in it.
#[track_caller]
fn assert_left_alone(sandbox: &Sandbox, tree: &str, store: &str) {
    let git = "git add -A; git ls-files; git status --porcelain | grep -v '^A  f$' || true
        git clean -qfdx; git clean -qfdX; git -c core.hooksPath=/dev/null commit -qm x --allow-empty
        git stash -q --all";
    let listed = sandbox.sh(&format!("cd {tree}; {git}")).ok();
    assert!(listed.lines().all(|name| name == "f"), "{listed}");
    sandbox.store(&["--store", store, "verify"]).ok();
    assert_eq!(sandbox.store(&["--store", store, "cat", "f@1"]).ok(), "one");
}

#[test]
fn git_clean_spares_a_store_wherever_it_is_in_the_work_tree() {
    for store in [".store", "deep/er/.store", "we[i]rd *?\\ /#!db ", "line\nbreak/.store"] {
        let sandbox = Sandbox::new();
        sandbox.sh("git init -q; printf 'no line end' >.git/info/exclude").ok();
        let add = |input: &[u8]| {
            let ran =
                sandbox.store_with_input(&["--store", store, "add", "--name", "f", "-"], input);
            assert_eq!(ran.code, 0, "{}", ran.stderr);
            ran.stderr
        };
        assert!(add(b"one").contains("info/exclude"));
        assert_eq!(add(b"two"), "");
        assert_left_alone(&sandbox, ".", store);
        let exclude = String::from_utf8(sandbox.read(".git/info/exclude")).unwrap();
        assert!(exclude.starts_with("no line end\n") && exclude.lines().count() == 2, "{exclude}");
    }
}

#[test]
fn a_repository_made_later_is_covered_from_the_next_write() {
    for write in
        ["add f", "pack", "pull file://$PWD/../bucket", "import ../copy", "verify --repair"]
    {
        let sandbox = Sandbox::new();
        let setup =
            "mkdir tree; cd tree; echo one >f; store add f; store push file://$PWD/../bucket
            git clone -q --bare .store ../copy; git init -q --template=; git status --porcelain";
        assert!(sandbox.sh(setup).ok().ends_with("\n?? f"));
        sandbox.sh(&format!("cd tree; store {write}")).ok();
        assert_left_alone(&sandbox, "tree", "tree/.store");
    }
}

#[test]
fn a_dense_store_in_a_linked_worktree_is_spared() {
    let sandbox = Sandbox::new();
    let setup = "git init -q first; git -C first commit -q --allow-empty -m x
        git -C first worktree add -q ../tree; cd tree; echo one >f; store add f; store pack --dense";
    sandbox.sh(setup).ok();
    assert_left_alone(&sandbox, "tree", "tree/.store");
}

#[test]
fn a_tracked_file_behind_info_exclude_is_not_edited() {
    let sandbox = Sandbox::new();
    sandbox
        .sh("git init -q; echo '*.o' >rules; git add rules; ln -sf ../../rules .git/info/exclude")
        .ok();
    sandbox.write("f", "one");
    assert!(sandbox.store(&["add", "f"]).stderr.contains("add /.store/ to it"));
    sandbox.sh("git diff --quiet; test -L .git/info/exclude; git clean -qfdx; store verify").ok();
}

#[test]
fn git_still_reads_a_store_that_is_in_a_work_tree() {
    let sandbox = Sandbox::new();
    sandbox.git(&["init", "-q"]).ok();
    sandbox.add("f", "one");
    sandbox.fsck();
    let script = "git clone -q .store a; git clone -q --shared .store b; cat a/f b/f
        git config --global safe.bareRepository explicit; git --git-dir=.store show main:f";
    assert_eq!(sandbox.sh(script).ok(), "oneoneone");
}

#[test]
fn a_store_is_known_without_its_config_and_lock_files() {
    let sandbox = Sandbox::new();
    sandbox.add("f", "one");
    sandbox.sh("rm .store/store-*; : >.store/config").ok();
    sandbox.store(&["pack"]).fails(3, "store.format");
    sandbox.store(&["verify", "--repair"]).ok();
    assert_eq!(sandbox.store(&["cat", "f"]).ok(), "one");
}

const REPO: &str = "git init -q -b main repo; cd repo; seq 900 >f; git add f; git commit -qm one";

#[test]
fn unreachable_objects_keep_their_age() {
    for options in ["", "--object-format=sha256"] {
        let sandbox = Sandbox::new();
        let script = format!(
            "{}; put() {{ echo $1 | git hash-object -w --stdin; }}; age() {{ touch -d '3 weeks ago' \"$@\"; }}
             packed=$(put packed); echo $packed | git pack-objects -q .git/objects/pack/pack >/dev/null
             git prune-packed; loose=$(put loose); renewed=$(put renewed)
             age .git/objects/*/*; put renewed >/dev/null; young=$(put young)
             has() {{ for id in $packed $loose $renewed $young; do git cat-file -e $id && printf y || printf n; done; }}
             for full in --full '' --full; do store --store . pack $full >/dev/null; done
             git fsck --strict --no-dangling; has; git gc -q; has",
            REPO.replace("init", &format!("init {options}"))
        );
        assert_eq!(sandbox.sh(&script).ok(), "yyyynnyy");
    }
}

#[test]
fn objects_that_became_unreachable_in_our_own_pack_keep_their_age() {
    let sandbox = Sandbox::new();
    let script = format!(
        "{REPO}; for n in {{1..30}}; do echo $n >>f; git commit -qam $n; done
         gone=$(git commit-tree -m gone HEAD^{{tree}}); git update-ref refs/tags/t $gone
         store --store . pack >/dev/null; touch -d '3 weeks ago' .git/objects/pack/*; git tag -d t >/dev/null
         git commit -q --allow-empty -m new; store --store . pack >/dev/null
         git cat-file -e $gone; git gc -q; ! git cat-file -e $gone"
    );
    sandbox.sh(&script).ok();
}

#[test]
fn what_only_a_reflog_reaches_stays_in_the_one_pack() {
    let sandbox = Sandbox::new();
    sandbox.sh(&format!("{REPO}; echo more >>f; git commit -qa --amend -m two")).ok();
    assert_eq!(sandbox.store(&["--store", "repo", "pack", "--json"]).json()["packs"], 1);
}

#[test]
fn the_first_switch_to_dense_warns_of_borrowers() {
    let sandbox = Sandbox::new();
    sandbox.add("f", "one");
    assert!(sandbox.store(&["pack", "--dense"]).stderr.contains("git clone --shared"));
    assert_eq!(sandbox.store(&["pack", "--max"]).stderr, "");
    assert!(sandbox.store(&["pack", "--help"]).ok().contains("git clone --shared"));
}

#[test]
fn sharing_is_read_from_wherever_git_reads_it() {
    let shared = "printf '[core]\\nsharedRepository = 0640\\n'";
    let include = |condition: &str| {
        format!("{shared} >~/more; git config --global 'includeIf.{condition}.path' more")
    };
    let setups = [
        (true, format!("{shared} >.git/more; git config include.path more")),
        (true, format!("{shared} >~/caf$'\\xe9'; git config include.path '~/caf'$'\\xe9'")),
        (true, format!("{shared} >~/.gitconfig")),
        (true, format!("mkdir -p ~/.config/git; {shared} >~/.config/git/config")),
        (true, format!("{shared} >~/g; export GIT_CONFIG_GLOBAL=~/g")),
        (true, format!("{shared} >~/s; unset GIT_CONFIG_NOSYSTEM; export GIT_CONFIG_SYSTEM=~/s")),
        (true, format!("git config extensions.worktreeConfig true; {shared} >.git/config.worktree")),
        (true, "export GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0=Core.SharedRepository GIT_CONFIG_VALUE_0=0640".into()),
        (true, "export GIT_CONFIG_PARAMETERS=\"'a.b'='c d' 'core.sharedRepository'='0640'\"".into()),
        (true, include("gitdir:~/repo/")),
        (true, include("gitdir:./re*/.git")),
        (true, include("gitdir/i:REPO/")),
        (true, include("onbranch:m?in")),
        (true, include("hasconfig:remote.*.url:https://example.com/**") + "; git remote add o https://example.com/a/b"),
        (false, include("gitdir:REPO/")),
        (false, include("onbranch:other")),
        (false, include("hasconfig:remote.*.url:https://example.com/**")),
        (false, format!("{shared} >~/.gitconfig; git config core.sharedRepository umask")),
        (false, "git config --global extensions.preciousObjects true".into()),
    ];
    for (is_shared, setup) in setups {
        let script = format!(
            "{REPO}; {setup}; umask 077; git repack -qad; stat -c %a .git/objects/pack/*.pack
             git commit -q --allow-empty -m two; store --store . pack >/dev/null
             stat -c %a .git/objects/pack/*.pack"
        );
        let modes = Sandbox::new().sh(&script).ok();
        assert_eq!(modes, if is_shared { "440\n440" } else { "400\n400" }, "{setup}");
    }
}

#[test]
fn a_broken_or_circular_global_config_keeps_nobody_from_their_data() {
    let sandbox = Sandbox::new();
    sandbox.add("f", "one");
    for text in ["[core\n", &"[include]\npath = .gitconfig\n".repeat(9)] {
        sandbox.write(".gitconfig", text);
        assert_eq!(sandbox.store(&["cat", "f"]).ok(), "one");
    }
}

#[test]
fn a_running_gc_is_seen_on_a_host_named_store() {
    let sandbox = Sandbox::new();
    sandbox.sh(&format!("{REPO}; printf '1 store' >.git/gc.pid; ! git gc -q")).ok();
    sandbox.store(&["--store", "repo", "pack"]).fails(1, "git gc is running");
}

#[test]
fn a_truncated_pack_with_no_index_is_left_alone() {
    for len in [0, 5, 100] {
        let sandbox = Sandbox::new();
        let stray = format!("repo/.git/objects/pack/pack-{}.pack", "0".repeat(40));
        sandbox
            .sh(&format!(
                "({REPO}; git gc -q); head -c {len} repo/.git/objects/pack/*.pack >s; cp s {stray}"
            ))
            .ok();
        let packed = sandbox.store(&["--store", "repo", "pack", "--full"]);
        assert!(packed.code == 0 && packed.stderr.contains("has no index"), "{}", packed.stderr);
        sandbox
            .sh(&format!(
                "cmp s {stray}; git -C repo fsck; store --store repo verify; store import repo"
            ))
            .ok();
    }
}

#[test]
fn quoted_and_deep_alternates_are_followed() {
    let sandbox = Sandbox::new();
    let script = format!(
        "({REPO}); mv repo $'caf\\xc3\\xa9\\t\"0'
         for n in {{1..6}}; do git init -q --bare -b main $n; echo ../../$((n - 1))/objects >$n/objects/info/alternates; done
         printf '%s\\n' '\"../../caf\\303\\251\\t\\\"0/.git/objects\"' >1/objects/info/alternates
         git -C 6 update-ref HEAD $(git -C caf* rev-parse HEAD); git -C 6 fsck --no-dangling
         store --store 6 verify >/dev/null; store --store 6 cat f | tail -1"
    );
    assert_eq!(sandbox.sh(&script).ok(), "900");
}

#[test]
fn a_pack_of_gits_that_only_repeats_ours_is_taken_in() {
    let sandbox = Sandbox::new();
    let script = format!(
        "{REPO}; for n in {{1..30}}; do echo $n >>f; git commit -qam $n; done; store --store . pack
         git rev-parse HEAD:f | git pack-objects -q .git/objects/pack/pack"
    );
    sandbox.sh(&script).ok();
    for _again in 0..2 {
        let report = sandbox.store(&["--store", "repo", "pack", "--json"]).json();
        assert!(report["packs"] == 1 && report["objects"] == 93, "{report}");
    }
    sandbox.git(&["-C", "repo", "fsck", "--strict"]).ok();
}

/// A store with three versions of the folder `d`, and `git` for running Git on it.
const THREE_VERSIONS: &str =
    "mkdir -p d/sub; for n in 1 2 3; do seq $n 500 >d/sub/f; store add d; done
    old=$(seq 1 500 | git hash-object --stdin); in_store() { git --git-dir=.store \"$@\"; }";

#[test]
fn what_a_work_tree_has_checked_out_stays_until_the_work_tree_is_gone() {
    let only_in_index = "git -C w update-ref --no-deref HEAD $(in_store commit-tree -m x $empty)";
    let cases = [
        "true".to_owned(),
        "rm .store/worktrees/w/index".to_owned(),
        only_in_index.to_owned(),
        format!("git -C w update-index --index-version 4; {only_in_index}"),
        format!("git -C w update-index --split-index; {only_in_index}"),
        format!(
            "git -C w update-ref refs/bisect/bad HEAD; {only_in_index}; git -C w read-tree $empty"
        ),
    ];
    for case in cases {
        let script = format!(
            "{THREE_VERSIONS}; store pack; empty=$(in_store mktree </dev/null)
            in_store worktree add -q --detach w main~2; {case}; rm -rf .store/worktrees/w/logs
            store forget --keep-last 1; store pack --grace 0s
            git -C w status; git -C w fsck --strict; in_store fsck --strict; store cat $old
            in_store worktree remove --force w; store pack; in_store fsck --strict
            if store cat $old; then exit 1; fi"
        );
        let ran = Sandbox::new().sh(&script);
        assert!(ran.code == 0 && ran.stderr.contains("Git work tree"), "{case}: {}", ran.stderr);
    }
}

#[test]
fn a_commit_graph_does_not_outlive_the_commits_that_it_lists() {
    let split = "in_store commit-graph write --reachable --split=no-merge";
    let chain = format!("{split}; seq 4 500 >d/sub/f; store add d; {split}");
    for write in ["in_store commit-graph write --reachable", &chain] {
        for removal in ["forget --keep-last 1; store pack --grace 0s", "purge --yes d/sub/f@1"] {
            let sandbox = Sandbox::new();
            sandbox.sh(&format!("{THREE_VERSIONS}; {write}; store {removal}")).ok();
            sandbox.fsck();
            assert_eq!(sandbox.sh("find .store/objects/info -type f -name '*graph*'").ok(), "");
        }
    }
}
