//! Keeps the hash chains as the modelled encoder would have them, and searches them for matches.

use super::chains::{Chains, Keeping, OVERHANG, Place};
use super::hashes::Hash;
use super::model::{Family, Model, NEVER};
use super::search::Search;
use super::tokens::Token;
use crate::codec::cpu::{Cpu, with_cpu};
use crate::codec::deflate::format::{MAX_MATCH, MIN_MATCH, WINDOW};

/// At its fastest, miniz reads the text in pieces of this size, and no match leaves its piece.
const MINIZ_PIECE: usize = 4096;

/// The numbers of tries from which the chains are [`Depth::Deep`] and [`Depth::Deepest`]. Deeper
/// chains take longer to build and are quicker to search. They never change the result.
const DEEP_TRIES: usize = 64;
const DEEPEST_TRIES: usize = 1000;

/// How the chains are kept and searched.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Depth {
    /// Positions are added one by one, because the encoder leaves out those inside long matches.
    Sparse,
    /// All positions are added, ahead of the search and many at a time.
    Shallow,
    /// As `Shallow`, and each position has its rank in its chain, so that a search can walk two
    /// chains at once.
    Deep,
    /// As `Deep`, with a second set of chains for a longer hash.
    Deepest,
}

/// The settings that a search branches on most. They are passed by value, so that the hot loop can
/// be compiled separately for the common cases.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub(super) cpu: Cpu,
    pub(super) family: Family,
    pub(super) depth: Depth,
}

pub(super) struct Matcher<'a> {
    pub(super) text: &'a [u8],
    pub(super) model: Model,
    pub(super) chains: Chains<'a>,
    pub(super) depth: Depth,
    /// Whether the second chains are libdeflate's, for the nearest match of three bytes.
    has_triples: bool,
    /// A search from here on needs more text to be loaded first.
    ready: usize,
    /// The first position that a match may copy.
    floor: usize,
    /// The end of the text that the encoder had been given.
    pub(super) horizon: usize,
    /// How far back a search goes.
    reach: usize,
}

impl<'a> Matcher<'a> {
    pub(super) fn new(text: &'a [u8], model: Model) -> Self {
        let has_triples = model.family == Family::Libdeflate && model.min_length == MIN_MATCH;
        let depth = match model.tries {
            _ if model.insert != NEVER => Depth::Sparse,
            tries if tries < DEEP_TRIES => Depth::Shallow,
            tries if tries < DEEPEST_TRIES || has_triples => Depth::Deep,
            _ => Depth::Deepest,
        };
        let (chains, reach) = (Chains::new(text), (1 << model.window_bits) - model.margin);
        let mut matcher = Self {
            text,
            model,
            chains,
            depth,
            has_triples,
            ready: 0,
            floor: 0,
            horizon: text.len(),
            reach,
        };
        matcher.forget(0);
        matcher
    }

    #[inline(always)]
    pub(super) fn shape(&self, cpu: Cpu) -> Shape {
        Shape { cpu, family: self.model.family, depth: self.depth }
    }

    /// Keeps all later matches from copying the text before `at`.
    pub(super) fn forget(&mut self, at: usize) {
        self.floor = at + usize::from(!self.model.copies_first_byte());
    }

    /// Starts the chains afresh with every position of the window before `at`, as zlib does
    /// when it is given a dictionary.
    pub(super) fn reload(&mut self, at: usize) {
        self.chains.restart();
        self.load(at);
    }

    /// Switches from [`Depth::Deep`] to [`Depth::Deepest`] at the token at `at`, if enough text is
    /// left to repay building the chains again.
    pub(super) fn deepen(&mut self, at: usize) {
        let repays_reload = self.text.len() - at >= 3 * WINDOW;
        if self.depth == Depth::Deep && !self.has_triples && repays_reload {
            self.depth = Depth::Deepest;
            self.reload(at);
        }
    }

    /// The longest that a match at `at` can be.
    #[inline(always)]
    pub(super) fn room(&self, at: usize) -> usize {
        self.horizon.saturating_sub(at).min(MAX_MATCH)
    }

    #[inline(always)]
    fn add_until(&mut self, end: usize, family: Family, depth: Depth, bits: usize) {
        let second = match (family, depth) {
            (_, Depth::Deepest) => Some(Hash::Long),
            (Family::Libdeflate, _) if self.has_triples => Some(Hash::Triple),
            _ => None,
        };
        let ranks = matches!(depth, Depth::Deep | Depth::Deepest);
        let keeping = Keeping { hash: Hash::Of(family), bits: bits as u32, ranks, second };
        match depth {
            Depth::Sparse => self.chains.add_until(end, keeping),
            _ => self.chains.add_batches_until(end, keeping),
        }
    }

    /// Makes sure that every position up to `at` has been added to the chains, or left out for
    /// good.
    #[inline(always)]
    pub(super) fn add_through(&mut self, shape: Shape, at: usize) {
        if at >= self.ready {
            self.load(at);
        }
        if shape.depth == Depth::Sparse {
            self.add_until(at + 1, shape.family, Depth::Sparse, self.model.hash_bits);
        }
    }

    /// Loads text beyond `at`. Where all positions join the chains, it adds them too.
    #[inline(never)]
    fn load(&mut self, at: usize) {
        self.chains.load(at);
        self.ready = self.chains.loaded - OVERHANG;
        let end = (self.ready + MAX_MATCH).min(self.text.len() + 1);
        use {Depth::*, Family::*};
        // The common cases are compiled apart, with their hash as a constant.
        with_cpu(
            #[inline(always)]
            |_| match (self.model.family, self.depth, self.model.hash_bits) {
                (_, Sparse, _) => {}
                (Zlib | Miniz, Shallow, 15) => self.add_until(end, Zlib, Shallow, 15),
                (Zlib, Deep, 15) => self.add_until(end, Zlib, Deep, 15),
                (Zlib, Deepest, 15) => self.add_until(end, Zlib, Deepest, 15),
                (Zlib, Deepest, bits) => self.add_until(end, Zlib, Deepest, bits),
                (Zlib, Deep, bits) => self.add_until(end, Zlib, Deep, bits),
                (Libdeflate, depth, bits) => self.add_until(end, Libdeflate, depth, bits),
                (ZlibNg, depth, bits) => self.add_until(end, ZlibNg, depth, bits),
                (Chromium, depth, bits) => self.add_until(end, Chromium, depth, bits),
                (Go, depth, bits) => self.add_until(end, Go, depth, bits),
                (family, depth, bits) => self.add_until(end, family, depth, bits),
            },
        );
    }

    /// The longest match at `at` among the first `tries` places on its chain, if it is longer than
    /// `best`. Otherwise a literal.
    #[inline(always)]
    pub(super) fn search(
        &mut self,
        shape: Shape,
        at: usize,
        best: usize,
        mut tries: usize,
    ) -> Token {
        let (place, mut room, mut reach) = (at as Place, self.room(at), self.reach);
        if shape.family == Family::MinizFast {
            let left = MINIZ_PIECE - at % MINIZ_PIECE;
            (room, reach) = (if left < 4 { 0 } else { room.min(left) }, reach.min(WINDOW - left));
        }
        self.add_through(shape, at);
        let mut found = Token::LITERAL;
        if best >= room || tries == 0 {
            return found;
        }
        let behind = at.saturating_sub(self.floor);
        reach = reach.min(behind);
        // zlib and its forks let the first place on a chain be one byte farther than the rest.
        let first = usize::from(place.wrapping_sub(self.chains.rings().link(place)));
        if shape.family.is_zlib() && first == reach + 1 && first <= behind.min(WINDOW - 1) {
            reach = first;
        }
        let in_threes = shape.family == Family::Miniz;
        if in_threes {
            tries = tries.next_multiple_of(3);
        }
        let nice = self.model.nice.min(room);
        let search = Search { place, best, room, nice, reach: reach as u16, tries };
        self.walk(shape, search, in_threes, |token| found = token);
        // The quick walk does not count tries as miniz does. A place costs miniz three tries at
        // most, so it surely reached a match within a third of them. For a further one, walk again
        // in its way.
        if in_threes && matches!(shape.depth, Depth::Deep | Depth::Deepest) {
            let rings = self.chains.rings();
            if 3 * rings.steps(place, place.wrapping_sub(found.distance as Place)) > tries {
                found = Token::LITERAL;
                search.walk(shape.cpu, rings, true, |token| found = token);
            }
        }
        found
    }

    /// The matches at `at` that are longer than all nearer ones, among `tries` places in the whole
    /// window, nearest first. `at` must just have been searched.
    pub(super) fn frontier(&self, at: usize, tries: usize) -> Vec<Token> {
        let (room, reach) = (self.room(at), at.min(WINDOW - 1) as u16);
        let best = MIN_MATCH - 1;
        let search = Search { place: at as Place, best, room, nice: room, reach, tries };
        let mut matches = Vec::with_capacity(16);
        if best < room {
            with_cpu(
                #[inline(always)]
                |cpu| self.walk(self.shape(cpu), search, false, |token| matches.push(token)),
            );
        }
        matches
    }

    /// The distances along the chain of `at`, a position just searched, in the whole window.
    pub(super) fn distances(&self, at: usize) -> impl Iterator<Item = usize> {
        self.chains.rings().distances(at as Place, at.min(WINDOW - 1))
    }

    /// How many bytes at `at`, a position just searched, equal those `distance` before them.
    pub(super) fn match_length(&self, at: usize, distance: usize) -> usize {
        let (rings, room) = (self.chains.rings(), self.room(at));
        with_cpu(
            #[inline(always)]
            |cpu| rings.common_length(cpu, at as Place, (at - distance) as Place, room),
        )
    }

    #[inline(always)]
    fn walk(&self, shape: Shape, mut search: Search, in_threes: bool, mut keep: impl FnMut(Token)) {
        let (Shape { cpu, family, depth }, rings, place) =
            (shape, self.chains.rings(), search.place);
        if family == Family::Libdeflate && self.has_triples && search.best < MIN_MATCH {
            let triple = rings.link_on(true, place);
            let distance = place.wrapping_sub(triple);
            if distance <= search.reach && (rings.four(place, 0) ^ rings.four(triple, 0)) << 8 == 0
            {
                keep(Token { length: MIN_MATCH, distance: distance.into() });
            }
            if search.room == MIN_MATCH {
                return;
            }
            search.best = MIN_MATCH;
        }
        match depth {
            Depth::Sparse | Depth::Shallow => search.walk(cpu, rings, in_threes, keep),
            _ => {
                search.walk_two(cpu, rings, (family.hashed_bytes(), depth == Depth::Deepest), keep)
            }
        }
    }
}
