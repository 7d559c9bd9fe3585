//! Pushing: the rules of a Git server, and the upkeep.

use super::Project;

#[test]
fn a_push_that_would_lose_commits_needs_force_or_a_lease_that_holds() {
    for project in Project::with_each() {
        let script = r#"
            git push -q origin main; git clone -q store::$PLACE ../b
            commit ours; git push -q origin main; ours=$(git rev-parse HEAD)
            cd ../b; commit theirs
            refused 'fetch first' git push
            refused 'fetch first' git push --dry-run
            refused 'stale info' git push --force-with-lease
            git fetch -q; refused non-fast-forward git push
            refused 'updated since checkout' git push --force-with-lease --force-if-includes
            git push -q --force --dry-run; same "$(tip main)" $ours
            git push -q --force-with-lease; same "$(tip main)" "$(git rev-parse HEAD)"
            git push -q origin +HEAD~2:main; same "$(tip main)" "$(git rev-parse HEAD~2)"
            git push -q origin HEAD:refs/tags/v1; refused 'already exists' git push origin HEAD~1:refs/tags/v1
            git push -q -f origin HEAD~1:refs/tags/v1; same "$(tip v1)" "$(git rev-parse HEAD~1)"
            verify; store -q --store $PLACE pack --grace 0s; verify
            git clone -q store::$PLACE ../c; git -C ../c fsck --strict"#;
        project.run(script).ok();
    }
}

#[test]
fn refs_are_deleted_and_an_atomic_push_is_all_or_nothing() {
    for project in Project::with_each() {
        let script = r#"
            git push -q origin main main:x/y/z main:w main:refs/tags/v1
            git push -q origin :x/y/z :v1; git push -q origin main:x :w main:w/new
            names() { git ls-remote origin | cut -f2 | xargs; }
            all="HEAD refs/heads/main refs/heads/w/new refs/heads/x"; same "$(names)" "$all"
            refused 'current branch' git push origin :main
            refused "store's own" git push origin main:refs/store/removals
            refused 'may be pushed' git push origin main:refs/replace/$(git rev-parse HEAD~1)
            refused 'must point at a commit' git push origin main:f:refs/heads/file
            commit four
            refused 'atomic push failed' git push --atomic origin main main:x/y; same "$(names)" "$all"
            same "$(tip main)" "$(git rev-parse HEAD~1)"
            refused 'as a folder' git push origin main main:x/y; same "$(tip main)" "$(git rev-parse HEAD)"
            git push -q --atomic -o head=x origin main:x :main; same "$(tip HEAD)" "$(git rev-parse HEAD)"
            verify"#;
        project.run(script).ok();
    }
}

#[test]
fn objects_that_are_damaged_or_unsafe_move_no_ref() {
    for project in Project::with_each() {
        let script = r#"
            git push -q origin main; before=$(tip main)
            tree=$(printf '040000 tree %s\t.GIT\n' $(git rev-parse HEAD:d) | git mktree)
            refused .GIT git push origin $(git commit-tree -p HEAD -m bad $tree):main
            commit four; file() { git rev-parse $1 | sed 's|..|.git/objects/&/|'; }
            cp -f $(file HEAD~1:f) $(file HEAD:f); refused damaged git push origin main
            same "$(tip main)" $before; verify"#;
        project.run(script).ok();
    }
}

#[test]
fn a_commit_made_during_the_hook_is_not_pushed() {
    let script = r#"
        printf '#!/bin/sh\ngit commit -q --allow-empty -m late\n' >.git/hooks/pre-push; chmod +x .git/hooks/pre-push
        git push -q origin main; same "$(tip main)" "$(git rev-parse HEAD~1)""#;
    Project::with_store().run(script).ok();
}

#[test]
fn a_store_packs_itself_and_a_bucket_takes_only_the_change() {
    for project in Project::with_each() {
        project.sandbox.write("a/f", crate::sandbox::noise(1, 100_000));
        let script = r#"
            for round in {0..11}; do commit $round; git push -q origin main; done
            verify; git clone -q store::$PLACE ../b; cmp f ../b/f
            [[ $PLACE != file:* ]] || store -q --store $PLACE pack --grace 0s
            find ../remote -type f -printf '%s\n' | awk '{ sum += $1 } END { print sum }'"#;
        let said = project.run(script).ok();
        let bytes: u64 = said.lines().last().unwrap().parse().unwrap();
        assert!(bytes < 400_000, "twelve versions of 100 kB take {bytes} bytes");
    }
}

#[test]
fn a_lost_manifest_comes_back_as_git_last_left_it() {
    let script = r#"
        git branch -m trunk; git notes add -m hello; git push -q origin trunk trunk:main trunk:gone refs/notes/commits
        git commit -q --amend -m amended; git push -qf origin trunk trunk:main :gone
        commit four; git push -q origin trunk:main; before=$(git ls-remote --symref origin)
        rm ../remote/manifest; refused missing git fetch
        store -q --store $PLACE verify --repair; verify
        same "$(git ls-remote --symref origin | grep -v recovered-)" "$before""#;
    Project::with_bucket().run(script).ok();
}

#[test]
fn a_store_pulls_and_adds_to_what_git_has_pushed() {
    let script = r#"
        git branch -m master; git push -q origin master
        mkdir ../data; cd ../data; store -q pull $PLACE; store -q restore f; cmp f ../a/f
        echo more >>f; store -q add f; store -q push $PLACE; store -q verify
        cd ../a; git pull -q origin master; cmp f ../data/f; same "$(tip main)" """#;
    Project::with_bucket().run(script).ok();
}
