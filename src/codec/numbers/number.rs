//! Finds decimal numbers in text, and writes them back as they were spelt.

use std::ops::Range;

/// The most digits in one number. Any more start another.
pub(super) const MAX_DIGITS: u8 = 18;

const POWERS: [i64; MAX_DIGITS as usize + 1] = {
    let (mut powers, mut at) = ([1; MAX_DIGITS as usize + 1], 1);
    while at < powers.len() {
        powers[at] = powers[at - 1] * 10;
        at += 1;
    }
    powers
};

/// Every number is smaller than this, either side of zero.
pub(super) const LIMIT: i64 = POWERS[MAX_DIGITS as usize];

/// A number and its spelling.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Number {
    /// Its digits without the point: 1.50 has 150.
    pub value: i64,
    pub decimals: u8,
    /// If the number has leading zeros, as `007` does, the number of digits before its point.
    /// Otherwise 0.
    pub width: u8,
}

impl Number {
    /// The first number in `text` at or after `from`, and its place.
    #[inline(always)]
    pub(super) fn find(text: &[u8], from: usize) -> Option<(Range<usize>, Number)> {
        let before = |at: usize, back: usize| text.get(at.wrapping_sub(back)).copied().unwrap_or(0);
        let digit =
            |at: usize| text.get(at).map(|byte| byte.wrapping_sub(b'0')).filter(|&it| it < 10);
        let mut start = from;
        loop {
            start += text.get(start..)?.iter().position(u8::is_ascii_digit)?;
            // Digits after a letter belong to a name, except for the hour in a timestamp.
            let last = before(start, 1);
            if !last.is_ascii_alphabetic() || (last == b'T' && before(start, 2).is_ascii_digit()) {
                break;
            }
            start += text[start..].iter().position(|byte| !byte.is_ascii_digit())?;
        }
        let (mut end, mut number) = (start, Number::default());
        let mut take_digits = |end: &mut usize, limit: usize| {
            while let Some(digit) = digit(*end).filter(|_| *end < limit) {
                number.value = number.value * 10 + i64::from(digit);
                *end += 1;
            }
        };
        let limit = start + usize::from(MAX_DIGITS);
        take_digits(&mut end, limit);
        let point = end;
        if text.get(point) == Some(&b'.') && point < limit && digit(point + 1).is_some() {
            end += 1;
            take_digits(&mut end, limit + 1);
            number.decimals = (end - point - 1) as u8;
        }
        if text[start] == b'0' && point - start > 1 {
            number.width = (point - start) as u8;
        }
        let is_sign = before(start, 1) == b'-' && !before(start, 2).is_ascii_alphanumeric();
        if is_sign && start > from && number.value != 0 {
            (start, number.value) = (start - 1, -number.value);
        }
        Some((start..end, number))
    }

    /// Its value with another number of decimals, cut towards zero and held within the limit.
    #[inline(always)]
    pub(super) fn with_decimals(self, decimals: u8) -> i64 {
        if decimals == self.decimals {
            return self.value;
        }
        let power = POWERS[usize::from(decimals.abs_diff(self.decimals))];
        match decimals > self.decimals {
            true => self.value.saturating_mul(power).clamp(-LIMIT, LIMIT),
            false => self.value / power,
        }
    }

    #[inline(always)]
    pub(super) fn write(self, out: &mut Vec<u8>) {
        /// A sign, a point, and the most digits that a damaged delta can ask for.
        const LONGEST: usize = 40;
        let (mut text, mut at, mut rest) = ([0; 2 * LONGEST], LONGEST, self.value.unsigned_abs());
        let mut put = |byte: u8| {
            at -= 1;
            text[at] = byte;
        };
        if self.decimals > 0 {
            for _ in 0..self.decimals {
                put(b'0' + (rest % 10) as u8);
                rest /= 10;
            }
            put(b'.');
        }
        let mut width = self.width.max(1);
        while rest > 0 || width > 0 {
            put(b'0' + (rest % 10) as u8);
            (rest, width) = (rest / 10, width.saturating_sub(1));
        }
        if self.value < 0 {
            put(b'-');
        }
        // Copy a fixed length and cut off the excess, which is quicker than a call of `memcpy`.
        let end = out.len() + LONGEST - at;
        out.extend_from_slice(&text[at..at + LONGEST]);
        out.truncate(end);
    }

    /// The digits before its point.
    pub(super) fn whole_digits(self) -> u8 {
        let whole = self.with_decimals(0).unsigned_abs();
        self.width.max(whole.checked_ilog10().unwrap_or(0) as u8 + 1)
    }
}
