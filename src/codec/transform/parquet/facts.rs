//! The sizes, offsets and statistics that follow from the pages, and *masking* them in metadata.
//!
//! Those numbers change with every version. So a header, an index or a footer is stored masked:
//! each field that equals one of the *guesses* for it is exchanged with a fixed code, and the
//! reverse. Masking twice gives the original back, and a field that no guess fits stays as it is.

use foldhash::HashMap;

use crate::codec::Parsed;
use crate::codec::parquet::thrift::{Path, Value};
use crate::codec::parquet::values::{Kind, Values};
use crate::codec::transform::recipe::put_string;
use crate::codec::varint;

/// Of the least and the greatest string, this many bytes are remembered.
const LONGEST_BOUND: usize = 64;

/// A value that may be the least or the greatest: a number to compare by, and its plain bytes.
type Bound = (i64, Vec<u8>);

/// What a page or a chunk holds.
#[derive(Clone, Default)]
pub(super) struct Tally {
    pub entries: u64,
    pub values: u64,
    pub rows: u64,
    /// The bytes of the values.
    pub bytes: u64,
    /// The least value and the greatest.
    pub bounds: Option<[Bound; 2]>,
}

impl Tally {
    fn add(&mut self, other: &Tally) {
        self.entries += other.entries;
        self.values += other.values;
        self.rows += other.rows;
        self.bytes += other.bytes;
        self.bounds = match (self.bounds.take(), other.bounds.clone()) {
            (Some([a, b]), Some([c, d])) => Some([a.min(c), b.max(d)]),
            (one, other) => one.or(other),
        };
    }

    fn nulls(&self) -> u64 {
        self.entries - self.values
    }

    fn bound(&self, which: usize) -> Guess<'_> {
        self.bounds.as_ref().map_or(Guess::None, |bounds| Guess::Bytes(&bounds[which].1))
    }

    /// For a count of the entries at one level.
    fn histogram(&self) -> Guess<'_> {
        Guess::of([0, self.entries, self.values, self.nulls(), self.rows, self.entries - self.rows])
    }

    /// For a field of Parquet's `Statistics`.
    fn statistic(&self, id: u32) -> Guess<'_> {
        match id {
            2 | 6 => self.bound(0),
            1 | 5 => self.bound(1),
            3 => Guess::of([self.nulls()]),
            _ => Guess::None,
        }
    }
}

/// The least and the greatest value of some `cells`. A float that is not a number does not count.
pub(super) fn bounds(values: &Values, cells: &[u64]) -> Option<[Bound; 2]> {
    let cells = cells.iter().copied();
    if values.kind.is_string() {
        let mut starts =
            cells.map(|it| values.string(it)).map(|it| &it[..it.len().min(LONGEST_BOUND)]);
        let first = starts.next()?;
        let found =
            starts.fold([first; 2], |[least, most], start| [least.min(start), most.max(start)]);
        return Some(found.map(|start| (0, start.to_vec())));
    }
    // Flipping all but the sign of a negative float makes its bits sort as integers do.
    let flip =
        |bits: i64, unused: u32| bits ^ ((bits >> 63) as u64 >> 1 >> unused << unused) as i64;
    let (unused, infinity) = match values.kind {
        Kind::Float => (32, i64::from(f32::INFINITY.to_bits()) << 32),
        _ => (0, f64::INFINITY.to_bits() as i64),
    };
    let widen = |[least, most]: [i64; 2], key: i64| [least.min(key), most.max(key)];
    let keys = if values.kind.is_float() {
        let bits = cells.map(|cell| (cell << unused) as i64);
        let numbers = bits.filter(|bits| bits & i64::MAX <= infinity);
        numbers.map(|bits| flip(bits, unused)).fold([i64::MAX, i64::MIN], widen)
    } else {
        cells.map(|cell| cell as i64).fold([i64::MAX, i64::MIN], widen)
    };
    (keys[0] <= keys[1]).then(|| {
        keys.map(|key| {
            let cell = if values.kind.is_float() {
                flip(key, unused) as u64 >> unused
            } else {
                key as u64
            };
            let mut bytes = Vec::new();
            values.put_plain(&[cell], &mut bytes);
            (key, bytes)
        })
    })
}

/// What is known of a page once it is built.
#[derive(Default)]
pub(super) struct PageFacts {
    pub is_dictionary: bool,
    pub max_levels: [u8; 2],
    pub tally: Tally,
    /// Its bytes in the file, and before compression. Both include the header.
    pub sizes: [u64; 2],
}

/// Masks or unmasks the header of a page that holds `tally`. `body` is what follows the header,
/// `plain_len` its length before compression, and `levels` the lengths of those outside the text.
pub(super) fn mask_header(
    header: Value<'_>,
    tally: &Tally,
    (body, plain_len): (&[u8], usize),
    levels: [usize; 2],
) -> Parsed<Vec<u8>> {
    mask(header, &|path| match *path {
        [2] => Guess::of([plain_len as u64]),
        [3] => Guess::of([body.len() as u64]),
        [4] => Guess::of([crc32fast::hash(body) as i32 as u64]),
        [5 | 7 | 8, 1] => Guess::of([tally.entries]),
        [8, 2] => Guess::of([tally.nulls()]),
        [8, 3] => Guess::of([tally.rows]),
        [8, 5] => Guess::of([levels[1] as u64]),
        [8, 6] => Guess::of([levels[0] as u64]),
        [5, 5, id] | [8, 8, id] => tally.statistic(id),
        _ => Guess::None,
    })
}

/// The structures other than page headers that are masked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Structure {
    ColumnIndex,
    OffsetIndex,
    BloomHeader,
    /// Parquet's `ColumnChunk` and `ColumnMetaData`, one of which some writers put after a chunk.
    Chunk,
    ChunkMetadata,
    Footer,
}

impl Structure {
    /// In the order of their numbers.
    pub(super) const ALL: [Structure; 6] = [
        Structure::ColumnIndex,
        Structure::OffsetIndex,
        Structure::BloomHeader,
        Structure::Chunk,
        Structure::ChunkMetadata,
        Structure::Footer,
    ];
}

/// The numbers of a chunk's row group and of its column.
pub(super) type ChunkId = [u32; 2];

/// What a chunk or a row group takes in the file.
#[derive(Default)]
struct Extent {
    start: u64,
    sizes: [u64; 2],
}

#[derive(Default)]
struct ChunkFacts {
    extent: Extent,
    tally: Tally,
    max_levels: [u8; 2],
    dictionary_len: u64,
    /// The offset, the size, the first row and the tally of each data page.
    pages: Vec<([u64; 3], Tally)>,
    /// The offset and the length of each of the first three [`Structure`]s.
    indexes: [[u64; 2]; 3],
}

/// What is known of the file so far.
#[derive(Default)]
pub(super) struct Facts {
    chunks: HashMap<ChunkId, ChunkFacts>,
    /// With the rows of each group.
    groups: HashMap<u32, (Extent, u64)>,
    rows: u64,
}

impl Facts {
    /// Notes a page that is at offset `at`.
    pub(super) fn add_page(&mut self, id: ChunkId, at: u64, page: PageFacts) {
        let extent = || Extent { start: at, sizes: [0; 2] };
        let new =
            || ChunkFacts { extent: extent(), max_levels: page.max_levels, ..Default::default() };
        let chunk = self.chunks.entry(id).or_insert_with(new);
        let (group, rows) = self.groups.entry(id[0]).or_insert((extent(), 0));
        for extent in [&mut chunk.extent, group] {
            extent.sizes = [0, 1].map(|which| extent.sizes[which] + page.sizes[which]);
        }
        if page.is_dictionary {
            chunk.dictionary_len = page.tally.entries;
            return;
        }
        let place = [at, page.sizes[0], chunk.tally.rows];
        chunk.tally.add(&page.tally);
        chunk.pages.push((place, page.tally));
        self.rows += chunk.tally.rows.saturating_sub(*rows);
        *rows = chunk.tally.rows.max(*rows);
    }

    /// Notes a structure that has `len` bytes at offset `at`.
    pub(super) fn add_structure(&mut self, (kind, id): (Structure, ChunkId), at: u64, len: usize) {
        let place = self.chunks.get_mut(&id).and_then(|it| it.indexes.get_mut(kind as usize));
        place.into_iter().for_each(|place| *place = [at, len as u64]);
    }

    /// Masks or unmasks a structure.
    pub(super) fn mask(
        &self,
        (kind, id): (Structure, ChunkId),
        value: Value<'_>,
    ) -> Parsed<Vec<u8>> {
        let chunk = self.chunks.get(&id);
        mask(value, &|path| {
            let guess = match kind {
                Structure::ColumnIndex => chunk.and_then(|chunk| chunk.in_column_index(path)),
                Structure::OffsetIndex => chunk.and_then(|chunk| chunk.in_offset_index(path)),
                Structure::BloomHeader => None,
                Structure::Chunk => chunk.map(|chunk| chunk.in_chunk(path)),
                Structure::ChunkMetadata => chunk.map(|chunk| chunk.in_metadata(path)),
                Structure::Footer => self.in_footer(path),
            };
            guess.unwrap_or(Guess::None)
        })
    }

    fn in_footer(&self, path: Path<'_>) -> Option<Guess<'_>> {
        Some(match *path {
            [3] => Guess::of([self.rows]),
            [4, group, 1, column, ref rest @ ..] => {
                self.chunks.get(&[group, column])?.in_chunk(rest)
            }
            [4, group, id] => match (id, self.groups.get(&group)?) {
                (2 | 6, (extent, _)) => Guess::of(extent.sizes),
                (3, (_, rows)) => Guess::of([*rows]),
                (5, (extent, _)) => Guess::of([extent.start]),
                _ => Guess::None,
            },
            _ => Guess::None,
        })
    }
}

impl ChunkFacts {
    /// For the offset of the chunk, of its first data page, or of what follows it.
    fn offsets(&self) -> Guess<'_> {
        let Extent { start, sizes } = self.extent;
        Guess::of([0, start, self.pages.first().map_or(start, |page| page.0[0]), start + sizes[0]])
    }

    fn in_chunk(&self, path: Path<'_>) -> Guess<'_> {
        match *path {
            [2] => self.offsets(),
            [3, ref rest @ ..] => self.in_metadata(rest),
            [id @ (4 | 5)] => Guess::of([self.indexes[1][id as usize - 4]]),
            [id @ (6 | 7)] => Guess::of([self.indexes[0][id as usize - 6]]),
            _ => Guess::None,
        }
    }

    fn in_metadata(&self, path: Path<'_>) -> Guess<'_> {
        match *path {
            [5] => Guess::of([self.tally.entries]),
            [6 | 7] => Guess::of(self.extent.sizes),
            [9 | 11] => self.offsets(),
            [12, 4] => Guess::of([self.dictionary_len]),
            [12, id] => self.tally.statistic(id),
            [13, _, 3] => Guess::of([1, self.pages.len() as u64]),
            [14] => Guess::of([self.indexes[2][0]]),
            [16, 1] => Guess::of([self.tally.bytes]),
            [16, 2 | 3, _] => self.tally.histogram(),
            _ => Guess::None,
        }
    }

    fn in_column_index(&self, path: Path<'_>) -> Option<Guess<'_>> {
        let tally = |page: u32| self.pages.get(page as usize).map(|(_, tally)| tally);
        match *path {
            [id @ (2 | 3), page] => Some(tally(page)?.bound(id as usize - 2)),
            [5, page] => Some(Guess::of([tally(page)?.nulls()])),
            // Each page has a count for each level.
            [id @ (6 | 7), place] => {
                Some(tally(place / (u32::from(self.max_levels[id as usize - 6]) + 1))?.histogram())
            }
            _ => None,
        }
    }

    fn in_offset_index(&self, path: Path<'_>) -> Option<Guess<'_>> {
        Some(Guess::of([match *path {
            [1, page, id @ 1..=3] => self.pages.get(page as usize)?.0[id as usize - 1],
            [2, page] => self.pages.get(page as usize)?.1.bytes,
            _ => return None,
        }]))
    }
}

/// What a field may hold.
enum Guess<'g> {
    None,
    /// The codes for these are -1, -2 and so on.
    Integers(Vec<u64>),
    /// The code for this is the empty string.
    Bytes(&'g [u8]),
}

impl Guess<'_> {
    fn of<const N: usize>(integers: [u64; N]) -> Self {
        Guess::Integers(integers.to_vec())
    }
}

fn mask<'g>(value: Value<'_>, guess: &dyn Fn(Path<'_>) -> Guess<'g>) -> Parsed<Vec<u8>> {
    value.rewrite(&mut |path, field| {
        let mut out = Vec::new();
        match guess(path) {
            Guess::None => return None,
            Guess::Integers(guesses) => {
                let real = field.integer()? as u64;
                let other = match guesses.iter().position(|&guess| guess == real) {
                    Some(place) => !(place as u64),
                    None => *guesses.get(usize::try_from(!real).ok()?)?,
                };
                varint::put(&mut out, varint::step(0, other));
            }
            Guess::Bytes(guess) => match field.binary()? {
                real if real == guess => put_string(&mut out, b""),
                b"" => put_string(&mut out, guess),
                _ => return None,
            },
        }
        Some(out)
    })
}
