//! The contexts of each [`Model`]: hashes of whatever may predict the next byte.

use super::Model;
use super::matches::{Matches, ROW};
use super::table::hash;

/// Contexts that are mixed. Each costs two cache misses a byte.
pub(super) const CONTEXTS: usize = 8;

/// The contexts of the next byte, and a small context that picks one set of the mixer's weights.
type Prediction = ([u32; CONTEXTS], u8);

/// What is remembered of the bytes so far.
pub(super) struct Contexts {
    recent: Recent,
    syntax: Syntax,
}

/// The state of the parser that each [`Model`] runs over the data.
enum Syntax {
    Text(Text),
    Numbers(Numbers),
    Records(Box<Records>),
}

impl Contexts {
    pub(super) fn new(model: Model) -> Self {
        let syntax = match model {
            Model::Text => Syntax::Text(Text::default()),
            Model::Numbers => Syntax::Numbers(Numbers::default()),
            Model::Records => Syntax::Records(Box::new(Records::new())),
        };
        Self { recent: Recent(0), syntax }
    }

    /// Takes in `byte`, the last of `data`.
    #[inline(always)]
    pub(super) fn update(&mut self, data: &[u8], byte: u8, matches: &Matches) -> Prediction {
        self.recent.0 = self.recent.0 << 8 | u64::from(byte);
        let (mut contexts, choice) = match &mut self.syntax {
            Syntax::Text(text) => text.update(byte, self.recent, matches),
            Syntax::Numbers(numbers) => numbers.update(byte, matches),
            Syntax::Records(records) => records.update(data, byte, self.recent, matches),
        };
        for (i, context) in contexts.iter_mut().enumerate() {
            *context = hash(*context, i as u32);
        }
        (contexts, choice)
    }
}

/// The last eight bytes, the latest lowest.
#[derive(Clone, Copy)]
struct Recent(u64);

impl Recent {
    /// The context of order `bytes`: a hash of that many of the last bytes.
    #[inline(always)]
    fn order(self, bytes: u32) -> u32 {
        let kept = self.0 & (u64::MAX >> (64 - 8 * bytes));
        hash(hash(0, (kept >> 32) as u32), kept as u32)
    }
}

/// Follows words, and lines of fields separated by commas or tabs. A field that grows long is taken
/// to be prose, and its contexts are replaced by plain ones of the last few bytes.
#[derive(Default)]
struct Text {
    word: u32,
    previous_word: u32,
    /// The kinds of the latest characters, with a run of one kind counted once.
    shape: u32,
    field: u32,
    field_len: u8,
    column: u32,
    quoted: bool,
    /// The line's first field, which usually names the row.
    row_name: u32,
}

impl Text {
    #[inline(always)]
    fn update(&mut self, byte: u8, recent: Recent, matches: &Matches) -> Prediction {
        let kind = match byte {
            b'a'..=b'z' | 128.. => b'a',
            b'A'..=b'Z' => b'A',
            b'0'..=b'9' => b'0',
            _ => byte,
        };
        let letter = kind.is_ascii_alphabetic();
        if letter {
            self.word = hash(self.word, byte.to_ascii_lowercase().into());
        } else if self.word != 0 {
            self.previous_word = std::mem::take(&mut self.word);
        }
        if kind != self.shape as u8 || kind == b'0' {
            self.shape = self.shape << 8 | u32::from(kind);
        }
        self.track_field(byte);

        let shape = hash(self.shape, self.column);
        let field = hash(self.field, self.column);
        let in_row = self.column != 0 && self.field_len <= 24;
        let row = matches.all[ROW];
        let above = hash(u32::from(row.expected) | (row.misses & 3) << 8, self.column);
        let contexts = [
            recent.order(1),
            recent.order(2),
            recent.order(4),
            if letter { self.word } else { shape },
            hash(if letter { self.word } else { byte.into() }, self.previous_word),
            if self.field_len <= 12 { field } else { recent.order(3) },
            if in_row { hash(field, self.row_name) } else { recent.order(6) },
            if row.position == 0 { shape } else { hash(above, self.shape & 0xffff) },
        ];
        (contexts, kind)
    }

    #[inline(always)]
    fn track_field(&mut self, byte: u8) {
        self.field = hash(self.field, byte.into());
        self.field_len = self.field_len.saturating_add(1);
        match byte {
            b'\n' => (self.field, self.field_len, self.column, self.quoted) = (0, 0, 0, false),
            b'"' => self.quoted = !self.quoted,
            b',' | b'\t' if !self.quoted => {
                if self.column == 0 {
                    self.row_name = self.field;
                }
                (self.field, self.field_len, self.column) = (0, 0, self.column.wrapping_add(1));
            }
            _ => {}
        }
    }
}

/// Reads varints.
#[derive(Default)]
struct Numbers {
    /// Hashes of the unfinished number, and of the three before it.
    numbers: [u32; 4],
    /// Bytes of the unfinished number, up to 3.
    len: u32,
    /// The magnitudes of the latest numbers, four bits each.
    sizes: u32,
}

impl Numbers {
    #[inline(always)]
    fn update(&mut self, byte: u8, matches: &Matches) -> Prediction {
        self.numbers[0] = hash(self.numbers[0], byte.into());
        if byte < 128 {
            self.numbers = [0, self.numbers[0], self.numbers[1], self.numbers[2]];
            let size = self.len * 4 + (8 - byte.leading_zeros()).div_ceil(2);
            self.sizes = self.sizes << 4 | size.min(15);
            self.len = 0;
        } else {
            self.len = (self.len + 1).min(3);
        }
        let [partial, first, second, third] = self.numbers;
        let one = hash(partial, first);
        let two = hash(one, second);
        let contexts = [
            partial,
            one,
            two,
            hash(two, third),
            hash(partial, second),
            hash(hash(partial, third), self.sizes & 15),
            hash(self.len, self.sizes & 0xffff),
            hash(self.len, u32::from(matches.longest().expected) << 8 | self.sizes & 0xff),
        ];
        (contexts, (self.len << 4 | self.sizes & 15) as u8)
    }
}

/// Follows binary records. Their length, the *stride*, is taken to be the gap at which byte values
/// most often recur.
struct Records {
    /// For each byte value, where it was last seen and how long before that.
    seen: [(usize, usize); 256],
    stride: usize,
    /// How many more votes the stride has had than other gaps. At 0, another gap can replace it.
    lead: u8,
}

/// The most lead that a stride can build up. A higher limit makes it steadier, and slower to follow
/// a change.
const MAX_LEAD: u8 = 32;

impl Records {
    fn new() -> Self {
        Self { seen: [(0, 0); 256], stride: 1, lead: 0 }
    }

    #[inline(always)]
    fn update(&mut self, data: &[u8], byte: u8, recent: Recent, matches: &Matches) -> Prediction {
        let (last, last_gap) = self.seen[usize::from(byte)];
        let gap = data.len() - last;
        self.seen[usize::from(byte)] = (data.len(), gap);
        if gap == last_gap && gap > 1 {
            if gap == self.stride {
                self.lead = (self.lead + 1).min(MAX_LEAD);
            } else if self.lead > 0 {
                self.lead -= 1;
            } else {
                self.stride = gap;
            }
        }
        let back = |distance| data.len().checked_sub(distance).map_or(0, |at| u32::from(data[at]));
        let (above, place) = (back(self.stride), (data.len() % self.stride) as u32);
        let repeats = back(self.stride + 1) == u32::from(byte);
        let contexts = [
            0,
            recent.order(1),
            recent.order(2),
            recent.order(4),
            recent.0 as u32 & 0x00ff_ff00,
            hash(place, above),
            hash(above << 8 | back(2 * self.stride), repeats.into()),
            hash(matches.longest().expected.into(), byte.into()),
        ];
        (contexts, place as u8)
    }
}
