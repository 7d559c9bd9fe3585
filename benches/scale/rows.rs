//! Made-up rows of a database dump, the same for the same numbers.

use std::io::Write;

const WORDS: [&str; 8] =
    ["open", "paid", "shipped", "returned", "north", "south", "retail", "wholesale"];

/// Appends row `number` as it is after `edits` changes.
pub fn write_row(number: u64, edits: u64, out: &mut Vec<u8>) {
    let mixed = (number ^ edits << 40).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ mixed >> 29).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 8;
    let [state, region] = [mixed % 4, 4 + mixed / 4 % 4].map(|word| WORDS[word as usize]);
    let (customer, cents) = (mixed >> 32, mixed >> 8 & 0xffff);
    writeln!(
        out,
        "INSERT INTO orders VALUES ({number}, {customer}, '{state}', '{region}', {cents});"
    )
    .expect("a vector takes any write");
}
