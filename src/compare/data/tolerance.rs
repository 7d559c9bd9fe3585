//! Says whether two numbers are within a tolerance of each other.
//!
//! The arithmetic is decimal. In binary, 1.1 and 1.0 are a little more than 0.1 apart, and two ids
//! of 20 digits may be the same number.

/// The number `digits` × 10^`exponent`.
#[derive(Clone, PartialEq)]
struct Decimal {
    is_negative: bool,
    /// With no zero at either end, so each number has one form. Zero has no digits.
    digits: String,
    exponent: i64,
}

impl Decimal {
    fn parse(text: &str) -> Option<Decimal> {
        let text = text.trim();
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (mantissa, exponent) = unsigned.split_once(['e', 'E']).unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let is_digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        if whole.len() + fraction.len() == 0 || !is_digits(whole) || !is_digits(fraction) {
            return None;
        }
        let (all, exponent) =
            ([whole, fraction].concat(), i64::from(exponent.parse::<i32>().ok()?));
        let digits = all.trim_matches('0').to_owned();
        if digits.is_empty() {
            return Some(Decimal { is_negative: false, digits, exponent: 0 });
        }
        let final_zeros = all.len() - all.trim_end_matches('0').len();
        let exponent = exponent + final_zeros as i64 - fraction.len() as i64;
        Some(Decimal { is_negative: text.starts_with('-'), digits, exponent })
    }

    /// The number as a multiple of 10^`unit`, if that fits.
    fn in_units(&self, unit: i64) -> Option<i128> {
        if self.digits.is_empty() {
            return Some(0);
        }
        let scale = 10i128.checked_pow((self.exponent - unit).try_into().ok()?)?;
        let size = self.digits.parse::<i128>().ok()?.checked_mul(scale)?;
        Some(if self.is_negative { -size } else { size })
    }
}

/// The value of a text that is a number, as nearly as a float holds it.
pub(super) fn approximate(text: &str) -> Option<f64> {
    Decimal::parse(text).and_then(|_| text.trim().parse().ok())
}

#[derive(Clone)]
pub(super) struct Tolerance {
    exact: Decimal,
    approximate: f64,
}

impl Tolerance {
    /// Gives `None` for a tolerance that is negative or no number.
    pub(super) fn new(tolerance: f64) -> Option<Tolerance> {
        let exact = Decimal::parse(&format!("{tolerance:e}")).filter(|exact| !exact.is_negative)?;
        Some(Tolerance { exact, approximate: tolerance })
    }

    /// Whether both texts are numbers, and the same one.
    pub(super) fn are_equal(old: &str, new: &str) -> bool {
        Decimal::parse(old).is_some_and(|old| Some(old) == Decimal::parse(new))
    }

    /// Whether both texts are numbers, and within the tolerance.
    pub(super) fn covers(&self, old_text: &str, new_text: &str) -> bool {
        let (Some(old), Some(new)) = (Decimal::parse(old_text), Decimal::parse(new_text)) else {
            return false;
        };
        let exactly = || {
            let unit = old.exponent.min(new.exponent).min(self.exact.exponent);
            let distance = old.in_units(unit)?.abs_diff(new.in_units(unit)?);
            Some(distance <= self.exact.in_units(unit)?.unsigned_abs())
        };
        // The numbers span over 38 digits. Floats decide, with room for their own rounding.
        let roughly = || {
            let (old, new) = (approximate(old_text)?, approximate(new_text)?);
            Some(
                (old - new).abs() + 2.0 * f64::EPSILON * old.abs().max(new.abs())
                    < self.approximate,
            )
        };
        old == new || exactly().or_else(roughly).unwrap_or(false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_compared_in_decimal() {
        let long = "1234567890123456789012345678901234567890";
        for (tolerance, old, new, is_covered) in [
            (0.0, "1.0", "1", true),
            (0.0, "-0", "0.00", true),
            (0.0, "1e3", "1000", true),
            (0.0, "12345678901234567890123", "12345678901234567890124", false),
            (0.5, &format!("{long}1"), &format!("{long}2"), false),
            (0.1, "1.1", "1.0", true),
            (0.1, "1.1001", "1.0", false),
            (0.1, "1e-300", "0", true),
            (1.0, "-1", "1", false),
            (9.0, "nan", "inf", false),
            (9.0, "", "0", false),
        ] {
            assert_eq!(
                Tolerance::new(tolerance).unwrap().covers(old, new),
                is_covered,
                "{old} {new}"
            );
        }
        assert!([-1.0, f64::NAN, f64::INFINITY].map(Tolerance::new).iter().all(Option::is_none));
    }
}
