//! A clone that still has what the store has forgotten or purged.

use super::Project;

/// Runs `store` with these arguments on the remote: for a bucket, by way of a store that pulls.
const REMOVE: &str = r#"
remove() {
    if [[ $PLACE != file:* ]]; then store -q --store $PLACE "$@"; return; fi
    (mkdir -p ~/data; cd ~/data; store -q pull $PLACE; store -q "$@"; store -q push $PLACE)
}"#;

#[test]
fn a_stale_clone_cannot_push_a_secret_back_and_the_advice_works() {
    for project in Project::with_each() {
        let script = r#"
            echo hunter2 >secret; commit four; commit five; git push -q origin main
            secret=$(git rev-parse HEAD:secret); old=$(git rev-parse HEAD)
            remove purge --yes secret; commit mine; git tag v1
            for push in main +main main:other v1; do
                refused 'git rebase --onto' git push -q origin $push
            done
            git fetch -q; git checkout -qb copied origin/main; git checkout main secret; commit copy
            refused 'forgotten or purged' git push origin copied:main copied~1:refs/heads/fine
            git push -q origin :fine; git checkout -qb merged main; git merge -q -X ours --no-edit origin/main
            refused 'forgotten or purged' git push origin merged:main
            git checkout -q main; git rebase -q --onto origin/main $old main; git push -q origin main
            git clone -q --mirror store::$PLACE ../b; same "$(git -C ../b show main:f | tail -n 1)" mine
            refused '' git -C ../b cat-file -e $secret
            same "$(git ls-remote origin | cut -f2 | xargs)" "HEAD refs/heads/main"; verify"#;
        project.run(&format!("{REMOVE}\n{script}")).ok();
    }
}

#[test]
fn what_was_forgotten_is_neither_fetched_nor_pushed_until_the_forget_is_undone() {
    for project in Project::with_each() {
        let script = r#"
            git push -q origin main; remove forget --keep-last 1
            refused 'forgotten or purged' git push origin main:old
            git clone -q store::$PLACE ../b
            refused 'not a commit that a branch' git -C ../b fetch origin $(git rev-parse HEAD~1)
            (cd ../b; git push -q -o head=side origin main:side; git push -q origin :main
             git push -q -o head=main origin main :side)
            remove forget --undo; git push -q origin main:old; verify"#;
        project.run(&format!("{REMOVE}\n{script}")).ok();
    }
}
