//! The compression level.

/// How hard to compress, from 0 to 12.
///
/// Level 0 stores, 1 to 9 take matches greedily or lazily, and 10 to 12 search for
/// the cheapest parse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Level(u8);

impl Level {
    /// A level above the public ones, for the packer's top effort. It takes twice as long as level
    /// 12, and saves about a thousandth.
    pub(crate) const UTMOST: Self = Self(13);
    /// Level 1: the fastest that compresses.
    pub const FASTEST: Self = Self(1);
    /// Level 6: a balance of time and size.
    pub const DEFAULT: Self = Self(6);
    /// Level 12: the smallest output.
    pub const BEST: Self = Self(12);

    /// The level with this number, or `None` above 12.
    pub const fn new(level: u8) -> Option<Self> {
        if level <= Self::BEST.0 { Some(Self(level)) } else { None }
    }

    /// The level's number.
    pub const fn get(self) -> u8 {
        self.0
    }
}

impl Default for Level {
    fn default() -> Self {
        Self::DEFAULT
    }
}
