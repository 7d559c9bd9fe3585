//! Finds the plan for a piece. Each page is built again from its values, and compared with the real
//! one, so a wrong guess costs bytes and never correctness.

use super::build::{Builder, Predicted};
use super::content::Content;
use super::facts::{PageFacts, mask_header};
use super::fix;
use super::layout::PagePlan;
use super::pieces::ReadPage;
use super::runs::Cuts;
use crate::codec::parquet::MAX_PAGE;
use crate::codec::parquet::deltas::Blocks;
use crate::codec::parquet::page::{Encoding, Header, PageKind};
use crate::codec::parquet::thrift::Value;
use crate::codec::parquet::values::Kind;
use crate::codec::varint::Cursor;
use crate::codec::{Parsed, require};

/// The blocks that are stated for a page of deltas that has none.
const USUAL_BLOCKS: &[u8] = &[0x80, 1, 4];

/// A page's plan, with the bytes that it refers to.
pub(super) struct Described {
    masked_header: Vec<u8>,
    entries: usize,
    /// For each section, the number of a habit, or else its listed cuts.
    cuts: [(usize, Vec<u8>); 3],
    width: u32,
    blocks: Blocks,
    pub fixes: [Vec<u8>; 3],
    /// The most bytes that it has before compression, as predicted or as it is.
    pub size: usize,
    pub facts: PageFacts,
}

impl Described {
    pub(super) fn plan<'p>(&'p self, packing: &'p [u8]) -> Parsed<PagePlan<'p>> {
        Ok(PagePlan {
            header: Header::parse(&self.masked_header)?,
            entries: self.entries,
            cuts: self.cuts.each_ref().map(|(habit, list)| Cuts::from_parts(*habit, list)),
            width: self.width,
            blocks: self.blocks,
            fixes: self.fixes.each_ref().map(|fix| &fix[..]),
            packing,
        })
    }
}

/// Describes the `pages` of a piece by its `content`, or as opaque if there is none. `habits` are
/// those that the writer last showed in each section.
pub(super) fn describe(
    pages: &[ReadPage<'_>],
    content: Option<&Content>,
    habits: &mut [usize; 3],
) -> Parsed<Vec<Described>> {
    let plans = Vec::from_iter(pages.iter().map(|ReadPage { page, .. }| {
        let has_entries = content.is_some() && page.header.kind != PageKind::Dictionary;
        PagePlan::new(page.header, if has_entries { page.entries } else { 0 })
    }));
    let builder = content.map(|content| (Builder::new(content, &plans), content.column.shape));
    let describe = |(place, (read, mut plan)): (usize, (&ReadPage<'_>, PagePlan<'_>))| {
        let ReadPage { page, text, sections } = read;
        let real = [page.levels[0], page.levels[1], text];
        let fixes_for =
            |made: &Predicted| [0, 1, 2].map(|at| fix::between(&made.sections[at], real[at]));
        let blocks = Blocks::take(&mut Cursor::new(&text[sections.values..]));
        plan.blocks = blocks.or_else(|_| Blocks::take(&mut Cursor::new(USUAL_BLOCKS)))?;
        let (mut cuts, mut made) = (<[(usize, Vec<u8>); 3]>::default(), Predicted::default());
        let (blocks, entries, mut width) = (plan.blocks, plan.entries, 0);
        if let Some((builder, shape)) = &builder {
            for (section, (habit, list)) in cuts.iter_mut().enumerate() {
                let runs = sections.runs(section, page, text);
                *list = Cuts::find(runs, &mut habits[section])?;
                (*habit, width) = (if runs.count > 0 { habits[section] } else { 0 }, runs.width);
            }
            let cuts = cuts.each_ref().map(|(habit, list)| Cuts::from_parts(*habit, list));
            let plan = PagePlan { cuts, width, ..plan };
            made = builder.page(place, &plan, MAX_PAGE)?;
            let may_wrap = page.header.encoding == Encoding::Deltas && shape.kind == Kind::Int32;
            if may_wrap && made.sections[2] != **text {
                let wrapped = builder.page(place, &PagePlan { width: 32, ..plan }, MAX_PAGE)?;
                if fixes_for(&wrapped)[2].len() < fixes_for(&made)[2].len() {
                    (made, width) = (wrapped, 32);
                }
            }
        }
        let (header, levels) = (page.header.whole, page.levels.map(<[u8]>::len));
        let plain_len = levels[0] + levels[1] + text.len();
        let mask =
            |header: Value<'_>| mask_header(header, &made.tally, (page.body, plain_len), levels);
        let masked_header = mask(header)?;
        let is_exact = mask(Value::structure(&masked_header)?)? == header.bytes;
        require(is_exact, "a page's header has a number that is spelled oddly")?;
        let (fixes, size) = (fixes_for(&made), made.size().max(plain_len));
        let facts = PageFacts {
            is_dictionary: page.header.kind == PageKind::Dictionary,
            max_levels: builder.as_ref().map_or([0; 2], |(_, shape)| shape.max_levels()),
            tally: made.tally,
            sizes: [page.body.len(), plain_len].map(|len| (header.bytes.len() + len) as u64),
        };
        Ok(Described { masked_header, entries, cuts, width, blocks, fixes, size, facts })
    };
    pages.iter().zip(plans).enumerate().map(describe).collect()
}
