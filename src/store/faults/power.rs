//! The power is cut before every operation of every command.

use std::collections::BTreeSet;
use std::path::Path;

use super::script::{
    Command, FORWARD_LIFE, LARGE_IMPORT, LARGE_LIFE, LIFE, Machine, Promise, REMOVALS, Sources,
    before_large_removals, before_removals, check_promises, check_sound, litter, on_image,
};
use crate::disk::simulator::Image;
use crate::{AddOptions, PackFormat, PackOptions, Store, VerifyOptions};

/// One image in so many is also added to and packed, which costs several times the check.
const CARRY_ON_EVERY: usize = 3;

/// Runs a command, and gives the images of every moment before it returned.
fn cuts(
    machine: &Machine,
    command: Command,
    sources: &Sources,
) -> (BTreeSet<Image>, Option<Promise>) {
    machine.disk.state().cuts = Some(BTreeSet::new());
    let promise = machine.run(command, sources).unwrap();
    (machine.disk.state().cuts.take().unwrap(), promise)
}

/// The first image that breaks a promise, or else how many were checked.
fn live(machine: &Machine, commands: &[Command]) -> Result<usize, String> {
    live_on(machine, Vec::new(), commands)
}

/// The same, for a machine that has made some promises already.
fn live_on(
    machine: &Machine,
    mut promises: Vec<Promise>,
    commands: &[Command],
) -> Result<usize, String> {
    let (sources, mut checked) = (Sources::new(), 0);
    for (step, &command) in commands.iter().enumerate() {
        promises.retain(|promise| !command.ends(promise));
        let blame = |cause| format!("step {step}, {command:?}: {cause}");
        let (during, promise) = cuts(machine, command, &sources);
        for (number, image) in during.iter().enumerate() {
            let check = |path: &Path| {
                check_sound(path, &promises)?;
                if number % CARRY_ON_EVERY == 0 { carry_on(path) } else { Ok(()) }
            };
            on_image(image, check).map_err(blame)?;
        }
        promises.extend(promise);
        let after = machine.disk.state().images();
        after
            .iter()
            .try_for_each(|image| on_image(image, |path| check_sound(path, &promises)))
            .map_err(blame)?;
        checked += during.len() + after.len();
    }
    Ok(checked)
}

/// The next commands must just work, and clear up.
fn carry_on(path: &Path) -> Result<(), String> {
    let options = PackOptions {
        format: Some(PackFormat::Git),
        effort: 1,
        threads: 1,
        ..PackOptions::default()
    };
    let outcome = Store::open_or_create(path).and_then(|store| {
        store.add_reader("later", &b"later"[..], &AddOptions::default())?;
        store.pack(&options)
    });
    outcome.map_err(|error| error.to_string())?;
    litter(path).first().map_or(Ok(()), |file| Err(format!("{} is left", file.display())))
}

#[test]
fn a_power_cut_at_any_moment_loses_nothing_that_was_promised() {
    let checked = live(&Machine::new(&Image::default()), &LIFE).unwrap();
    println!("{checked} images");
    assert!(checked > 100);
}

#[test]
fn a_power_cut_during_the_first_add_or_a_switch_to_and_from_max_loses_nothing() {
    let commands =
        [Command::Add(1), Command::Pack(PackFormat::Max), Command::Pack(PackFormat::Dense)];
    live(&Machine::new(&Image::default()), &commands).unwrap();
}

#[test]
fn a_power_cut_during_a_removal_takes_nothing_else_and_brings_nothing_back() {
    for (image, promises) in before_removals() {
        live_on(&Machine::new(&image), promises, &REMOVALS).unwrap();
    }
}

#[test]
fn a_power_cut_loses_nothing_from_large_packs() {
    live(&Machine::new(&Image::default()), &LARGE_LIFE).unwrap();
    live(&Machine::new(&Image::default()), &LARGE_IMPORT).unwrap();
    let (image, promises) = before_large_removals();
    assert_eq!(image.0.keys().filter(|path| crate::odb::large::is_large(path)).count(), 3);
    live_on(&Machine::new(&image), promises, &REMOVALS).unwrap();
}

#[test]
fn a_power_cut_loses_nothing_from_forward_deltas() {
    live(&Machine::new(&Image::default()), &FORWARD_LIFE).unwrap();
    // The planner would have kept the newest version whole.
    let machine = Machine::new(&super::script::after(&FORWARD_LIFE[..4]).0);
    let store = Store::open(machine.store()).unwrap();
    let (pack, newest) = (&store.odb.packs().all[0], store.resolve("d/file").unwrap());
    let placed = pack.layout().unwrap().into_iter().find(|it| pack.id(it.position) == newest);
    assert!(placed.unwrap().base.is_some());
}

#[test]
fn a_disk_that_lies_about_syncing_is_caught() {
    for (files, folders) in [(true, false), (false, true)] {
        let machine = Machine::new(&Image::default());
        machine.disk.state().ignores_file_syncs = files;
        machine.disk.state().ignores_folder_syncs = folders;
        assert!(live(&machine, &[Command::Add(1)]).is_err());
    }
}

#[test]
fn an_unsynced_add_risks_only_itself_and_the_next_add_makes_it_durable() {
    let (machine, sources) = (Machine::new(&Image::default()), Sources::new());
    let mut promises = Vec::from_iter(machine.run(Command::Add(1), &sources).unwrap());
    let (mut images, unsynced) = cuts(&machine, Command::AddUnsynced(2), &sources);
    (0..20).for_each(|_| images.extend(machine.disk.state().images()));
    for image in &images {
        on_image(image, |path| {
            Store::repair(path, &VerifyOptions::default()).unwrap();
            check_promises(path, &promises).unwrap();
            Store::open(path)
                .unwrap()
                .add_reader("later", &b""[..], &AddOptions::default())
                .unwrap();
        });
    }
    promises.extend(unsynced.into_iter().chain(machine.run(Command::Add(3), &sources).unwrap()));
    let images = machine.disk.state().images();
    images.iter().for_each(|image| on_image(image, |path| check_sound(path, &promises)).unwrap());
}

#[test]
fn a_repair_that_loses_its_power_can_be_run_again() {
    for format in [PackFormat::Git, PackFormat::Dense] {
        let (machine, sources) = (Machine::new(&Image::default()), Sources::new());
        let commands = [Command::Add(1), Command::Add(2), Command::Pack(format)];
        let promises: Vec<_> =
            commands.iter().flat_map(|&command| machine.run(command, &sources).unwrap()).collect();
        let mut image = machine.disk.state().present();
        for (path, content) in &mut image.0 {
            if path.ends_with("main") {
                *content = Some(Vec::new());
            } else if path.extension().is_some_and(|ending| ending == "pack" || ending == "dense") {
                *content.as_mut().unwrap().last_mut().unwrap() ^= 1;
            }
        }
        let machine = Machine::new(&image);
        for image in cuts(&machine, Command::Repair, &sources).0 {
            on_image(&image, |path| {
                Store::repair(path, &VerifyOptions::default()).unwrap();
                check_sound(path, &promises).unwrap();
            });
        }
        let images = machine.disk.state().images();
        images
            .iter()
            .for_each(|image| on_image(image, |path| check_sound(path, &promises)).unwrap());
    }
}
