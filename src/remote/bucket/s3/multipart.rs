//! Sends a large file in parts, and goes on from where an earlier process stopped.
//!
//! The cache has a record of each unfinished upload:
//!
//! ```text
//! record = the upload's id, (number of a part, " ", its CRC-32, " ", the server's tag)*   lines
//! ```

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use object_store::PutPayload;
use object_store::multipart::PartId;

use super::failure::is_absent;
use super::objects::{Answer, Objects};
use crate::error::Result;
use crate::progress::Stage;
use crate::remote::bucket::{Bucket, PART_OF_UPLOAD};
use crate::remote::cache::{FileCache, sending};
use crate::remote::client::LARGE_AT_ONCE;
use crate::workers::map_on_own_threads;

/// The most parts that S3 takes. A file of over 48 GiB gets larger ones.
const MAX_PARTS: usize = 10_000;

/// Parts go one at a time if the first takes longer than this. The link is then full anyway, and
/// a process that is stopped loses less.
const QUICK_PART: Duration = Duration::from_secs(4);

struct Record {
    id: String,
    parts: BTreeMap<usize, (u32, String)>,
}

impl Record {
    fn parse(text: &[u8]) -> Option<Record> {
        let mut lines = str::from_utf8(text).ok()?.strip_suffix('\n')?.split('\n');
        let id = lines.next()?.to_owned();
        let part = |line: &str| {
            let (number, rest) = line.split_once(' ')?;
            let (crc, tag) = rest.split_once(' ')?;
            Some((number.parse().ok()?, (crc.parse().ok()?, tag.to_owned())))
        };
        Some(Record { id, parts: lines.map(part).collect::<Option<_>>()? })
    }

    fn to_text(&self) -> String {
        let lines = self.parts.iter().map(|(number, (crc, tag))| format!("{number} {crc} {tag}\n"));
        format!("{}\n{}", self.id, lines.collect::<String>())
    }
}

impl Objects {
    pub(super) fn write_in_parts(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()> {
        let failed = |error| self.failures.of_request("write to", &error);
        if let Some(record) = self.record(key) {
            match self.send_parts(key, bytes, record, stage)? {
                // The server has expired the upload, or no longer knows one of its parts.
                Err(error) if is_absent(&error) || error.to_string().contains("InvalidPart") => {}
                outcome => return outcome.map_err(failed),
            }
            self.abandon(key);
        }
        let id = self.ask(key, |server, key| async move { server.create_multipart(&key).await });
        let record = Record { id: id.map_err(failed)?, parts: BTreeMap::new() };
        self.send_parts(key, bytes, record, stage)?.map_err(failed)
    }

    /// Has the server drop the parts of an unfinished upload, so that they are not paid for.
    pub(super) fn abort(&self, key: &str) {
        if let Some(Record { id, .. }) = self.record(key) {
            // If this fails, they stay until the bucket's own rule expires them.
            let _ = self.ask(key, |server, key| {
                let id = id.clone();
                async move { server.abort_multipart(&key, &id).await }
            });
            self.drop_record(key);
        }
    }

    fn drop_record(&self, key: &str) {
        self.call.cache.iter().for_each(|cache| cache.remove(&record_name(key)));
    }

    fn save_record(&self, key: &str, record: &Record) {
        let save =
            |cache: &Arc<FileCache>| cache.put(&record_name(key), record.to_text().as_bytes());
        self.call.cache.iter().for_each(save);
    }

    fn record(&self, key: &str) -> Option<Record> {
        Record::parse(&self.call.cache.as_ref()?.get(&record_name(key))?)
    }

    /// Sends the parts that `record` lacks, and completes the upload.
    fn send_parts(
        &self,
        key: &str,
        bytes: &[u8],
        record: Record,
        stage: &Stage<'_>,
    ) -> Result<Answer<()>> {
        self.save_record(key, &record);
        let (parts, mut lacking) =
            (Vec::from_iter(bytes.chunks(part_len(bytes.len()))), Vec::new());
        for (number, part) in parts.iter().enumerate() {
            match record.parts.get(&number).is_some_and(|sent| sent.0 == crc32fast::hash(part)) {
                true => stage.advance(part.len())?,
                false => lacking.push(number),
            }
        }
        let (id, shared) = (record.id.clone(), Mutex::new((record, None)));
        let lock = || shared.lock().unwrap_or_else(PoisonError::into_inner);
        let send = |&number: &usize| {
            if lock().1.is_some() {
                return Ok(());
            }
            let (part, start) = (parts[number], Instant::now());
            let payload = PutPayload::from(part.to_vec());
            let sent = self.ask(key, |server, key| {
                let (id, payload) = (id.clone(), payload.clone());
                async move { server.put_part(&key, &id, number, payload).await }
            });
            let (crc, (record, failure)) = (crc32fast::hash(part), &mut *lock());
            match sent {
                Ok(PartId { content_id }) => {
                    record.parts.insert(number, (crc, content_id));
                    self.save_record(key, record);
                    self.link.measured(part.len().max(PART_OF_UPLOAD), start.elapsed());
                }
                Err(error) => drop(failure.get_or_insert(error)),
            }
            stage.advance(part.len())
        };
        if let Some((first, others)) = lacking.split_first() {
            let start = Instant::now();
            send(first)?;
            let at_once = if start.elapsed() < QUICK_PART { LARGE_AT_ONCE } else { 1 };
            map_on_own_threads(others, at_once, send)?;
        }
        let record = match shared.into_inner().unwrap_or_else(PoisonError::into_inner) {
            (_, Some(failure)) => return Ok(Err(failure)),
            (record, None) => record,
        };
        let tags = record.parts.into_values().take(parts.len());
        let tags = Vec::from_iter(tags.map(|(_, content_id)| PartId { content_id }));
        let completed = self.ask(key, |server, key| {
            let (id, tags) = (id.clone(), tags.clone());
            async move { server.complete_multipart(&key, &id, tags).await.map(drop) }
        });
        // If the answer to an earlier attempt was lost, the upload is unknown and the file there.
        let is_there = || self.size(key).is_ok_and(|size| size == Some(bytes.len() as u64));
        let completed = completed.or_else(|error| if is_there() { Ok(()) } else { Err(error) });
        Ok(completed.inspect(|()| self.drop_record(key)))
    }
}

fn record_name(key: &str) -> String {
    sending(key, "parts")
}

fn part_len(total: usize) -> usize {
    PART_OF_UPLOAD.max(total.div_ceil(MAX_PARTS))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(target_pointer_width = "64")]
    fn parts_are_within_the_limits_of_s3_at_any_size() {
        let most = PART_OF_UPLOAD * MAX_PARTS;
        for total in [PART_OF_UPLOAD + 1, most, most + 1, 5 << 40] {
            assert!(part_len(total) >= 5 << 20 && total.div_ceil(part_len(total)) <= 10_000);
        }
    }
}
