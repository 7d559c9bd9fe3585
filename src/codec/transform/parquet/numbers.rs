//! Writes integers and floats as small integers wherever they can be.
//!
//! Most floats in tables are decimals, such as 12.34. One is written as its digits, 1234, and the
//! power of ten is stated only where it changes. A float that arithmetic has left one bit beside a
//! decimal is that decimal with a *nudge*.
//!
//! ```text
//! numbers = PLAIN, the values | mode, divisor, tokens
//! token   = [POWER, power], [NUDGE_UP | NUDGE_DOWN], FIRST + code | VERBATIM, 8 bytes
//! ```

use super::tokens::{self, REPEAT};
use crate::codec::parquet::hybrid::width_of;
use crate::codec::parquet::values::{Kind, Values};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};

/// The modes. In all but the first, a code is an integer as it is, as a step from 0, or as a step
/// from the last one.
const PLAIN: u8 = 0;
const NATURAL: u8 = 1;
const SIGNED: u8 = 2;
const STEPS: u8 = 3;

const VERBATIM: u8 = 1;
const POWER: u8 = 2;
const NUDGE_UP: u8 = 3;
const NUDGE_DOWN: u8 = 4;
const FIRST: u64 = 5;

const POWERS: [f64; 16] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
/// The power falls only if none of this many values needs it. Waiting longer would save changes,
/// and let an edit alter more tokens.
const LOOK_AHEAD: usize = 16;
/// Steps are used if they save this many bits of a value on average. They must win clearly, since
/// a changed value alters two of them.
const STEP_GAIN: u64 = 3;
/// A column of floats is plain unless half of about this many, from all over it, are decimals.
const SAMPLE: usize = 256;

/// A value as an integer, or its cell if `mark` is [`VERBATIM`].
#[derive(Clone, Copy, PartialEq)]
struct Token {
    number: u64,
    power: u8,
    /// 0, a nudge or [`VERBATIM`].
    mark: u8,
}

impl Token {
    fn verbatim(cell: u64) -> Token {
        Token { number: cell, power: 0, mark: VERBATIM }
    }
}

pub(super) fn put(values: &Values, out: &mut Vec<u8>) {
    let (kind, cells) = (values.kind, &values.cells[..]);
    let divisor = if kind.is_float() { 1 } else { common_divisor(cells) };
    let integer = |&cell: &u64| {
        let number = if divisor == 1 { cell } else { (cell as i64 / divisor as i64) as u64 };
        Token { number, power: 0, mark: 0 }
    };
    let tokens = if kind.is_float() {
        decimals(kind, cells)
    } else {
        Some(cells.iter().map(integer).collect())
    };
    let start = out.len();
    if let Some(mut tokens) = tokens {
        out.push(encode(&mut tokens));
        varint::put(out, divisor);
        put_tokens(&tokens, cells, out);
    }
    let is_longer = kind.width().is_some_and(|width| out.len() - start > width * cells.len());
    if out.len() == start || is_longer {
        out.truncate(start);
        out.push(PLAIN);
        values.put_plain(cells, out);
    }
}

/// The greatest integer under 2^63 that divides all, such as 1,000 for whole seconds in
/// milliseconds. It is 1 if there is none.
fn common_divisor(cells: &[u64]) -> u64 {
    let mut divisor = 0;
    for &cell in cells {
        let mut other = (cell as i64).unsigned_abs();
        while divisor != 0 && !other.is_multiple_of(divisor) {
            (other, divisor) = (divisor, other % divisor);
        }
        match if divisor == 0 { other } else { divisor } {
            1 => return 1,
            found => divisor = found,
        }
    }
    if (1..1 << 63).contains(&divisor) { divisor } else { 1 }
}

/// The cell of a float with these `digits`, that many of which follow the point.
#[inline]
fn float(kind: Kind, digits: i64, power: u8) -> u64 {
    let real = digits as f64 / POWERS[usize::from(power & 15)];
    if kind == Kind::Float { (real as f32).to_bits().into() } else { real.to_bits() }
}

/// More digits than this would take about as much room as the float.
fn most_digits(kind: Kind) -> i64 {
    if kind == Kind::Float { 1 << 20 } else { 1 << 42 }
}

/// A float as the decimal with the least power.
fn decimal(kind: Kind, cell: u64) -> Option<Token> {
    let real =
        if kind == Kind::Float { f32::from_bits(cell as u32).into() } else { f64::from_bits(cell) };
    let scaled = (0..).zip(POWERS).map(|(power, scale)| (power, real * scale));
    scaled.take_while(|(_, it)| it.abs() < most_digits(kind) as f64).find_map(|(power, scaled)| {
        let digits = (scaled + 0.5f64.copysign(scaled)) as i64;
        let mark = match cell.wrapping_sub(float(kind, digits, power)) as i64 {
            0 => 0,
            1 => NUDGE_UP,
            -1 => NUDGE_DOWN,
            _ => return None,
        };
        Some(Token { number: digits as u64, power, mark })
    })
}

/// The tokens for floats, with the power that each is written at, unless few are decimals.
fn decimals(kind: Kind, cells: &[u64]) -> Option<Vec<Token>> {
    let sample = cells.iter().step_by(cells.len() / SAMPLE + 1);
    if 2 * sample.clone().filter_map(|&cell| decimal(kind, cell)).count() < sample.len() {
        return None;
    }
    let (mut tokens, mut power) = (Vec::with_capacity(cells.len()), 0);
    for run in cells.chunk_by(u64::eq) {
        let token = decimal(kind, run[0]).unwrap_or(Token::verbatim(run[0]));
        tokens.resize(tokens.len() + run.len(), token);
    }
    for at in 0..tokens.len() {
        let Token { number, power: own, mark } = tokens[at];
        if mark != VERBATIM && number != 0 {
            let ahead = || tokens[at..].iter().take(LOOK_AHEAD).map(|token| token.power);
            if own > power || ahead().all(|it| it < power) {
                power = if own > power { own } else { ahead().max().unwrap_or(own) };
            }
            let digits = (number as i64).checked_mul(10i64.pow((power - own).into()));
            match digits.filter(|digits| digits.unsigned_abs() < most_digits(kind) as u64) {
                Some(digits) => tokens[at].number = digits as u64,
                None => power = own,
            }
        }
        tokens[at].power = power;
    }
    Some(tokens)
}

/// Chooses a mode, and turns the integer of each token into its code.
fn encode(tokens: &mut [Token]) -> u8 {
    let (mut last, mut count, mut negative, mut whole, mut steps) = (0, 0, 0, 0, 0);
    for &Token { number, .. } in tokens.iter().filter(|token| token.mark != VERBATIM) {
        // A repeated value costs nothing in any mode.
        if number != last {
            count += 1;
            negative += number >> 63;
            whole += u64::from(width_of((number as i64).unsigned_abs()));
            steps += u64::from(width_of(varint::step(last, number)));
            last = number;
        }
    }
    let mode = match () {
        () if steps + STEP_GAIN * count < whole => STEPS,
        () if 64 * negative > count => SIGNED,
        () => NATURAL,
    };
    last = 0;
    for token in tokens.iter_mut().filter(|token| token.mark != VERBATIM) {
        let code = match mode {
            NATURAL => Some(token.number).filter(|number| number >> 63 == 0),
            _ => Some(varint::step(if mode == STEPS { last } else { 0 }, token.number)),
        };
        match code.and_then(|code| code.checked_add(FIRST)) {
            Some(code) => last = std::mem::replace(&mut token.number, code),
            None => token.mark = VERBATIM,
        }
    }
    mode
}

fn put_tokens(tokens: &[Token], cells: &[u64], out: &mut Vec<u8>) {
    let complete = |(token, &cell): (&Token, &u64)| match token.mark {
        VERBATIM => Token::verbatim(cell),
        _ => *token,
    };
    let (tokens, mut power) = (Vec::from_iter(tokens.iter().zip(cells).map(complete)), 0);
    tokens::put(&tokens, Token::eq, out, |token, out| {
        if token.mark == VERBATIM {
            out.push(VERBATIM);
            return out.extend_from_slice(&token.number.to_le_bytes());
        }
        if std::mem::replace(&mut power, token.power) != power {
            out.extend([POWER, power]);
        }
        out.extend((token.mark != 0).then_some(token.mark));
        varint::put(out, token.number);
    });
}

pub(super) fn take(input: &mut Cursor<'_>, len: usize, values: &mut Values) -> Parsed<()> {
    let (mode, kind) = (input.up_to(STEPS.into())? as u8, values.kind);
    if mode == PLAIN {
        return values.take_plain(input, len);
    }
    let divisor = input.number()?;
    let cells = match kind.is_float() {
        true => take_tokens(input, len, mode, |integer, power| float(kind, integer as i64, power)),
        false => take_tokens(input, len, mode, |integer, _| integer.wrapping_mul(divisor)),
    };
    cells.map(|cells| values.cells = cells)
}

/// `cell` makes a cell of an integer and a power.
fn take_tokens(
    input: &mut Cursor<'_>,
    len: usize,
    mode: u8,
    cell: impl Fn(u64, u8) -> u64,
) -> Parsed<Vec<u64>> {
    let (mut cells, mut integer, mut power) = (Vec::with_capacity(len), 0u64, 0);
    // The step and the nudge of the last token, if to repeat it gives a new value.
    let (mut stride, mut nudge) = (None::<(u64, u64)>, 0);
    while cells.len() < len {
        let token = input.wide()?;
        if let Some(code) = token.checked_sub(FIRST) {
            let step = varint::take_step(0, code);
            integer = match mode {
                NATURAL => code,
                SIGNED => step,
                _ => integer.wrapping_add(step),
            };
            cells.push(cell(integer, power).wrapping_add(nudge));
            (stride, nudge) = ((mode == STEPS && step != 0).then_some((step, nudge)), 0);
            continue;
        }
        require(nudge == 0, "a nudge is not followed by a number")?;
        match token as u8 {
            REPEAT => {
                let count = tokens::take_count(input, cells.len(), len)?;
                match stride {
                    None => cells.resize(cells.len() + count, cells[cells.len() - 1]),
                    Some((step, nudge)) => cells.extend((0..count).map(|_| {
                        integer = integer.wrapping_add(step);
                        cell(integer, power).wrapping_add(nudge)
                    })),
                }
            }
            VERBATIM => {
                let bytes = input.take(8)?.try_into().map_err(|_| Error::Truncated)?;
                cells.push(u64::from_le_bytes(bytes));
                stride = None;
            }
            POWER => power = input.up_to(POWERS.len() - 1)? as u8,
            NUDGE_UP => nudge = 1,
            _ => nudge = u64::MAX,
        }
    }
    Ok(cells)
}
