//! Turns the codes in a PDF's strings into characters, and says how wide each is.

use bstr::ByteSlice;
use foldhash::HashMap;
use lopdf::{Dictionary, Encoding, Object, dictionary};
use unicode_normalization::UnicodeNormalization;

use super::objects::{self, Objects};
use crate::compare::read::{Budget, Read};

/// Largest table from codes to Unicode that is read. Those of real fonts are under 1 MiB.
const MAX_TABLE: usize = 4 << 20;

/// `lopdf` builds a reverse of each such table, with up to 65,536 entries.
const REVERSE_TABLE_MEMORY: usize = 16 << 20;

/// Longest name that the standard allows.
const MAX_NAME: usize = 127;

/// The width of a character whose font does not give one, in thousandths of the font's size.
const GUESSED_WIDTH: f32 = 500.0;

pub(super) struct Font<'o> {
    /// The bytes in a code: 1, or 2 for a composite font.
    pub code_len: usize,
    /// The standard fonts have no widths in the file.
    pub has_widths: bool,
    /// The font's own table from codes to Unicode. If it has one, the next two are not used.
    table: Option<Encoding<'o>>,
    encoding_name: Option<&'o [u8]>,
    /// The names of the glyphs that differ from the encoding.
    glyph_names: HashMap<u16, Vec<u8>>,
    /// The first code, the last code and the width of each run of codes, in order.
    widths: Vec<(u32, u32, f32)>,
    default_width: f32,
    /// The characters that have been looked up.
    known: HashMap<u16, String>,
}

impl<'o> Font<'o> {
    pub(super) fn load(
        objects: &'o Objects,
        font: &'o Dictionary,
        budget: &mut Budget,
    ) -> Read<Self> {
        let is_composite = objects.get(font, "Subtype").as_name().is_ok_and(|it| it == b"Type0");
        let mut loaded = Font {
            code_len: if is_composite { 2 } else { 1 },
            has_widths: is_composite || font.has(b"Widths"),
            table: None,
            encoding_name: None,
            glyph_names: HashMap::default(),
            widths: Vec::new(),
            default_width: GUESSED_WIDTH,
            known: HashMap::default(),
        };
        loaded.read_encoding(objects, font, budget)?;
        match is_composite {
            true => loaded.read_composite_widths(objects, font, budget)?,
            false => loaded.read_simple_widths(objects, font),
        }
        budget.add_value(0, 1000 + 16 * loaded.widths.len())?;
        Ok(loaded)
    }

    fn read_encoding(
        &mut self,
        objects: &'o Objects,
        font: &'o Dictionary,
        budget: &mut Budget,
    ) -> Read<()> {
        let mut base = objects.get(font, "Encoding");
        if let Ok(table) = objects.get(font, "ToUnicode").as_stream() {
            let len = objects::inflate(table, budget)?.map_or(0, |table| table.len());
            budget.borrow(REVERSE_TABLE_MEMORY + 40 * len)?;
            self.table = font.get_font_encoding_with_limit(&objects.pdf, MAX_TABLE).ok();
            if let Some(Encoding::UnicodeMapEncoding(table)) = &self.table {
                let ranges = table.bf_ranges.iter().flat_map(|ranges| ranges.iter());
                let codes = ranges.map(|(range, _)| (range.end() - range.start()) as usize + 1);
                let codes = codes.fold(0, usize::saturating_add).min(1 << 16);
                budget.count(codes, 0)?;
                return budget.reserve(codes * (REVERSE_TABLE_MEMORY >> 16) + 10 * len);
            }
        }
        if base.as_name().is_err() && !base.as_dict().is_ok_and(|it| it.has(b"BaseEncoding")) {
            self.read_built_in_encoding(objects, font, budget)?;
        }
        // `lopdf` drops all of the differences if it does not know one name, so we apply them.
        if let Ok(encoding) = base.as_dict() {
            let mut code = 0;
            for item in objects.items(objects.get(encoding, "Differences")).take(512) {
                match item.as_name() {
                    Ok(name) => {
                        self.glyph_names.insert(code, name[..name.len().min(MAX_NAME)].to_vec());
                        code = code.wrapping_add(1);
                    }
                    Err(_) => code = item.as_i64().unwrap_or(0) as u16,
                }
            }
            budget.grow(80 * self.glyph_names.len())?;
            base = objects.get(encoding, "BaseEncoding");
        }
        self.table = None;
        self.encoding_name = base.as_name().ok().filter(|name| name.len() <= MAX_NAME);
        Ok(())
    }

    /// A Type 1 font, as TeX embeds them, lists its own encoding in lines such as `dup 12 /fi put`.
    fn read_built_in_encoding(
        &mut self,
        objects: &Objects,
        font: &Dictionary,
        budget: &mut Budget,
    ) -> Read<()> {
        let descriptor = objects.get(font, "FontDescriptor").as_dict();
        let Ok(program) = descriptor.and_then(|it| objects.get(it, "FontFile").as_stream()) else {
            return Ok(());
        };
        let program = objects::inflate(program, budget)?.unwrap_or_default();
        // The rest of the font, from this word on, is encrypted.
        let clear = program.split_str("eexec").next().unwrap_or_default();
        for entry in clear.split_str("dup ").skip(1) {
            let Some((code, rest)) = entry.split_once_str("/") else { continue };
            let name: Vec<_> =
                rest.iter().copied().take_while(u8::is_ascii_graphic).take(MAX_NAME).collect();
            let code = code.trim_ascii().to_str().ok().and_then(|code| code.parse::<u8>().ok());
            self.glyph_names.extend(code.map(|code| (code.into(), name)));
        }
        budget.grow(80 * self.glyph_names.len())
    }

    fn read_simple_widths(&mut self, objects: &Objects, font: &Dictionary) {
        // A Type 3 font has a scale of its own.
        let scale = objects.items(objects.get(font, "FontMatrix")).next();
        let scale =
            scale.and_then(|scale| scale.as_float().ok()).map_or(1.0, |scale| 1000.0 * scale);
        let first = objects.get(font, "FirstChar").as_i64().unwrap_or(0).clamp(0, 255) as u32;
        let widths = (first..256).zip(objects.items(objects.get(font, "Widths")));
        self.widths
            .extend(widths.map(|(code, it)| (code, code, scale * it.as_float().unwrap_or(0.0))));
    }

    /// The list is made of `first [width …]` and of `first last width`.
    fn read_composite_widths(
        &mut self,
        objects: &Objects,
        font: &Dictionary,
        budget: &mut Budget,
    ) -> Read<()> {
        let inner = objects.items(objects.get(font, "DescendantFonts")).next();
        let Some(Ok(inner)) = inner.map(Object::as_dict) else { return Ok(()) };
        self.default_width = objects.get(inner, "DW").as_float().unwrap_or(1000.0);
        let number = |object: &Object| object.as_float().unwrap_or(0.0);
        let mut items = objects.items(objects.get(inner, "W")).take(1 << 18);
        while let (Some(first), Some(next), ..0x10000) =
            (items.next(), items.next(), self.widths.len())
        {
            let (first, before) = (number(first) as u32, self.widths.len());
            if next.as_array().is_ok() {
                let widths = (first..0x10000).zip(objects.items(next));
                self.widths.extend(widths.map(|(code, width)| (code, code, number(width))));
            } else {
                self.widths.push((first, number(next) as u32, items.next().map_or(0.0, number)));
            }
            budget.count(1 + self.widths.len() - before, 0)?;
        }
        self.widths.sort_by_key(|run| run.0);
        Ok(())
    }

    /// As a share of the font's size.
    pub(super) fn width(&self, code: u16) -> f32 {
        let code = u32::from(code);
        let run = self.widths[..self.widths.partition_point(|run| run.0 <= code)].last();
        run.filter(|run| code <= run.1).map_or(self.default_width, |run| run.2) / 1000.0
    }

    /// The characters that a code stands for. They are none if the font does not say.
    pub(super) fn text(&mut self, code: u16, budget: &mut Budget) -> Read<&str> {
        if !self.known.contains_key(&code) {
            let text = self.look_up(code).filter(|text| !text.contains(['\u{fffd}', '\0']));
            // A ligature such as `ﬁ` is searched for as two letters.
            let is_ligature =
                |text: &str| text.contains(|c| ('\u{fb00}'..='\u{fb06}').contains(&c));
            let text =
                text.map(|text| if is_ligature(&text) { text.nfkc().collect() } else { text });
            budget.grow(80 + text.as_ref().map_or(0, String::len))?;
            self.known.insert(code, text.unwrap_or_default());
        }
        Ok(&self.known[&code])
    }

    fn look_up(&self, code: u16) -> Option<String> {
        let bytes = &code.to_be_bytes()[2 - self.code_len..];
        match (&self.table, self.glyph_names.get(&code), bytes) {
            (Some(table), ..) => table.bytes_to_string(bytes).ok(),
            (_, Some(name), _) => glyph_text(str::from_utf8(name).ok()?),
            (.., &[byte]) => {
                text_in_named_encoding(self.encoding_name.unwrap_or(b"StandardEncoding"), byte)
            }
            _ => Encoding::SimpleEncoding(self.encoding_name?).bytes_to_string(bytes).ok(),
        }
    }
}

/// The text of a byte in one of the encodings that the standard defines, such as `WinAnsiEncoding`.
fn text_in_named_encoding(name: &[u8], byte: u8) -> Option<String> {
    text_in_font(dictionary! { "Type" => "Font", "Encoding" => Object::Name(name.to_vec()) }, byte)
}

/// `lopdf` keeps its tables of encodings and glyph names private, so it is asked about a made-up font.
fn text_in_font(font: Dictionary, byte: u8) -> Option<String> {
    let text = font.get_font_encoding(&lopdf::Document::new()).ok()?.bytes_to_string(&[byte]).ok();
    text.filter(|text| !text.is_empty())
}

/// The text of a glyph with a name such as `adieresis`, `uni00E4`, `a.sc` or `f_i`.
fn glyph_text(name: &str) -> Option<String> {
    let text_of = |part: &str| {
        let hex = part.strip_prefix("uni").or(part.strip_prefix('u')).filter(|hex| hex.len() >= 4);
        if let Some(code) = hex.and_then(|hex| u32::from_str_radix(hex, 16).ok()) {
            return char::from_u32(code).map(String::from);
        }
        let encoding = dictionary! { "Differences" => vec![1.into(), part.into()] };
        text_in_font(dictionary! { "Type" => "Font", "Encoding" => encoding }, 1)
    };
    name.split('.').next()?.split('_').map(text_of).collect()
}
