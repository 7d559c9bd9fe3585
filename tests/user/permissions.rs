//! Permissions and owners are recorded, travel with history, and come back.

use crate::sandbox::Sandbox;
use crate::second_user::{as_root, script};

/// A folder with a bit of everything, and `same`, which compares two folders.
const FOLDER: &str = r#"mkdir -p d/sub d/shut d/tmp; for f in key 'a b%' $'new\nline\xff' sub/one sub/two run shut/f plain; do echo "$f" >"d/$f"; done
    ln -s key d/link; chmod 600 d/key d/a* d/new*; chmod 664 d/sub/*; chmod 4750 d/run; chmod 444 d/shut/f
    chmod 555 d/shut; chmod 1777 d/tmp; chmod 2775 d/sub; chmod 700 d; trap 'chmod -R u+w .' EXIT
    listing() { (cd "$1"; find . -printf '%p %m %U:%G\n' | sort); }; same() { diff <(listing "$1") <(listing "$2") >&2; }"#;

fn run(text: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    script(&sandbox, text);
    sandbox
}

#[test]
fn modes_come_back_wherever_history_goes() {
    run(&format!(
        "{FOLDER}
        store add d; check() {{ store --store $1 restore d --to $1.out; same d $1.out; }}
        (umask 077; check .store); check .store
        store push file://$PWD/bucket; store --store pulled pull file://$PWD/bucket; check pulled
        store --store file://$PWD/bucket restore d --to in-place; same d in-place
        git clone -q --no-local .store cloned; check cloned; store --store imported import cloned; check imported
        git init -q --bare -b main host; git -C host config receive.fsckObjects true; git -C cloned push -q ../host main; check host
        store --store pulled pack --dense; rm -rf pulled.out/*key; check pulled; store --store pulled pack --git; check pulled
        store restore $(store add d) --to by-id; same d by-id; store restore $(git hash-object d/key) --to key; is $(mode key) 600"
    ))
    .fsck();
}

#[test]
fn ordinary_modes_cost_nothing_and_ids_stay_gits() {
    run("mkdir -p d/sub; echo a >d/a; echo b >d/sub/b; chmod +x d/a; id=$(store add d); echo c >f; store add f
        headers() { git --git-dir $1 cat-file commit HEAD | cut -d' ' -f1 | xargs; }
        is \"$(headers .store)\" 'tree parent author committer Add'
        chmod -R go= d; is $(store add d) $id; chmod -R go+rX d; store add d
        is \"$(headers .store)\" 'tree parent author committer Add'
        echo a | store --store streams add -; is \"$(headers streams)\" 'tree author committer Add'");
}

#[test]
fn a_chmod_alone_is_a_version() {
    let sandbox = run(
        "mkdir d; echo a >d/f; echo b >d/g; store add d; chmod 600 d/f; store diff d | grep -x 'new mode 100600'
        store add d; store add d; chmod 750 d; store diff d | grep 750; store add d; is \"$(store diff d)\" ''
        store diff d/f@1 d/f@2 >patch; grep -x 'old mode 100644' patch; store diff d/f@-1 d/f | cmp - patch
        store diff d@2 d@3 | grep '755 to 750'; store log d/f | grep 600
        store restore d@1; is \"$(mode d d/f)\" '755 644'; patch -p1 <patch; is $(mode d/f) 600
        store restore d@-1; is \"$(mode d d/f)\" '755 600'; store restore d/f@1 --to old; is $(mode old) 644",
    );
    for (name, count) in [("d/f", 2), ("d/g", 1), ("d", 3), (".", 3)] {
        let log = sandbox.store(&["log", "--json", name]).json();
        assert_eq!(log["versions"].as_array().unwrap().len(), count, "{name}");
    }
}

#[test]
fn a_private_parent_comes_back_and_a_chosen_folder_is_not_opened() {
    run("mkdir -m 700 ssh mine; echo a >ssh/config; store add ssh/config; rm -r ssh; store restore ssh/config
        is \"$(mode ssh ssh/config)\" '700 644'; chmod 700 .; store restore @1; is $(mode .) 700
        mkdir d; echo a >d/f; store add d; store restore d --to mine; is $(mode mine) 700
        mkdir open; store restore ssh --to open; is $(mode open) 700
        mkdir -m 1777 tmp; store restore d --to tmp; denied store restore ssh --to tmp; is $(mode tmp) 1777");
}

/// Git's commits have no record, like those of the first release.
#[test]
fn snapshots_without_a_record_keep_secrets_and_restore_as_before() {
    run("mkdir d; echo a >d/key; echo a >d/open; chmod 600 d/key; store add d
        by_git() { git --git-dir .store --work-tree . add d; git --git-dir .store --work-tree . commit -qm other; }
        echo b >d/key; echo b >d/open; echo c >d/new; by_git; echo f >f; store add f
        for version in d d@2; do rm -rf out; (umask 027; store restore $version --to out); is \"$(mode out/key out/new out/open)\" '600 640 640'; done
        echo a >d/open; chmod 600 d/open; store restore d/open; is $(mode d/open) 600
        rm -rf .store; store init; by_git; chmod 644 d/*; is \"$(store --json add d | grep -o 'snapshot\":null')\" 'snapshot\":null'
        echo x >d/open; chmod 600 d/open; store add d; store restore d@1; is $(mode d/open) 600");
}

#[test]
fn merges_keep_each_sides_permissions() {
    run("url=file://$PWD/bucket; mkdir -p a/d b; cd a; for f in chmod both edit; do echo 1 >d/$f; done
        store add --date 2026-01-01 d; store push $url; cd ../b; store pull $url; store restore d
        chmod 600 d/chmod d/both d/edit; mkdir -m 700 e; echo e >e/f; store add --date 2026-01-02 d e; store push $url
        cd ../a; chmod 640 d/both; echo 2 >d/edit; echo k >key; chmod 400 key; store add --date 2026-01-03 d key
        store push $url; store pull $url; cd ../b; store pull $url
        for side in a b; do store --store ../$side/.store restore @now --to $side.out; cd $side.out
          is \"$(mode d/chmod d/both d/edit e e/f key) $(cat d/edit)\" '600 640 600 700 644 400 2'; cd ..; done
        store restore d/both@2 --to second; store restore d/edit --to edit; is \"$(mode second edit)\" '600 600'");
}

#[test]
fn permissions_follow_a_back_dated_version() {
    run("version() { echo $1 >f; chmod $2 f; store add --date 2026-0$1-01 f; }
        version 3 644; version 1 600; version 4 400; version 2 640
        for n in 1 2 3 4; do store restore f@$n --to f$n; done; store restore f --to now
        is \"$(cat f? | xargs) $(mode f? now)\" '1 2 3 4 600 640 644 400 400'
        is $(store --json log f | grep -o '\"number\"' | wc -l) 4
        echo 2 >f; chmod 660 f; store add --date 2026-02-15 f; store restore f@3 --to chmod; is \"$(cat chmod) $(mode chmod)\" '2 660'
        mkdir -m 750 d; for n in 3 1 2; do echo $n >d/$n; chmod 6${n}0 d/$n; touch -d 2025-0$n-01 d/$n; done
        store add --date 2025-03-01 d/3; store add --date 2025-01-01 d/1; store add --date 2025-02-01 d/2
        store restore d@2 --to two; store restore d --to all; is \"$(mode two two/* all/*)\" '750 610 620 610 620 630'
        store --store by-mtime add --date mtime d; store --store by-mtime restore d@2 --to again; is \"$(mode again again/*)\" '750 610 620'");
}

#[test]
fn a_long_record_is_not_repeated() {
    run("mkdir d; cd d; touch $(seq 600); chmod 600 $(seq 1 2 599); cd ..; store add d
        small() { [ $(git --git-dir .store cat-file -s HEAD) -lt 400 ]; }
        for n in 2 4 6; do chmod 640 d/$n; store add d/$n; small; echo $n >f; store add f; small; done
        store restore d --to out; is \"$(mode out/*)\" \"$(mode d/*)\"; store restore d@2 --to two; is \"$(mode two/[1-4])\" '600 640 600 644'
        git clone -q --depth 1 file://$PWD/.store cut; store --store cut restore d --to cut.out; is $(mode cut.out/1) 600")
    .fsck();
}

#[test]
#[ignore = "needs root"]
fn as_root_restores_owners_and_others_get_no_more_than_is_safe() {
    as_root(&format!(
        "{FOLDER}
        chown -hR 61001:61001 d; chown 61002:61000 d/run d/plain; chmod 6750 d/run; chmod 640 d/plain; chmod 755 d
        store init --shared=all; store add d; store restore d --to out; same d out
        chown 61003 d/key; store diff d | grep '61001:61001 to 61003:61001'; store add d; store restore d@1; same d out
        mkdir -m 777 pub; carol store restore d --to pub/c; is \"$(mode pub/c/run pub/c/plain pub/c/key)\" '700 600 600'
        alice store restore d --to pub/a; is \"$(mode pub/a/run pub/a/plain) $(owner pub/a/plain)\" '750 640 61001:61000'
        alice store restore d --to pub/a 2>&1 | grep ' 0 files written'; bob store restore d/run --to pub/b; is $(mode pub/b) 6750"
    ));
}

#[test]
#[ignore = "needs root"]
fn as_root_keeps_the_owner_of_a_file_it_replaces() {
    as_root(
        "echo a >f; store add f; chown 61002:61000 f; echo b >f; store restore --force f; is $(owner f) 61002:61000
        store add f; store restore f@1; is $(owner f) 0:0
        rm -r .store f; alice sh -c 'mkdir d; echo a >d/f; store add d; rm -r d'; store restore d/f
        is \"$(owner d d/f)\" '61001:61001 61001:61001'
        install -m 4755 /dev/null run; alice store add run; store restore run --to copy; is $(mode copy) 755
        mkdir ../roots; alice rm -r d; alice ln -s ../roots d; denied store restore d/f; is \"$(ls ../roots)\" ''",
    );
}
