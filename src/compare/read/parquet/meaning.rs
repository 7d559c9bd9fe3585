//! What the stored values of a column mean, such as dates or decimals, and how each is spelled.
//!
//! Different values are never spelled alike, so nothing is rounded.

use std::borrow::Cow;

use jiff::civil::date;

use crate::codec::parquet::thrift::Value;
use crate::codec::parquet::values::{Kind, Values};
use crate::compare::read::table::describe_bytes;
use crate::compare::read::{Budget, Read};

/// The widest decimal that is spelled as one. It has 76 digits.
const DECIMAL_BYTES: usize = 32;
const MAX_SCALE: usize = 100;

const NANOSECONDS_PER_DAY: i128 = 86_400_000_000_000;
/// The Julian day of 1 January 1970.
const EPOCH: i128 = 2_440_588;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Meaning {
    /// What the physical type says, and no more.
    Physical,
    Unsigned,
    /// With this many digits after the point.
    Decimal(usize),
    Date,
    /// A time of day, or with `has_date` a point in time. The unit is 10 to the power `-digits`
    /// seconds.
    Time {
        has_date: bool,
        digits: u32,
        is_utc: bool,
    },
    /// The timestamp of Hive and Spark: nanoseconds, and a Julian day.
    Int96,
    Uuid,
    Half,
}

/// A value as the user sees it.
pub(crate) enum Spelled<'v> {
    /// A number or a boolean, in JSON.
    Plain(String),
    Text(Cow<'v, str>),
    /// Bytes that are not UTF-8.
    Bytes(Cow<'v, [u8]>),
}

impl Spelled<'_> {
    pub(super) fn put_json(self, out: &mut String, budget: &mut Budget) -> Read<()> {
        match self {
            Spelled::Plain(json) => out.push_str(&json),
            Spelled::Text(text) => out.push_str(&serde_json::Value::from(text).to_string()),
            Spelled::Bytes(bytes) => {
                // A blob takes time to hash, though little of it is kept.
                budget.count(0, bytes.len())?;
                out.push_str(&describe_bytes("blob", &bytes));
            }
        }
        Ok(())
    }
}

/// The id and the details of an element's logical type.
fn logical(element: Value<'_>) -> Option<(u32, Value<'_>)> {
    element.field(10)?.fields().next()
}

impl Meaning {
    /// Older writers give only a *converted* type, and newer ones a logical type too.
    pub(super) fn of(element: Value<'_>, kind: Kind) -> Meaning {
        let is_integer = matches!(kind, Kind::Int32 | Kind::Int64);
        let time = |has_date, digits, is_utc| Meaning::Time { has_date, digits, is_utc };
        let decimal = |scale: Option<usize>| match scale.unwrap_or(0) {
            scale if scale <= MAX_SCALE && !kind.is_float() && kind != Kind::Boolean => {
                Meaning::Decimal(scale)
            }
            _ => Meaning::Physical,
        };
        match (logical(element), element.count(6)) {
            _ if element.count(1) == Some(3) => Meaning::Int96,
            (Some((5, details)), _) => decimal(details.count(1)),
            (None, Some(5)) => decimal(element.count(7)),
            (Some((14, _)), _) if kind == Kind::Long(16) => Meaning::Uuid,
            (Some((15, _)), _) if kind == Kind::Short(2) => Meaning::Half,
            _ if !is_integer => Meaning::Physical,
            (Some((6, _)), _) | (None, Some(6)) => Meaning::Date,
            (Some((id @ (7 | 8), details)), _) => {
                let is_utc = details.field(1).and_then(Value::flag) == Some(true);
                match details.field(2).and_then(|unit| unit.fields().next()) {
                    Some((unit @ 1..=3, _)) => time(id == 8, 3 * unit, is_utc),
                    _ => Meaning::Physical,
                }
            }
            (None, Some(old @ 7..=10)) => time(old >= 9, if old % 2 == 1 { 3 } else { 6 }, true),
            (Some((10, details)), _) if details.field(2).and_then(Value::flag) == Some(false) => {
                Meaning::Unsigned
            }
            (None, Some(11..=14)) => Meaning::Unsigned,
            _ => Meaning::Physical,
        }
    }

    /// The type in words. Two spellings of one type get the same words.
    pub(super) fn describe(self, element: Value<'_>, kind: Kind) -> String {
        let (logical, converted) = (logical(element), element.count(6));
        let bits = match (logical, converted) {
            (Some((10, details)), _) => {
                details.field(1).map_or(0, |it| it.bytes.first().map_or(0, |&it| it.into()))
            }
            (None, Some(old @ 11..=18)) => 8 << ((old - 11) % 4),
            _ => 8 * kind.width().unwrap_or(0),
        };
        let physical = match kind {
            Kind::Boolean => "boolean".to_owned(),
            Kind::Int32 | Kind::Int64 => format!("int{bits}"),
            Kind::Float | Kind::Double => format!("float{bits}"),
            Kind::String => "binary".to_owned(),
            Kind::Short(len) | Kind::Long(len) => format!("binary({len})"),
        };
        match self {
            Meaning::Physical => match (logical, converted) {
                (Some((1, _)), _) | (None, Some(0)) => "string".to_owned(),
                (Some((4, _)), _) | (None, Some(4)) => "enum".to_owned(),
                (Some((12, _)), _) | (None, Some(19)) => "JSON".to_owned(),
                (Some((11, _)), _) => "null".to_owned(),
                (Some((10, _)), _) | (None, None | Some(15..=18)) => physical,
                (Some((id, details)), _) => {
                    format!("{physical} of type {id} {}", describe_bytes("details", details.bytes))
                }
                (None, Some(old)) => format!("{physical} of converted type {old}"),
            },
            Meaning::Unsigned => format!("u{physical}"),
            Meaning::Decimal(scale) => {
                let digits = logical.map_or(element.count(8), |(_, details)| details.count(2));
                format!("decimal({}, {scale})", digits.unwrap_or(0))
            }
            Meaning::Date => "date".to_owned(),
            Meaning::Time { has_date, digits, is_utc } => {
                let (name, zone) = (
                    if has_date { "timestamp" } else { "time" },
                    if is_utc { " in UTC" } else { "" },
                );
                format!("{name}({digits}){zone}")
            }
            Meaning::Int96 => "timestamp(9)".to_owned(),
            Meaning::Uuid => "uuid".to_owned(),
            Meaning::Half => "float16".to_owned(),
        }
    }

    pub(super) fn spell(self, values: &Values, cell: u64) -> Spelled<'_> {
        let (kind, integer) = (values.kind, cell as i64);
        let bytes = || match kind {
            Kind::String | Kind::Long(_) => Cow::Borrowed(values.string(cell)),
            _ => cell.to_be_bytes()[8 - kind.width().unwrap_or(8)..].to_vec().into(),
        };
        let text = |text: String| Spelled::Text(text.into());
        match (self, kind) {
            (Meaning::Unsigned, Kind::Int32) => Spelled::Plain((cell as u32).to_string()),
            (Meaning::Unsigned, _) => Spelled::Plain(cell.to_string()),
            (Meaning::Decimal(scale), _) => match bytes() {
                bytes if bytes.len() > DECIMAL_BYTES => Spelled::Bytes(bytes),
                bytes => Spelled::Plain(decimal(bytes.into_owned(), scale)),
            },
            (Meaning::Date, _) => text(day(integer.into())),
            (Meaning::Time { has_date, digits, is_utc }, _) => {
                let nanoseconds = i128::from(integer) * 10i128.pow(9 - digits);
                let time = if has_date { timestamp(nanoseconds) } else { clock(nanoseconds) };
                text(time + if is_utc { "Z" } else { "" })
            }
            (Meaning::Int96, _) => {
                let number =
                    |bytes: &[u8]| bytes.iter().rfold(0, |all, &it| all << 8 | u64::from(it));
                let (time, day) = values.string(cell).split_at(8);
                let days = i128::from(number(day) as i32) - EPOCH;
                text(timestamp(days * NANOSECONDS_PER_DAY + i128::from(number(time) as i64)))
            }
            (Meaning::Uuid, _) => {
                let hex: String = bytes().iter().map(|byte| format!("{byte:02x}")).collect();
                text([0..8, 8..12, 12..16, 16..20, 20..32].map(|part| &hex[part]).join("-"))
            }
            (Meaning::Half, _) => float(half((cell as u16).swap_bytes())),
            (_, Kind::Boolean) => Spelled::Plain((cell == 1).to_string()),
            (_, Kind::Int32 | Kind::Int64) => Spelled::Plain(integer.to_string()),
            (_, Kind::Float) => float(f32::from_bits(cell as u32)),
            (_, Kind::Double) => float(f64::from_bits(cell)),
            (_, Kind::Short(_)) => String::from_utf8(bytes().into_owned())
                .map_or_else(|error| Spelled::Bytes(error.into_bytes().into()), text),
            _ => str::from_utf8(values.string(cell))
                .map_or_else(|_| Spelled::Bytes(bytes()), |text| Spelled::Text(text.into())),
        }
    }
}

/// JSON has no numbers for infinity and for "not a number", so those are text.
fn float<T: Into<f64> + std::fmt::Debug + Copy>(number: T) -> Spelled<'static> {
    let text = format!("{number:?}");
    if number.into().is_finite() { Spelled::Plain(text) } else { Spelled::Text(text.into()) }
}

fn half(bits: u16) -> f32 {
    let (exponent, fraction) = (bits >> 10 & 31, f32::from(bits & 1023));
    let size = match exponent {
        0 => fraction * 2.0,
        31 if fraction == 0.0 => f32::INFINITY,
        31 => f32::NAN,
        _ => (1024.0 + fraction) * (1u32 << exponent) as f32,
    };
    size / (1 << 25) as f32 * if bits >> 15 == 1 { -1.0 } else { 1.0 }
}

/// Spells a big-endian integer in two's complement, with `scale` of its digits after the point.
fn decimal(mut bytes: Vec<u8>, scale: usize) -> String {
    let is_negative = bytes.first().is_some_and(|&first| first >= 0x80);
    let mut carry = true;
    for byte in bytes.iter_mut().rev().filter(|_| is_negative) {
        (*byte, carry) = (!*byte).overflowing_add(carry.into());
    }
    let mut reversed = Vec::new();
    while reversed.len() <= scale || bytes.iter().any(|&byte| byte > 0) {
        let mut rest = 0u16;
        for byte in &mut bytes {
            let whole = rest << 8 | u16::from(*byte);
            (*byte, rest) = ((whole / 10) as u8, whole % 10);
        }
        reversed.push(char::from(b'0' + rest as u8));
    }
    if scale > 0 {
        reversed.insert(scale, '.');
    }
    reversed.extend(is_negative.then_some('-'));
    reversed.into_iter().rev().collect()
}

/// A date, from the days since 1970. The calendar repeats every 400 years, so any year can be spelled.
fn day(days: i128) -> String {
    const CYCLE: i128 = 146_097;
    let within = date(1970, 1, 1) + jiff::Span::new().days(days.rem_euclid(CYCLE) as i32);
    let year = i128::from(within.year()) + 400 * days.div_euclid(CYCLE);
    format!("{year:04}-{:02}-{:02}", within.month(), within.day())
}

fn timestamp(nanoseconds: i128) -> String {
    let days = nanoseconds.div_euclid(NANOSECONDS_PER_DAY);
    format!("{} {}", day(days), clock(nanoseconds.rem_euclid(NANOSECONDS_PER_DAY)))
}

fn clock(nanoseconds: i128) -> String {
    let (sign, size) = (if nanoseconds < 0 { "-" } else { "" }, nanoseconds.unsigned_abs());
    let (seconds, fraction) = (size / 1_000_000_000, format!(".{:09}", size % 1_000_000_000));
    let fraction = fraction.trim_end_matches('0').trim_end_matches('.');
    format!("{sign}{:02}:{:02}:{:02}{fraction}", seconds / 3600, seconds / 60 % 60, seconds % 60)
}
