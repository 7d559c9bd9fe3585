//! Only a file that was on this disk can be deleted from it.

use crate::sandbox::Sandbox;

/// `is NAMES` checks the files of the newest snapshot. `agrees FOLDER` adds a folder, and checks
/// that `diff` and `--dry-run` foretold what was recorded.
const TOOLS: &str = r#"
    add() { store add --no-sync "$@" >/dev/null; }
    is() { local found=$(git --git-dir .store ls-tree -r --name-only main | xargs)
           [ "$found" = "$*" ] || { echo "line ${BASH_LINENO[0]}: $found" >&2; false; }; }
    agrees() { local old=$(store --json log "$1" | grep -o '"number":[0-9]*' | head -1 | cut -d: -f2)
        local patch=$(store diff "$1") counts=$(store --json add --dry-run "$1" | grep -o '"files":[^}]*')
        store --json add --no-sync "$1" | grep -F "$counts" >/dev/null
        [ "$(sort <<<"$patch")" = "$(store diff "$1/@$old" "$1" | sort)" ]; }
    bucket=file://$PWD/bucket
"#;

#[track_caller]
fn play(script: &str) -> String {
    let ran = Sandbox::new().sh(&format!("{TOOLS}\n{script}"));
    assert_eq!(ran.code, 0, "{}", ran.stderr);
    ran.stderr
}

/// Leaves us on machine `a`, which has `data/a`, once `b` has pushed more of `data`.
const TWO_MACHINES: &str =
    "mkdir -p a/data b/data/sub; cd b; echo b >data/b; echo c >data/sub/c; add data
    store -q push $bucket; cd ../a; echo a >data/a; add data";

#[test]
fn what_came_through_a_pipe_or_under_another_name_stays() {
    let said = play(
        "mkdir -p w/d outside; cd w; echo 1 >d/own; echo 2 >../outside/x; echo dump | add --name shop.sql -
        add --name d/piped <(echo 3); add --name d/file ../outside/x; add --name d/folder ../outside
        add --name d/run --run -- echo 4; echo 5 | add -
        all='d/file d/folder/x d/own d/piped d/run shop.sql stdin'
        agrees .; is $all; agrees d; is $all; rm -rf .store/store-cache; agrees .; is $all
        [ $(store add d) = $(cd d; git init -q; git add .; git write-tree) ]
        rm d/own; agrees .; is ${all/d\\/own/}
        add --exact d; is shop.sql stdin; add --exact .; is",
    );
    assert!(said.contains("kept d/file, d/folder/x, d/piped and 3 more"), "{said}");
}

#[test]
fn a_name_is_deleted_once_it_has_been_here() {
    play(
        "for name in restored by-hand in-folder copy; do echo 1 | add --name d/$name -; done
        store restore d/restored; store restore d/copy --to elsewhere; rm elsewhere
        echo 2 >d/by-hand; add d/by-hand; rm d/*; agrees d; is d/copy d/in-folder
        echo 1 >d/in-folder; agrees d; rm d/in-folder; agrees d; is d/copy
        echo 3 | tee d/teed >/dev/null; add --name d/teed - <d/teed; rm d/teed; agrees d; is d/copy
        echo 4 >d/was; add d; rm d/was; echo 5 | add --name d/was -; agrees d; is d/copy d/was",
    );
}

#[test]
fn a_folder_under_another_name_still_loses_its_own_files() {
    play(
        "mkdir -p w export/sub; cd w; touch ../export/{a,b,sub/c}; add --name site ../export
        echo x | add --name site/piped -; rm -r ../export/{b,sub}; add --name site ../export
        is site/a site/piped; agrees .; is site/a site/piped
        rm ../export/a; add --name site ../export; is site/piped",
    );
}

#[test]
fn another_machines_files_stay_until_they_have_been_here() {
    for merged_in_bucket in ["", "store -q push $bucket"] {
        play(&format!(
            "{TWO_MACHINES}; {merged_in_bucket}
            store -q pull $bucket; agrees data; is data/a data/b data/sub/c
            rm -rf .store/store-cache data/a; agrees .; is data/b data/sub/c
            add --exclude b --exclude sub data; is data/b data/sub/c
            store restore data/sub; rm -r data; agrees .; is data/b
            store -q push $bucket; cd ../b; store -q pull $bucket; is data/b
            rm data/b; agrees data; is data/sub/c"
        ));
    }
}

#[test]
fn a_file_of_ours_that_another_machine_changed_can_be_deleted() {
    play(&format!(
        "{TWO_MACHINES}; echo mine >data/b; add data/b; sleep 1
        (cd ../b; echo later >data/b; add data/b; store -q push $bucket); store -q pull $bucket
        rm data/b; agrees data; is data/a data/sub/c"
    ));
}

#[test]
fn a_fresh_pull_or_import_has_had_nothing_here() {
    for fetch in ["store -q pull $bucket", "store -q init; store -q pull $bucket"] {
        play(&format!(
            "{TWO_MACHINES}; mkdir -p ../new/data; cd ../new; {fetch}
            echo n >data/n; agrees .; is data/b data/n data/sub/c
            store restore data/b; rm data/{{b,n}}; agrees .; is data/sub/c
            store restore .; rm -r data/sub; agrees data; is"
        ));
    }
}

#[test]
fn what_git_pushes_into_the_store_stays() {
    play(
        "mkdir w; cd w; echo a >a; add .; git clone -q .store ../clone
        (cd ../clone; echo b >b; git add b; git commit -qm b; git push -q)
        agrees .; is a b",
    );
}

#[test]
fn restoring_an_old_version_claims_only_what_it_has() {
    play(
        "echo 1 | add --name d/old -; echo 2 | add --name d/sub/new -
        store restore d@1; rm d/old; agrees d; is d/sub/new",
    );
}

#[test]
fn the_disk_wins_where_a_file_and_a_folder_share_a_name() {
    let said = play(
        "echo 1 | add --name d/x/inner -; echo 2 | add --name d/y -; mkdir -p d/y; echo 3 >d/x; echo 4 >d/y/z
        agrees d; is d/x d/y/z; [ $(store cat d/x/inner) = 1 ]; rm -r d/*; agrees d; is; git -C .store fsck --strict",
    );
    assert!(said.contains("replaced d/x, d/y"), "{said}");
}

#[test]
fn a_store_without_the_record_deletes_as_before_and_a_damaged_record_keeps() {
    play(&format!(
        "{TWO_MACHINES}; echo z >data/z; add data; rm .store/store-origins data/z
        store -q pull $bucket; agrees data; is data/a data/b data/sub/c
        echo y >data/y; add data; rm data/y; echo junk >.store/store-origins
        agrees data; is data/a data/b data/sub/c data/y
        rm data/a; agrees data; is data/b data/sub/c data/y"
    ));
}

#[test]
fn a_folder_that_cannot_be_read_keeps_its_origins() {
    play(
        "echo 1 | add --name d/sub/piped -; mkdir -p d/sub; mkfifo d/sub/.storeignore
        if add d; then false; fi; rm d/sub/.storeignore; agrees d; is d/sub/piped",
    );
}

#[test]
fn pipes_and_folders_added_at_once_lose_nothing() {
    play(
        "mkdir d; for i in 1 2 3 4 5 6; do echo $i | add --name d/$i - & add d & done; wait
        is d/1 d/2 d/3 d/4 d/5 d/6",
    );
}
