//! Real signals and a real limit on writing. The simulated faults are unit tests, in `src/store/faults`.

use std::os::unix::process::ExitStatusExt;
use std::process::Stdio;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

use crate::sandbox::{Sandbox, noise};

fn litter(sandbox: &Sandbox) -> String {
    sandbox.sh("find .store -name 'tmp_*' -o -name '*.lock'").ok()
}

#[test]
fn after_a_signal_at_any_moment_the_next_command_just_works() {
    let sandbox = Sandbox::new();
    let commands: [&[&str]; 5] =
        [&["add", "f"], &["pack", "--git"], &["add", "f"], &["pack", "--dense"], &["add", "f"]];
    let signals = [Signal::KILL, Signal::INT];
    let (mut printed, mut durations) = (Vec::new(), [Duration::ZERO; 5]);
    // For each command, whether each signal has ended it before it was done.
    let mut was_killed = [[false; 2]; 5];
    for (round, &chance) in noise(1, 400).iter().enumerate() {
        if round >= 45 && was_killed == [[true; 2]; 5] {
            break;
        }
        let content = [noise(1, 100_000), noise(round as u64, 2000)].concat();
        sandbox.write("f", &content);
        let (turn, signal) = (round % commands.len(), signals[round % 2]);
        // A shell that runs the tests in the background has them ignore interrupts.
        let mut command = sandbox.command("env");
        command.args(["--default-signal=INT", "store"]).args(commands[turn]);
        let start = Instant::now();
        let child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        // The first run of each command is left alone, and tells how long one takes.
        if round >= commands.len() {
            std::thread::sleep(durations[turn] * u32::from(chance) / 200);
            kill_process(Pid::from_child(&child), signal).unwrap();
        }
        let output = child.wait_with_output().unwrap();
        if output.status.signal() == Some(signal.as_raw()) {
            was_killed[turn][round % 2] = true;
        } else {
            assert!(output.status.success(), "{output:?}");
            // If the signal came too late, the next one comes sooner.
            let is_first = round < commands.len();
            durations[turn] = if is_first { start.elapsed() } else { durations[turn] * 7 / 8 };
        }
        if commands[turn][0] == "add" && !output.stdout.is_empty() {
            printed.push((String::from_utf8(output.stdout).unwrap().trim().to_owned(), content));
        }
        sandbox.store(&["verify"]).ok();
    }
    assert_eq!(was_killed, [[true; 2]; 5]);
    sandbox.sh("store add f; store pack --git").ok();
    assert_eq!(litter(&sandbox), "");
    let log = sandbox.store(&["log", "--json", "f"]).ok();
    for (id, content) in printed {
        assert!(log.contains(&id) && sandbox.store(&["cat", &id]).bytes() == content);
    }
    sandbox.fsck();
}

/// Each command that writes a large file, in a store that is ready for it.
/// The data is small enough to stay on the heap, so the first file written has a name.
fn large_writes(check: impl Fn(&Sandbox, &str)) {
    for command in ["add new", "pack", "pack --dense", "import other"] {
        let sandbox = Sandbox::new();
        sandbox.add("old", noise(1, 60_000));
        sandbox.write("new", noise(2, 60_000));
        sandbox.store(&["--store", "other", "add", "new"]).ok();
        check(&sandbox, command);
        assert_eq!(litter(&sandbox), "", "{command}");
        assert_eq!(sandbox.sh("store verify > /dev/null; store cat old").bytes(), noise(1, 60_000));
    }
}

#[test]
fn what_a_command_was_writing_when_it_died_is_cleared_by_the_next() {
    large_writes(|sandbox, command| {
        // The system kills a process whose file outgrows this limit.
        let script = format!("ulimit -c 0 -f 50; store {command} || kill -l $?");
        assert_eq!(sandbox.sh(&script).ok(), "XFSZ", "{command}");
        assert_ne!(litter(sandbox), "", "{command}");
        sandbox.add("next", "text");
    });
}

#[test]
fn a_write_that_the_system_refuses_is_an_error_and_leaves_no_litter() {
    large_writes(|sandbox, command| {
        sandbox
            .sh(&format!("trap '' XFSZ; ulimit -f 50; store {command}"))
            .fails(1, "cannot write");
    });
}
