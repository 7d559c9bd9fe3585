//! Fetches the segments and tables of a large pack into memory, and never onto the disk.
//!
//! A read of a big file goes through each segment once, so a copy in the cache would only cost
//! writes and push out what is useful there. While the reads go forward, each request is twice as
//! long as the one before.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use super::client::{Client, PART_BYTES};
use super::manifest::{Listed, Part};
use crate::disk::{Content, Ranges, Slice};
use crate::error::{Error, Result};

/// A request is rounded out to multiples of this. It is about as many bytes as arrive while one
/// more request would be waited for, and holds the deltas of many nights.
const LEAST_REQUEST: u64 = 512 << 10;
/// The most bytes of one pack that are kept.
const KEPT_BYTES: usize = 24 << 20;

pub(super) struct LargeRanges {
    client: Arc<Client>,
    key: String,
    len: u64,
    /// What has been fetched, by its offset. The most recently used comes last.
    blocks: Mutex<VecDeque<(u64, Arc<Content>)>>,
}

impl LargeRanges {
    pub(super) fn new(client: &Arc<Client>, pack: &Listed) -> LargeRanges {
        let (key, len) = (pack.key(Part::Pack), pack.size(Part::Pack));
        LargeRanges { client: Arc::clone(client), key, len, blocks: Mutex::default() }
    }

    /// From now on, serves every range from `all` of the pack.
    pub(super) fn hold(&self, all: Arc<Content>) {
        *self.blocks.lock().unwrap_or_else(PoisonError::into_inner) = [(0, all)].into();
    }

    fn slice(&self, range: &Range<u64>) -> Result<Slice> {
        if range.is_empty() || range.end > self.len {
            return Err(Error::damaged(
                &self.client.path(&self.key),
                "an object lies past its end",
            ));
        }
        // What has been fetched of a pack that had to be mended may be damaged.
        if let Some(content) =
            self.client.stand_ins().get(&self.key).filter(|it| it.len() as u64 == self.len)
        {
            return Ok(Slice { content, range: range.start as usize..range.end as usize });
        }
        // Threads that want the same bytes wait here, and find them fetched.
        let blocks = &mut *self.blocks.lock().unwrap_or_else(PoisonError::into_inner);
        let span = |(start, bytes): &(u64, Arc<Content>)| *start..start + bytes.len() as u64;
        let holds = |block| span(block).start <= range.start && range.end <= span(block).end;
        let (start, content) = match blocks.iter().rposition(holds).and_then(|at| blocks.remove(at))
        {
            Some(block) => block,
            None => {
                let before =
                    blocks.iter().map(span).rfind(|it| (it.start..=it.end).contains(&range.start));
                let wide = self.widen(range, before);
                let mut kept: usize = blocks.iter().map(|(_, bytes)| bytes.len()).sum();
                while kept + (wide.end - wide.start) as usize > KEPT_BYTES
                    && let Some((_, dropped)) = blocks.pop_front()
                {
                    kept -= dropped.len();
                }
                (wide.start, self.fetch(wide)?)
            }
        };
        blocks.push_back((start, Arc::clone(&content)));
        Ok(Slice { content, range: (range.start - start) as usize..(range.end - start) as usize })
    }

    /// The range to ask for. `before` is the block at whose end `range` starts, if there is one.
    fn widen(&self, range: &Range<u64>, before: Option<Range<u64>>) -> Range<u64> {
        let wide = match before.map(|before| 2 * (before.end - before.start)) {
            Some(len) => range.start..range.end.max(range.start + len.min(PART_BYTES)),
            None => range.start / LEAST_REQUEST * LEAST_REQUEST..range.end,
        };
        wide.start..wide.end.next_multiple_of(LEAST_REQUEST).min(self.len)
    }

    fn fetch(&self, range: Range<u64>) -> Result<Arc<Content>> {
        let mut bytes = Vec::with_capacity((range.end - range.start).min(2 * PART_BYTES) as usize);
        self.client.receive(&self.key, range, &mut |part| {
            bytes.extend_from_slice(part);
            Ok(())
        })?;
        Ok(Arc::new(Content::Heap(bytes)))
    }
}

impl Ranges for LargeRanges {
    fn get(&self, needed: &[Range<u64>], _: &Range<u64>) -> Result<Vec<Slice>> {
        needed.iter().map(|range| self.slice(range)).collect()
    }
}
