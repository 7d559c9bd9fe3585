//! Learning the command: its help, completions, manual page and guide.

use crate::sandbox::Sandbox;

#[test]
fn every_command_has_examples_completions_and_a_place_in_the_manual() {
    let sandbox = Sandbox::new();
    let help = sandbox.store(&["--help"]).ok();
    let listed = help.lines().take_while(|line| *line != "Options:");
    let commands: Vec<_> = listed
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .collect();
    assert!(commands.starts_with(&["add", "cat", "pack"]) && commands.contains(&"man"));
    let (manual, completions) =
        (sandbox.store(&["man"]).ok(), sandbox.store(&["completions", "bash"]).ok());
    for command in commands {
        let help = sandbox.store(&[command, "--help"]).ok();
        assert!(
            help.contains("Examples:") && help.lines().all(|it| it.chars().count() <= 80),
            "{help}"
        );
        assert!(manual.contains(&format!(".SS \"store {command}\"")), "{command}");
        assert!(completions.contains(&format!("store,{command})")), "{command}");
    }
    sandbox.sh("source <(store completions bash); complete -p store").ok();
    sandbox.store(&["cat"]).fails(2, "Usage:");
}

/// Runs each `sh` block of the guide, in order. `curl` and `pg_dump` are played by scripts.
#[test]
fn the_commands_in_the_guide_work() {
    let sandbox = Sandbox::new();
    let stand_ins = r#"curl() { seq 1000 >"${*: -1}"; echo $((++downloads)) >>"${*: -1}"; };
        mkdir ~/bin ~/app; printf '#!/bin/sh\nseq 500' >~/bin/pg_dump; chmod +x ~/bin/pg_dump; PATH=~/bin:$PATH
        python3 -c 'import sqlite3; sqlite3.connect("app/app.db").execute("create table t(n)")'
        git init -q ~/src/project; (cd ~/src/project; seq 99 >a; git add a; git commit -qm a)
        mkdir -p ~/configs; echo a >~/configs/app.conf; downloads=0"#;
    let blocks = include_str!("../../docs/guide.md").split("```sh\n").skip(1);
    let blocks: Vec<_> = blocks.map(|block| block.split("```").next().unwrap()).collect();
    assert!(blocks.len() >= 4);
    sandbox.sh(&format!("{stand_ins}\nset -x\n{}", blocks.concat())).ok();
}
