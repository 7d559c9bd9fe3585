//! The compression of pages: undoing it, and doing it again.

use std::borrow::Cow;

use super::fix::take_bytes;
use crate::codec::parquet::page::Page;
use crate::codec::transform::deflate::DEFLATE;
use crate::codec::transform::gzip;
use crate::codec::transform::kind::StreamKind;
use crate::codec::transform::parts::{Parts, Sums};
use crate::codec::transform::recipe::put_string;
use crate::codec::transform::snappy::SNAPPY;
use crate::codec::transform::space::{Failure, Outcome, Space};
use crate::codec::transform::zstd::ZSTD;
use crate::codec::varint::Cursor;
use crate::codec::{Error, require};

/// Parquet's numbers for the codecs.
const UNCOMPRESSED: usize = 0;
const GZIP: usize = 2;

/// The first byte of a page's *packing*, where it is not the number of a codec. The stored bytes
/// follow as they are.
const KEPT: u8 = 255;

fn kind(codec: usize) -> Result<&'static StreamKind, Error> {
    Err(Error::Invalid(match codec {
        1 => return Ok(&SNAPPY),
        GZIP => return Ok(&DEFLATE),
        6 => return Ok(&ZSTD),
        4 => "its pages are compressed with Brotli, which is not supported",
        5 | 7 => "its pages are compressed with LZ4, which is not supported",
        _ => "its pages are compressed in a way that is not supported",
    }))
}

/// What the stored bytes of a page decompress to.
pub(crate) fn page_text<'a>(
    page: &Page<'a>,
    codec: usize,
    space: &dyn Space,
) -> Result<Cow<'a, [u8]>, Failure> {
    const WRONG_LENGTH: &str = "a page is not as long as its header says";
    if codec == UNCOMPRESSED || !page.is_compressed {
        require(page.stored.len() == page.text_len, WRONG_LENGTH)?;
        return Ok(page.stored.into());
    }
    let (kind, mut input, mut text) = (kind(codec)?, Cursor::new(page.stored), Vec::new());
    // A page may be several members of gzip.
    while !input.rest().is_empty() {
        let start = text.len();
        if codec == GZIP {
            input
                .take(gzip::header(input.rest()).ok_or(Error::Invalid("a page is not gzip"))?.0)?;
        }
        input.at += (kind.decode)(input.rest(), space, &mut |piece| {
            require(piece.len() <= page.text_len - text.len(), WRONG_LENGTH)?;
            text.extend_from_slice(piece);
            Ok(())
        })?;
        if codec == GZIP {
            let trailer = gzip::trailer(Sums::of(&text[start..]));
            require(input.take(trailer.len())? == trailer, "a page does not match its checksum")?;
        }
    }
    require(text.len() == page.text_len, WRONG_LENGTH)?;
    Ok(text.into())
}

/// The packing of a page: what turns its `text` into its stored bytes.
///
/// ```text
/// packing = nothing | codec, [the header of gzip as a string], corrections | KEPT, the bytes
/// ```
pub(super) fn packing(
    page: &Page<'_>,
    text: &[u8],
    codec: usize,
    parts: &mut dyn Parts<'_>,
) -> Outcome<Vec<u8>> {
    if codec == UNCOMPRESSED || !page.is_compressed {
        return Ok(Vec::new());
    }
    let (mut packing, mut stream) = (vec![codec as u8], page.stored);
    if let Some((len, _)) = gzip::header(stream).filter(|_| codec == GZIP) {
        put_string(&mut packing, &stream[..len]);
        stream = stream[len..].strip_suffix(&gzip::trailer(Sums::of(text))[..]).unwrap_or_default();
    }
    let is_rebuilt = !stream.is_empty() && stream.len() <= most_stored(text.len());
    let corrections = is_rebuilt.then(|| parts.corrections(kind(codec)?, stream, text));
    Ok(match corrections.transpose()?.flatten() {
        Some(corrections) => [&packing[..], &corrections].concat(),
        None => [&[KEPT], page.stored].concat(),
    })
}

/// The stored bytes of a page.
pub(super) fn pack(text: Vec<u8>, packing: &[u8], space: &dyn Space) -> Outcome<Vec<u8>> {
    let Some((&codec, rest)) = packing.split_first() else { return Ok(text) };
    let (mut input, most) = (Cursor::new(rest), most_stored(text.len()));
    match codec.into() {
        _ if codec == KEPT => Ok(rest.to_vec()),
        GZIP => {
            let header = take_bytes(&mut input)?;
            let stream = DEFLATE.rebuilt(&text, input.rest(), space, most)?;
            Ok([header, &stream, &gzip::trailer(Sums::of(&text))].concat())
        }
        codec => kind(codec)?.rebuilt(&text, rest, space, most),
    }
}

/// The longest stream that is rebuilt for a text of this length.
fn most_stored(text_len: usize) -> usize {
    2 * text_len + 256
}
