//! Fetching: what is sent, and shallow clones. Git's own server is the judge.

use super::Project;

#[test]
fn a_fetch_sends_only_what_is_missing_as_deltas_with_its_tags() {
    for project in Project::with_each() {
        let script = r#"
            git push -q origin main; git clone -q store::$PLACE ../b
            cp d/g d/copy; commit four; git tag -am note v1; git push -q --follow-tags origin main
            mkdir ~/spy; printf '#!/bin/sh\nstore git-remote "$@" | tee -a ~/sent\n' >~/spy/git-remote-store
            chmod +x ~/spy/*; cd ../b; PATH=~/spy:$PATH git pull --progress 2>~/progress
            grep -q 'store: .*done' ~/progress; cmp f ../a/f; git fsck --strict; git rev-parse v1"#;
        project.run(script).ok();
        let sent = project.sandbox.read("sent");
        let pack = &sent[sent.windows(4).position(|bytes| bytes == b"PACK").unwrap()..];
        // A commit, two trees, the changed file and the tag.
        assert!(pack[11] == 5 && pack.len() < 800, "{} objects, {} bytes", pack[11], pack.len());
    }
}

#[test]
fn a_shallow_clone_ends_where_it_would_with_gits_own_server() {
    let script = r#"
        git checkout -qb side HEAD~1; echo 1 >s; git add s; git commit -qm side; git tag -am note v1
        git checkout -q main; git merge -q --no-edit side; commit four; commit five
        git push -q origin main side v1
        both() {
            for clone in ours gits; do git -C ~/$clone "$@"; git -C ~/$clone fsck; done
            seen() { git -C ~/$1 log --all --format='%H %P %D'; }
            same "$(seen ours)" "$(seen gits)"
        }
        git clone -q --depth 1 store::$PLACE ~/ours; git clone -q --depth 1 file://$PWD ~/gits
        same "$(git -C ~/ours rev-list --count HEAD)" 1
        both fetch -q --deepen 2
        commit six; git push -q origin main; both fetch -q
        both fetch -q --depth 2
        both fetch -q --shallow-since 1700003500
        both fetch -q --depth 5
        both fetch -q --unshallow; [[ ! -e ~/ours/.git/shallow ]]
        git clone -q --shallow-exclude v1 store::$PLACE ~/c; [[ -e ~/c/.git/shallow ]]"#;
    Project::with_store().run(script).ok();
}

#[test]
fn a_shallow_clone_can_push_only_where_its_history_is() {
    for project in Project::with_each() {
        let script = r#"
            git push -q origin main; git clone -q --depth 1 store::$PLACE ../b; cd ../b
            commit four; git push -q; same "$(tip main)" "$(git rev-parse HEAD)"; verify
            refused unshallow git push store::$PLACE-new main"#;
        project.run(script).ok();
    }
}

#[test]
fn what_store_has_added_clones_and_damage_is_healed_or_an_error() {
    let script = r#"
        cd ..; mkdir data; cd data; seq 9000 >t; store -q add t; echo x >>t; store -q add t
        store -q pack --dense; git clone -q store::$PWD ../b; cmp t ../b/t
        pack=$(ls .store/objects/pack/*.dense); chmod +w $pack
        printf 'XXXX' | dd of=$pack bs=1 seek=$(($(wc -c <$pack) / 2)) conv=notrunc status=none
        cp -a .store ../healing; git clone -q store::../healing ../healed; cmp t ../healed/t
        rm .store/objects/pack/*.parity; refused damaged git clone store::$PWD ../c; [[ ! -e ../c ]]"#;
    Project::with_store().run(script).ok();
}
