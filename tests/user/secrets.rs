//! Nobody reads from a store what they could not read on disk, and root leaves a user's store
//! to its owner.

use crate::sandbox::Sandbox;
use crate::second_user::{as_root, script};

/// Gives a file an access control list of (tag, bits, id) entries.
const SET_LIST: &str = r#"set_list() { python3 -c "
import os, struct, sys
entries = b''.join(struct.pack('<HHi', *entry) for entry in eval(sys.argv[3]))
os.setxattr(sys.argv[1], 'system.posix_acl_' + sys.argv[2], struct.pack('<I', 2) + entries)" "$@"; }"#;

#[test]
fn a_private_file_narrows_the_store_once_and_says_so() {
    let ran = script(
        &Sandbox::new(),
        "echo a >open; echo b >key; chmod 600 key; store add open; echo c | store add -; is $(mode .store) 755
        store add key; store add key; is \"$(mode .store .store/objects)\" '700 700'",
    );
    assert_eq!(ran.stderr.matches("key is private, so ").count(), 1, "{}", ran.stderr);
}

#[test]
fn every_way_in_narrows_the_store() {
    script(
        &Sandbox::new(),
        r#"mkdir -p d/sub shut/open; echo a >d/sub/f; echo b >shut/open/f; echo c >key; chmod 600 key; chmod 700 shut
        closes() { rm -rf .store; store init; "$@"; is "$* $(mode .store)" "$* 700"; }
        closes store add shut/open/f
        closes store add shut/open
        ln -s shut/open/f link; closes store add --name n link
        closes sh -c 'store add - <key'
        closes sh -c 'store add - <shut/open/f'
        closes sh -c 'store add --name n /dev/stdin <key'
        closes sh -c 'umask 077; echo x | store add -'
        mkfifo -m 600 fifo; closes sh -c 'echo x >fifo & store add --name n fifo'
        closes sh -c 'store add d; chmod 600 d/sub/f; store add d; chmod 644 d/sub/f'
        chmod 711 d/sub; closes store add d
        git init -q shut/repo; git -C shut/repo commit -qm a --allow-empty; closes store import shut/repo
        git init -q repo; (umask 077; git -C repo commit -qm a --allow-empty); closes store import repo
        store --store private add key; store --store private push file://$PWD/bucket; is $(mode bucket) 700
        closes store pull file://$PWD/bucket
        rm -rf .store; store add d --exclude sub link; is $(mode .store) 755"#,
    );
}

#[test]
fn a_rewritten_config_keeps_its_mode() {
    script(
        &Sandbox::new(),
        "echo a >f; store add f; chmod 600 .store/config; store pack --dense; is $(mode .store/config) 600
        store pack --git; printf '\\0' >>.store/config; store verify --repair
        is \"$(mode .store/config .store/damaged/*/config)\" '600 600'",
    );
}

#[test]
#[ignore = "needs root"]
fn as_root_only_those_who_could_read_a_file_read_it_from_the_store() {
    as_root(
        "alice sh -c 'echo a >open; echo b >team; echo c >key; chgrp 61000 team; chmod 640 team; chmod 600 key'
        alice store add open; carol store cat open; alice store push file://$PWD/bucket
        carol store --store file://$PWD/bucket cat open
        alice store add team; is $(bob store cat team) b; denied carol store cat team
        alice store push file://$PWD/bucket; is $(bob store --store file://$PWD/bucket cat team) b
        denied carol store --store file://$PWD/bucket cat team
        alice store pack; is $(bob store cat team) b
        alice store add key; denied bob store cat key; denied bob ls .store/objects; is $(alice store cat key) c
        alice store push file://$PWD/bucket; denied bob store --store file://$PWD/bucket cat key
        alice store --store two add team; alice chgrp 61001 team; alice store --store two add team
        denied bob store --store two cat team",
    );
}

#[test]
#[ignore = "needs root"]
fn as_root_an_access_control_list_counts() {
    as_root(&format!(
        "{SET_LIST}
        alice mkdir d; alice sh -c 'echo a >d/f; echo b >g; chgrp 61000 g'; sleep .1; alice store add d
        set_list d/f access '[(1,6,-1), (2,0,61003), (4,4,-1), (16,4,-1), (32,4,-1)]'; denied carol cat d/f
        sleep .1; alice store add d; denied carol store cat d/f; alice store add d; is $(alice store log d/f | grep -c Add) 2
        set_list g access '[(1,6,-1), (2,4,61003), (4,0,-1), (16,4,-1), (32,0,-1)]'; denied bob cat g
        alice store --store two add g; denied bob store --store two cat g
        alice store --store two restore g --to copy; denied bob cat copy
        alice mkdir lent; set_list lent default '[(1,7,-1), (2,7,61003), (4,5,-1), (16,7,-1), (32,5,-1)]'
        alice sh -c 'echo c >team; chmod 640 team'; alice store add team
        alice store restore team --to lent/team; denied carol cat lent/team"
    ));
}

#[test]
#[ignore = "needs root"]
fn as_root_a_shared_store_stays_shared() {
    as_root(
        "alice sh -c 'echo a >key; chmod 600 key; mkdir .store; chgrp 61000 .store'
        alice store init --shared; alice store add key; is $(bob store cat key) a
        echo b | bob store add --name b -; bob store pack; is $(alice store cat b) b
        alice mkdir bucket; alice chgrp 61000 bucket; alice store push file://$PWD/bucket
        echo c | bob store add --name c -; bob store push file://$PWD/bucket; alice store --store file://$PWD/bucket pack
        alice store --store two add key; denied carol store --store two cat key
        alice store --store two init --shared=all; is $(carol store --store two cat key) a
        alice git config -f two/config core.sharedRepository
        alice sh -c 'umask 0; store --store three init; store --store three add --name x - </dev/null'
        install -m 600 -o 61002 key bobs; denied bob store --store three add bobs
        denied alice store --store three cat $(git hash-object bobs)",
    );
}

#[test]
#[ignore = "needs root"]
fn as_root_what_is_made_in_a_users_store_is_the_users() {
    as_root(
        r#"alice mkdir d; alice sh -c 'seq 1000 >d/f'; alice store init
        hers() { is "$(find "$@" ! -user 61001 -o ! -group 61001)" ''; }
        umask 077; sleep .1; store add d; hers .store
        umask 022; seq 2000 >d/f; store add --no-sync d; store pack; hers .store
        store pack --dense; rm .store/objects/pack/*.dense-idx; store cat d/f; hers .store
        store pack --git; rm .store/objects/pack/*.idx; echo junk >.store/refs/heads/main; store verify --repair; hers .store
        git init -q ../repo; git -C ../repo commit -qm a --allow-empty; git -C ../repo branch -m x/y; store import ../repo
        alice mkdir bucket; store push file://$PWD/bucket; store --store file://$PWD/bucket pack; hers .store bucket
        alice store --store two init; store --store two pull file://$PWD/bucket; hers two
        alice git init -q work; alice git -C work commit -qm a --allow-empty; store --store work pack; hers work
        alice store --store work/.store init; alice rm -r work/.git/info; store --store work/.store add d; hers work
        chown 0:0 .store/*.flock; chmod 644 .store/*.flock; seq 3 >d/f; alice store add d; alice store pack"#,
    );
}

#[test]
#[ignore = "needs root"]
fn as_root_adds_nothing_that_the_owner_could_not_read() {
    let ran = as_root(
        "alice mkdir d; alice store init; echo a >d/open; echo b >d/roots; chmod 600 d/roots
        mkdir -m 700 d/shut; echo c >d/shut/f; echo e >d/team; chgrp 61001 d/team; chmod 640 d/team
        if store add d; then exit 1; fi; is $(alice store cat d/open) a; is $(alice store cat d/team) e
        alice ln -s d/roots link; denied store add --name n link; denied store add d/shut/f; denied sh -c 'store add - <d/roots'
        git init -q d/shut/repo; git -C d/shut/repo commit -qm a --allow-empty; denied store import d/shut/repo
        store --store ../roots add d/roots; store --store ../roots push file://$PWD/../bucket; denied store pull file://$PWD/../bucket
        for f in d/roots d/shut/f; do denied store cat $(git hash-object $f); done",
    );
    assert!(ran.stderr.contains("d/roots: the store belongs to user 61001"), "{}", ran.stderr);
}

#[test]
#[ignore = "needs root"]
fn as_root_follows_no_link_that_the_owner_planted() {
    as_root(
        r#"mkdir ../roots; echo secret >../roots/file; chmod 600 ../roots/file; : >../roots/empty; : >../roots/tmp_store_x
        state() { find ../roots -printf '%p %m %U %s\n' | sort; }; before=$(state); alice mkdir d
        for plant in objects/pack: objects/info: store-cache: damaged: refs/heads: store-write.flock:new \
            store-pack.flock:empty config:file packed-refs:file gc.pid:file store-ref-lock:file; do
          rm -rf .store; echo $plant >d/f; alice store add d/f; name=.store/${plant%:*}
          alice rm -rf $name; alice ln -s $PWD/../roots/${plant#*:} $name; echo more >>d/f
          for command in 'add d' pack 'verify --repair' 'init --shared'; do store $command || true; done
          is "$plant $(state)" "$plant $before"; denied grep -rq secret .store
        done"#,
    );
}
