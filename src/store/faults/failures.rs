//! Each operation of each command fails in turn. The command is then run again, and the
//! power is cut as soon as it returns, which shows if it trusted what its forerunner left.

use std::collections::BTreeSet;

use super::script::{
    Command, FORWARD_LIFE, LARGE_IMPORT, LARGE_LIFE, LIFE, Machine, Promise, REMOVALS, Sources,
    before_large_removals, before_removals, check_sound, is_temporary, litter, on_image,
};
use crate::Error;
use crate::disk::simulator::{Fault, Image};

fn fail_everywhere(fault: Fault, commands: &[Command]) {
    fail_everywhere_after(Default::default(), fault, commands);
}

fn fail_everywhere_after(
    (mut start, mut promises): (Image, Vec<Promise>),
    fault: Fault,
    commands: &[Command],
) {
    let (sources, mut runs) = (Sources::new(), 0);
    for (step, &command) in commands.iter().enumerate() {
        promises.retain(|promise| !command.ends(promise));
        // Most failures end in the same files, which need only one look.
        let mut checked = BTreeSet::new();
        for operation in 0.. {
            let case = format!("step {step}, {command:?}, {fault:?} at {operation}");
            let machine = Machine::new(&start);
            machine.disk.state().fault = Some((fault, operation));
            let outcome = machine.run(command, &sources);
            machine.disk.state().fault = None;
            if !machine.disk.state().has_failed {
                assert!(
                    operation > 0 || fault == Fault::Full,
                    "{case}: nothing passes the fault hook"
                );
                promises.extend(outcome.unwrap());
                start = machine.disk.state().present();
                break;
            }
            runs += 1;
            let promise = outcome.unwrap_or_else(|error| {
                assert!(matches!(error, Error::Io { .. }), "{case}: {error}");
                assert!(fault != Fault::Full || error.hint().is_some(), "{case}: {error}");
                assert!(!litter(&machine.store()).iter().any(|path| is_temporary(path)), "{case}");
                check_sound(&machine.store(), &promises)
                    .unwrap_or_else(|cause| panic!("{case}: {cause}"));
                machine
                    .run(command, &sources)
                    .unwrap_or_else(|error| panic!("{case}, again: {error}"))
            });
            let promises = [&promises[..], promise.as_slice()].concat();
            let least = machine.disk.state().synced();
            if checked.insert(least.clone()) {
                on_image(&least, |path| check_sound(path, &promises))
                    .unwrap_or_else(|cause| panic!("{case}, after a cut: {cause}"));
            }
        }
    }
    println!("{runs} runs");
}

#[test]
fn an_io_error_at_any_operation_is_reported_and_loses_nothing() {
    fail_everywhere(Fault::Glitch, &LIFE);
}

#[test]
fn a_disk_that_fills_at_any_operation_loses_nothing() {
    fail_everywhere(Fault::Full, &LIFE);
}

#[test]
fn the_successor_of_a_killed_command_makes_its_work_durable() {
    fail_everywhere(Fault::Killed, &LIFE);
    fail_everywhere(Fault::Killed, &[Command::Add(1)]);
}

#[test]
fn a_removal_that_is_killed_at_any_operation_takes_nothing_else_and_can_be_run_again() {
    let [git, ..] = before_removals();
    fail_everywhere_after(git, Fault::Killed, &REMOVALS);
}

#[test]
fn a_command_that_is_killed_among_large_packs_loses_nothing() {
    fail_everywhere_after(
        before_large_removals(),
        Fault::Killed,
        &[Command::Add(4), Command::Purge(1)],
    );
}

#[test]
#[ignore = "takes minutes"]
fn slow_large_packs_with_every_fault() {
    for fault in [Fault::Glitch, Fault::Full, Fault::Killed] {
        fail_everywhere(fault, &LARGE_LIFE);
        fail_everywhere(fault, &LARGE_IMPORT);
        fail_everywhere(fault, &FORWARD_LIFE);
        fail_everywhere_after(before_large_removals(), fault, &REMOVALS);
    }
}

#[test]
#[ignore = "takes minutes"]
fn slow_removals_with_every_fault_and_format() {
    let [git, dense, max] = before_removals();
    for fault in [Fault::Glitch, Fault::Full] {
        fail_everywhere_after(git.clone(), fault, &REMOVALS);
    }
    // Only the packs differ between formats.
    fail_everywhere_after(dense, Fault::Killed, &REMOVALS[2..]);
    fail_everywhere_after(max, Fault::Glitch, &REMOVALS[2..]);
}
