//! Cases in which dates, merges, permissions and removals meet, as a user would run them.

use crate::sandbox::Sandbox;

/// Two machines, in the folders `a` and `b`. `put NAME TEXT DAY` writes a file and adds it, and
/// `add NAME DAY` adds what is there. `all NAME` prints the versions.
const TOOLS: &str = r#"url=file://$PWD/bucket; top=$PWD; mkdir -p a/d b/d
    on() { cd $top/$1; }
    day() { date -ud "2026-03-01 +$(($1 - 1)) days" +%FT12:00Z; }
    add() { store -q add --no-sync --date $(day $2) $1 >/dev/null; }
    put() { echo $2 >$1; add $1 $3; }
    all() { for n in $(seq $(store log $1 | grep -vc deleted)); do store cat $1@$n; done | xargs; }
    sync() { for step in push pull; do for side in a b; do on $side; store -q $step $url >/dev/null; done; done; }
    is() { [ "$1" = "$2" ] || { echo "line ${BASH_LINENO[0]}: '$1', not '$2'" >&2; false; }; }
    both() { for side in a b; do on $side; is "$(eval "$1")" "$2"; git -C .store fsck --strict --no-dangling; done; }
    fails() { if "${@:2}" >$top/said 2>&1; then false; fi; grep -q -- "$1" $top/said; }"#;

#[track_caller]
fn play(script: &str) {
    let ran = Sandbox::new().sh(&format!("{TOOLS}\n{script}"));
    assert_eq!(ran.code, 0, "{}", ran.stderr);
}

#[test]
fn a_folder_add_does_not_revive_what_another_machine_filled_in() {
    play(
        "on b; put d/x new 3; store push $url; on a; store pull $url
        on b; put d/x ancient 1; on a; echo y >d/y; add d 18; sync
        both 'store cat d/x' new; both 'all d/x' 'ancient new'",
    );
}

#[test]
fn a_change_back_to_forgotten_content_is_current() {
    play(
        "on b; echo good >d/f; add d 1
        on a; echo bad1 >d/f; add d 2; store push $url; echo bad2 >d/f; add d 3
        on b; store push $url; store pull $url; add d 4
        on a; store forget --keep-last 1; sync; both 'store cat d/f' good",
    );
}

#[test]
fn undos_on_two_machines_both_hold() {
    play(
        "on a; put f 1 1; put f 2 2; put g 3 3; put g 4 4; store push $url; on b; store pull $url
        store forget g --keep-last 1; on a; store forget f --keep-last 1; sync
        both 'all f; all g' $'2\\n4'; for side in a b; do on $side; store forget --undo; done; sync
        both 'all f; all g' $'1 2\\n3 4'",
    );
}

#[test]
fn a_chmod_survives_the_forget_of_its_content() {
    for mode in ["600", "755"] {
        play(&format!(
            "on a; put f old 1; store push $url; on b; store pull $url; store restore f
            chmod {mode} f; add f 2; on a; put f new 3; store forget --keep-last 1; sync
            both 'store -q restore f --to out >/dev/null; cat out; stat -c %a out' $'new\\n{mode}'"
        ));
    }
}

#[test]
fn a_forget_after_a_merge_of_the_same_name_is_not_refused() {
    play(
        "on b; put d/y b 1; on a; put d/y a 2; store push $url
        on b; echo 3 >d/z; add d 3; store pull $url
        for n in 4 5 6; do echo $n >d/z; add d $n; done; store forget --keep-daily 2; sync
        both 'all d/z; store cat d/y' $'5 6\\nb'",
    );
}

#[test]
fn undoing_a_purge_takes_its_own_flag() {
    play(
        "on a; put f 1 1; put f 2 2; put key secret 3; store push $url; on b; store pull $url
        store forget f --keep-last 1; on a; store purge key --yes; store push $url
        on b; store pull $url; store forget --undo; fails 'no forget' store forget --undo; sync
        both 'all f' '1 2'; fails key store cat key; on a; fails key store cat key
        fails 'no purge' store forget --undo-purge
        on b; store forget --undo-purge | grep 'Undid the purge'; sync; both 'store cat key' secret",
    );
}

#[test]
fn a_version_stays_if_it_was_current_within_the_window() {
    for (today, left) in [("echo spoilt >d/f", "good spoilt"), ("rm d/f", "good")] {
        play(&format!(
            "on a; echo k >d/k; echo older >d/f; add d -500; echo good >d/f; add d -400
            {today}; add d 1; store forget --keep-within 30d; is \"$(all d/f)\" '{left}'"
        ));
    }
}

#[test]
fn a_folders_purge_asks_before_it_takes_a_current_file_outside() {
    let start = "on a; mkdir -p app/build app/lib; echo util | tee app/{build,lib}/util.py
        echo built >app/build/out; add app 1; built=$(git hash-object app/build/out)
        fails app/lib/util.py store purge app/build --yes; store cat app/build/out";
    let end = "fails app/build store log app/build; fails $built store cat $built; store verify";
    play(&format!(
        "{start}; store purge app/build --yes --keep-copies; store cat app/lib/util.py; {end}"
    ));
    play(&format!(
        "{start}; store purge app/build --yes --all-copies; fails util store cat app/lib/util.py; {end}"
    ));
}

#[test]
fn a_rewrite_drops_a_tags_signature_and_moves_notes() {
    play(
        r#"on a; put f 1 1; put f 2 2; export GIT_DIR=.store; git notes add -m remark main
        printf 'object %s\ntype commit\ntag v2\ntagger A <a@example.com> 1 +0000\n\nWhy\n%s\nAAAA\n%s\n' \
            $(git rev-parse main) '-----BEGIN PGP SIGNATURE-----' '-----END PGP SIGNATURE-----' >tag
        signed=$(git mktag <tag); git update-ref refs/tags/v2 $signed; store push $url
        on b; store pull $url; on a; store forget --keep-last 1
        is "$(git cat-file tag v2 | tail -1) $(git rev-parse v2^{}) $(git notes show main)" "Why $(git rev-parse main) remark"
        store forget --undo; is $(git notes show main) remark; unset GIT_DIR; sync
        both 'git -C .store rev-parse v2' $signed"#,
    );
}

#[test]
fn a_forget_in_a_history_with_gits_merges_keeps_the_trees_that_it_says() {
    play(
        r#"git init -qb main repo; cd repo; n=0
        tick() { n=$((n + 1)); export GIT_COMMITTER_DATE="@$((1700000000 + n)) +0000"; }
        save() { tick; mkdir -p $(dirname $1); echo $2 >$1; git add -A; git commit -qm $1; }
        save f 1; save x/a 1; git checkout -qb side; save f 2; git rm -qr x; save x file
        git checkout -q main; save f 3; save g 1; git rm -q x/a; save g 2
        tick; git merge -q -X ours side -m one; git checkout -q side; save f 4; chmod +x f; save h 1
        git checkout -q main; save g 3; tick; git merge -qs ours side -m two; save g 4; git branch -qD side
        ids() { store --json log | grep -o '"id":"[0-9a-f]*' | head -$1; }
        for count in 1 3 5 8; do
            cd $top; rm -rf .store; store import repo; kept=$(ids $count); old=$(git -C .store rev-parse main)
            store forget --keep-last $count; is "$(ids 99)" "$kept"; git -C .store fsck --strict --no-dangling
            store forget --undo; is $(git -C .store rev-parse main) $old
            echo 0 >f; add f -2000; kept=$(ids $count); store forget --keep-last $count; is "$(ids 99)" "$kept"
        done"#,
    );
}

#[test]
fn a_file_and_a_folder_of_one_name_agree_everywhere_and_survive_a_forget() {
    play(
        "on a; mkdir d/x d/empty; echo 1 >d/x/in; add d 1; on b; put d/x file 2; sync
        both 'store cat d/x' file; on a; echo 3 | store add --name d/x/late --date $(day 3) -
        on b; mkdir d/empty; put d/empty/in 4 4; rm -r d/empty; add d 5; sync
        listed='git -C .store ls-tree -rt --name-only main | xargs'; both \"$listed\" 'd d/x d/x/late'
        on a; store forget --keep-last 1; sync; both \"$listed\" 'd d/x d/x/late'",
    );
}
