//! Pushes that race, and helpers that are killed.

use super::Project;

/// Each clone waits in its `pre-push` hook until both have seen the same refs.
const MEET: &str = r#"
for clone in a b; do
    printf '#!/bin/sh\ntouch ~/ready-%s; until [ -e ~/ready-a -a -e ~/ready-b ]; do sleep 0.01; done\n' $clone >~/$clone/.git/hooks/pre-push
    chmod +x ~/$clone/.git/hooks/pre-push
done
race() {
    rm -f ~/ready-*; wins=()
    git -C ~/a push -q origin "$1" 2>~/said-a & local a=$!
    git -C ~/b push -q origin "$2" 2>~/said-b & local b=$!
    if wait $a; then wins+=(a); fi; if wait $b; then wins+=(b); fi
}"#;

#[test]
fn of_two_racing_pushes_to_one_branch_one_wins_and_to_two_both() {
    for project in Project::with_each() {
        let script = r#"
            for spec in main +main HEAD:side; do
                for clone in a b; do (cd ~/$clone; commit "$clone $spec"); done
                race $spec $spec; same ${#wins[@]} 1; grep -q 'fetch first' ~/said-?
                branch=${spec##*[+:]}; same "$(tip $branch)" "$(git -C ~/$wins rev-parse HEAD)"
                verify
                for clone in a b; do git -C ~/$clone fetch -q; git -C ~/$clone reset -q --hard origin/main; done
            done
            for clone in a b; do (cd ~/$clone; commit $clone); done
            race HEAD:refs/heads/a HEAD:refs/heads/b; same "${wins[*]}" "a b"; verify"#;
        let script = script.replace("HEAD:side", "HEAD:refs/heads/side");
        let start = "git push -q origin main; git clone -q store::$PLACE ../b";
        project.run(&format!("{start}\n{MEET}\n{script}")).ok();
    }
}

/// Kills the helper at its first step that changes a name on disk, then at its second, and so on
/// until it gets through. `check` runs after each kill, on a copy of what was there before.
const KILL_AT_EACH_STEP: &str = r#"
mkdir ~/killer
cat >~/killer/git-remote-store <<END
#!/bin/sh
exec strace -fqq -o /dev/null -e trace=\$CALL -e inject=\$CALL:signal=KILL:when=\$STEP $(command -v git-remote-store) "\$@"
END
chmod +x ~/killer/git-remote-store
state() { git ls-remote --symref origin 2>/dev/null || true; }
kill_each_step_of() {
    local before=$(state) kills=0
    mkdir -p ~/remote ~/.cache; rm -rf ~/saved; mkdir ~/saved; cp -a ~/remote ~/.cache ~/a/.git ~/saved
    "$@"; local after=$(state)
    for call in '?rename,?renameat,renameat2' '?link,linkat' '?unlink,unlinkat' fsync,fdatasync; do
        for ((step = 1; ; step++)); do
            rm -rf ~/remote ~/.cache ~/a/.git; cp -a ~/saved/{remote,.cache} ~; cp -a ~/saved/.git ~/a
            CALL=$call STEP=$step PATH=~/killer:$PATH "$@" 2>/dev/null && break
            kills=$((kills + 1)); ((step < 200))
            [[ $(state) == "$after" ]] || { same "$(state)" "$before"; "$@"; }
            same "$(state)" "$after"; store -q --store $PLACE verify >/dev/null
            rm -rf ~/b; git clone -q store::$PLACE ~/b; cmp f ~/b/f
        done
    done
    ((kills > 5))
}"#;

#[test]
#[ignore = "slow, and needs strace"]
fn slow_after_a_kill_at_any_step_the_refs_are_old_or_new_and_the_next_push_works() {
    for project in Project::with_each() {
        project.sandbox.write("noise", crate::sandbox::noise(1, 300_000));
        let script = r#"
            git branch -m trunk; kill_each_step_of git push -q origin trunk trunk:gone trunk:refs/tags/v1
            commit four; kill_each_step_of git push -q origin trunk
            cp ../noise .; git add noise; git commit -q --amend -m amended
            kill_each_step_of git push -qf --atomic origin trunk :gone :v1 trunk:new"#;
        project.run(&format!("{KILL_AT_EACH_STEP}\n{script}")).ok();
    }
}
