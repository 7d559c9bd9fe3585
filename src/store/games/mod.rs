//! Games of adds, merges, tags and removals on several machines, played against a model of history.
//!
//! `STORE_GAMES=FIRST..END` chooses the seeds of the long games, and `STORE_GAME_MOVES` the length
//! of the short ones. A game that fails is shown in its shortest form.

mod game;
mod model;

use std::panic::{AssertUnwindSafe, catch_unwind};

use game::Edit::{Chmod, Delete, Nothing, Restore, Write};
use game::Move::{self, Add, Clock, Forget, Import, Pack, Pull, Push, Tag, Undo, UndoPurge, Untag};
use game::{Game, Turn};
use model::Keep::{Hourly, Last};

/// The cause, if the product and the model disagree anywhere in a game.
fn fault_in(machines: usize, turns: &[Turn]) -> Option<String> {
    let outcome = catch_unwind(AssertUnwindSafe(|| {
        let mut game = Game::new(machines);
        turns.iter().for_each(|&turn| game.play(turn));
        game.finish();
    }));
    outcome.err().map(|cause| cause.downcast_ref::<String>().cloned().unwrap_or_default())
}

/// Plays a game. If it fails, moves are left out for as long as it still does.
fn play(machines: usize, turns: &[Turn]) -> Result<(), String> {
    let Some(mut cause) = fault_in(machines, turns) else { return Ok(()) };
    let (mut turns, mut at) = (turns.to_vec(), 0);
    while at < turns.len() {
        let shorter = [&turns[..at], &turns[at + 1..]].concat();
        match fault_in(machines, &shorter) {
            Some(new) => (turns, cause, at) = (shorter, new, 0),
            None => at += 1,
        }
    }
    Err(format!("{turns:?}\n{cause}"))
}

/// Plays all the games, and reports the first few that fail.
fn play_all(machines: usize, games: impl Iterator<Item = Vec<Turn>>) {
    let mut count = 0;
    let faults = games.inspect(|_| count += 1).filter_map(|turns| play(machines, &turns).err());
    let faults: Vec<_> = faults.inspect(|fault| println!("GAME {fault}")).take(5).collect();
    println!("played {count} games");
    assert!(count > 0 && faults.is_empty(), "{}", faults.join("\n\n"));
}

#[test]
fn short_games_on_two_machines_go_as_the_model_says() {
    play_all(2, short_games().step_by(5));
}

#[test]
#[ignore = "takes minutes"]
fn slow_every_short_game_on_two_machines_goes_as_the_model_says() {
    play_all(2, short_games());
}

fn short_games() -> impl Iterator<Item = Vec<Turn>> {
    // Both machines begin with two versions of the folder, and one that saw no change.
    let opening = [
        (0, Add(Write("d/x", 1), "d", Some(2))),
        (0, Add(Write("d/x", 2), "d", Some(4))),
        (0, Add(Nothing, "d", Some(6))),
        (0, Push),
        (1, Pull),
        (1, Add(Restore, "d", Some(6))),
    ];
    let moves = [
        Add(Write("d/x", 1), "d/x", None),
        Add(Write("d/x", 3), "d", Some(5)),
        Add(Delete("d/x"), "d", Some(8)),
        Add(Chmod("d/x", 0o600), "d", None),
        Forget("", Last(1)),
        Move::PurgeContent(2),
        Undo,
        Push,
        Pull,
    ];
    let length = std::env::var("STORE_GAME_MOVES").map_or(2, |it| it.parse().unwrap());
    let turns = 2 * moves.len();
    let game = move |mut number: usize| {
        let turn = |_| {
            let choice = number % turns;
            number /= turns;
            (choice % 2, moves[choice / 2])
        };
        opening.into_iter().chain((0..length).map(turn)).collect()
    };
    (0..turns.pow(length)).map(game)
}

/// Each of these once failed, among thousands of long games.
#[test]
fn rare_games_go_as_the_model_says() {
    let (x, y) = (|digit| Write("d/x", digit), |digit| Write("d/y", digit));
    let games: [&[Turn]; 6] = [
        &[
            (0, Add(Write("f", 1), "f", Some(15))),
            (0, Add(x(2), "d", None)),
            (0, Add(Chmod("d/x", 0o755), "d", None)),
            (0, Add(Chmod("d/x", 0o644), "d", Some(11))),
            (0, Add(Nothing, "d", None)),
            (0, Move::PurgeContent(2)),
            (1, Add(x(1), "d", Some(12))),
            (1, Push),
            (0, Pull),
            (0, Forget("", Hourly(2))),
        ],
        &[
            (0, Add(Nothing, "d", Some(9))),
            (0, Push),
            (1, Add(x(1), "d", Some(7))),
            (1, Pull),
            (0, Add(x(2), "d", Some(6))),
            (1, Add(y(2), "d", None)),
            (1, Add(Write("f", 2), "f", None)),
            (1, Forget("", Last(2))),
            (1, Tag(0)),
        ],
        &[
            (0, Add(x(1), "d/x", None)),
            (0, Add(x(2), "d/x", None)),
            (0, Push),
            (0, Move::PurgeContent(2)),
            (1, Pull),
            (1, Forget("", Last(1))),
            (0, Tag(0)),
        ],
        &[
            (0, Add(x(3), "d", None)),
            (0, Add(x(1), "d", Some(9))),
            (0, Forget("d", Last(1))),
            (0, Add(x(1), "d", Some(2))),
            (0, Move::PurgeContent(3)),
        ],
        &[
            (0, Add(Nothing, "d", Some(6))),
            (0, Add(x(1), "d", Some(2))),
            (0, Add(Nothing, "d", None)),
            (0, Forget("d/x", Last(1))),
            (0, Add(Nothing, "d", Some(2))),
        ],
        &[
            (1, Add(y(3), "d", None)),
            (1, Push),
            (0, Add(x(3), "d", None)),
            (0, Pull),
            (0, Add(x(1), "d", Some(1))),
        ],
    ];
    play_all(2, games.into_iter().map(<[Turn]>::to_vec));
}

/// SplitMix64.
struct Dice(u64);

impl Dice {
    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        choices[((mixed ^ (mixed >> 31)) % choices.len() as u64) as usize].clone()
    }

    fn next_move(&mut self) -> Move {
        let (file, digit) = (self.pick(&["f", "d/x", "d/x", "d/y"]), self.pick(&[1, 2, 3]));
        let hour = self.pick(&Vec::from_iter(1..16));
        let (write, mode) = (Write(file, digit), self.pick(&[0o600, 0o644, 0o755]));
        let edit = self.pick(&[
            write,
            write,
            write,
            write,
            Delete(file),
            Chmod(file, mode),
            Nothing,
            Restore,
        ]);
        let name = if file == "f" { file } else { self.pick(&[file, "d", "d"]) };
        let add = Add(edit, name, self.pick(&[None, Some(hour), Some(hour)]));
        let keep = self.pick(&[Last(1), Last(1), Last(2), Hourly(2)]);
        let forget = Forget(self.pick(&["", "", "d", file]), keep);
        let purge = self.pick(&[Move::PurgeName(file), Move::PurgeContent(digit)]);
        let tag = self.pick(&[Tag(0), Tag(0), Tag(1), Tag(2), Untag(0), Untag(1), Untag(2)]);
        let rare = self.pick(&[
            Move::RollBack(usize::from(digit) - 1),
            Import,
            purge,
            UndoPurge,
            Pack,
            Clock(hour),
        ]);
        self.pick(&[
            add, add, add, add, add, add, Push, Push, Pull, Pull, forget, forget, Undo, rare, rare,
            tag, tag,
        ])
    }
}

#[test]
fn long_games_on_three_machines_go_as_the_model_says() {
    let seeds = std::env::var("STORE_GAMES").unwrap_or("0..40".to_owned());
    let (first, end) = seeds.split_once("..").unwrap();
    let game = |seed: u64| {
        let mut dice = Dice(seed);
        let length = dice.pick(&[14, 14, 24, 40]);
        (0..length).map(|_| (dice.pick(&[0, 0, 1, 1, 2]), dice.next_move())).collect()
    };
    play_all(3, (first.parse().unwrap()..end.parse().unwrap()).map(game));
}
