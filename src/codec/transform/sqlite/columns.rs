//! Splits the rows of a table or an index into one part for each column.
//!
//! ```text
//! parts  = runs, column*
//! recipe = the number of columns
//! runs   = (step of the row id, values in the record, rows like this)*
//! column = value*
//! value  = text, 0 | a tag, and what it calls for
//! ```

use super::super::Transform;
use super::super::parts::{Joining, Parts, Role};
use super::super::space::Outcome;
use super::DATABASES;
use super::record::{self, MAX_COLUMNS, REAL, RecordWriter, Rows, TEXT, Value};
use crate::codec::varint::{self, Cursor};
use crate::codec::{Error, Parsed, require};

pub(in super::super) const COLUMNS: Transform = Transform {
    name: "columns",
    tag: 11,
    feature: DATABASES,
    recognise: |_, role| role == Role::Rows,
    split,
    join,
};

const NULL: u8 = 1;
/// An integer, as a step from 0.
const INTEGER: u8 = 2;
/// An integer, as a step from the last one in its column.
const STEP: u8 = 3;
/// A power of ten and an integer, whose quotient is a floating-point number.
const DECIMAL: u8 = 4;
/// A serial type and the bytes of the value.
const VERBATIM: u8 = 5;

/// An integer is written as a step from the last one if the step is this many times smaller than
/// the integer, as it is for ids and times.
const STEP_GAIN: u64 = 64;
const POWERS: [f64; 16] =
    [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
/// A decimal with more digits than this would take more room than the eight bytes of its
/// floating-point form.
const MOST_DIGITS: f64 = 1e14;

/// Rebuilt bytes that are written together.
const CHUNK: usize = 64 << 10;

/// The values of a column, as bytes or as a cursor in them.
#[derive(Clone, Default)]
struct Column<T> {
    values: T,
    last_integer: u64,
}

fn split<'a>(rows: &'a [u8], _: Role, parts: &mut dyn Parts<'a>) -> Outcome<Option<Vec<u8>>> {
    let Some(all) = of(rows)? else { return Ok(None) };
    let mut recipe = Vec::new();
    varint::put(&mut recipe, all.len() as u64 - 1);
    all.into_iter().try_for_each(|part| parts.add(b"", Role::Filler, part.into()))?;
    Ok(Some(recipe))
}

/// The runs and then the columns of some rows, unless one of them is malformed.
pub(super) fn of(rows: &[u8]) -> Parsed<Option<Vec<Vec<u8>>>> {
    let (mut columns, mut values) = (Vec::<Column<Vec<u8>>>::new(), Vec::new());
    let (mut runs, mut last_id) = (Vec::<[u64; 3]>::new(), 0u64);
    for row in Rows::new(rows) {
        let row = row?;
        if record::values(row.record, &mut values).is_none() || values.is_empty() {
            return Ok(None);
        }
        let like = [varint::step(last_id.wrapping_add(1), row.id), values.len() as u64];
        match runs.last_mut() {
            Some(run) if run[..2] == like => run[2] += 1,
            _ => runs.push([like[0], like[1], 1]),
        }
        last_id = row.id;
        if columns.len() < values.len() {
            columns.resize(values.len(), Column::default());
        }
        columns.iter_mut().zip(&values).for_each(|(column, &value)| column.put(value));
    }
    let mut written = Vec::new();
    runs.into_iter().flatten().for_each(|number| varint::put(&mut written, number));
    Ok(Some([written].into_iter().chain(columns.into_iter().map(|it| it.values)).collect()))
}

fn join(recipe: &mut Cursor<'_>, joining: &mut Joining<'_, '_>) -> Outcome<()> {
    let parts = (0..=recipe.up_to(MAX_COLUMNS)?).map(|_| joining.part());
    let parts = parts.collect::<Outcome<Vec<_>>>()?;
    let mut cursors = parts.iter().map(|part| Cursor::new(&part.bytes));
    let mut runs = cursors.next().ok_or(Error::Truncated)?;
    let mut columns: Vec<_> = cursors.map(|values| Column { values, last_integer: 0 }).collect();
    let (mut record, mut rows) = (RecordWriter::default(), Vec::new());
    while !runs.rest().is_empty() {
        let (step, values) = (runs.wide()?, runs.up_to(columns.len())?);
        require(values > 0, "a row has no values")?;
        for _ in 0..runs.number()? {
            columns[..values].iter_mut().try_for_each(|column| column.take(&mut record))?;
            record.finish(step, &mut rows);
            if rows.len() >= CHUNK {
                joining.put(&rows)?;
                rows.clear();
            }
        }
    }
    let is_used = |column: &Column<Cursor<'_>>| column.values.rest().is_empty();
    require(columns.iter().all(is_used), "a column has more values than its table has rows")?;
    joining.put(&rows)
}

impl Column<Vec<u8>> {
    fn put(&mut self, value: Value<'_>) {
        let out = &mut self.values;
        if value.serial == 0 {
            out.push(NULL);
        } else if value.is_text()
            && value.body.first().is_none_or(|&first| first > VERBATIM)
            && !value.body.contains(&0)
        {
            out.extend_from_slice(value.body);
            out.push(0);
        } else if let Some(integer) = value.integer()
            && record::serial_of(integer) == value.serial
        {
            let last = std::mem::replace(&mut self.last_integer, integer as u64);
            let [whole, step] = [0, last].map(|from| varint::step(from, integer as u64));
            let (tag, number) =
                if step < whole / STEP_GAIN { (STEP, step) } else { (INTEGER, whole) };
            out.push(tag);
            varint::put(out, number);
        } else if let Some((power, digits)) = value.real().and_then(decimal) {
            out.extend([DECIMAL, power]);
            varint::put(out, varint::step(0, digits as u64));
        } else {
            out.push(VERBATIM);
            varint::put(out, value.serial);
            out.extend_from_slice(value.body);
        }
    }
}

/// The least power of ten, and the integer, that give `real` exactly when divided.
fn decimal(real: f64) -> Option<(u8, i64)> {
    let mut scales = (0..).zip(POWERS).take_while(|(_, scale)| (real * scale).abs() < MOST_DIGITS);
    scales.find_map(|(power, scale)| {
        let digits = (real * scale + 0.5f64.copysign(real)) as i64;
        ((digits as f64 / scale).to_bits() == real.to_bits()).then_some((power, digits))
    })
}

impl Column<Cursor<'_>> {
    #[inline]
    fn take(&mut self, record: &mut RecordWriter) -> Parsed<()> {
        let (start, input) = (self.values.rest(), &mut self.values);
        match input.byte()? {
            NULL => record.push(Value::default()),
            tag @ (INTEGER | STEP) => {
                let from = if tag == STEP { self.last_integer } else { 0 };
                self.last_integer = varint::take_step(from, input.wide()?);
                record.push_integer(self.last_integer as i64);
            }
            DECIMAL => {
                let scale = POWERS[input.up_to(POWERS.len() - 1)?];
                let real = varint::take_step(0, input.number()?) as i64 as f64 / scale;
                record.push(Value { serial: REAL, body: &real.to_be_bytes() });
            }
            VERBATIM => {
                let serial = input.wide()?;
                record.push(Value { serial, body: input.take(record::body_len(serial))? });
            }
            _ => {
                let len = memchr::memchr(0, start).ok_or(Error::Truncated)?;
                input.take(len)?;
                record.push(Value { serial: TEXT + 2 * len as u64, body: &start[..len] });
            }
        }
        Ok(())
    }
}
