//! Recognises a plain `store cat OBJECT…` without building the parser for every command.
//!
//! That parser takes a fifth of the time of a small read. Anything that is not plainly such a
//! read, mistakes included, is left to it.

use std::ffi::OsString;

use crate::cat;
use crate::context::Globals;

/// The options and arguments of a plain read, given all that follows the program's name.
pub fn plain_cat(mut words: impl Iterator<Item = OsString>) -> Option<(Globals, cat::Args)> {
    let is_value = |word: &OsString| !word.is_empty() && !word.as_encoded_bytes().starts_with(b"-");
    let mut globals = Globals::default();
    loop {
        match words.next()?.to_str()? {
            "-q" | "--quiet" if !globals.quiet => globals.quiet = true,
            "--store" if globals.store.is_none() => {
                globals.store = Some(words.next().filter(is_value)?.into());
            }
            "cat" => break,
            _ => return None,
        }
    }
    let objects: Vec<_> = words.collect();
    (!objects.is_empty() && objects.iter().all(is_value)).then(|| (globals, cat::Args::of(objects)))
}

#[cfg(test)]
mod tests {
    use clap::Parser;

    use super::*;
    use crate::{Cli, Command};

    #[test]
    fn whatever_it_takes_means_the_same_to_the_parser() {
        let words = ["cat", "-q", "--quiet", "--store", "--json", "-t", "--", "", "a@-1", "help"];
        let mut taken = 0;
        for code in 0..words.len().pow(5) {
            let word = |place| words[code / words.len().pow(place) % words.len()].into();
            let line: Vec<OsString> = (0..5).map(word).collect();
            for line in [&line[..], &line[..2]] {
                let Some(quick) = plain_cat(line.iter().cloned()) else { continue };
                let parsed = Cli::try_parse_from([&["store".into()], line].concat()).unwrap();
                let Command::Cat(args) = parsed.command else { panic!("{line:?}") };
                assert!(quick == (parsed.globals, args), "{line:?}");
                taken += 1;
            }
        }
        assert!(taken > 100);
    }
}
