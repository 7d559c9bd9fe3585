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

use object_store::multipart::PartId;
use object_store::{Error as StoreError, PutPayload};

use super::failure::{demands_checksum, is_absent};
use super::requests::{Answer, S3Bucket};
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

/// An unfinished upload.
struct UploadRecord {
    id: String,
    /// The CRC-32 and the server's tag of each part that it has confirmed, by the part's number.
    parts: BTreeMap<usize, (u32, String)>,
}

impl UploadRecord {
    fn parse(text: &[u8]) -> Option<UploadRecord> {
        let mut lines = str::from_utf8(text).ok()?.strip_suffix('\n')?.split('\n');
        let id = lines.next()?.to_owned();
        let part = |line: &str| {
            let (number, rest) = line.split_once(' ')?;
            let (crc, tag) = rest.split_once(' ')?;
            Some((number.parse().ok()?, (crc.parse().ok()?, tag.to_owned())))
        };
        Some(UploadRecord { id, parts: lines.map(part).collect::<Option<_>>()? })
    }

    fn to_text(&self) -> String {
        let lines = self.parts.iter().map(|(number, (crc, tag))| format!("{number} {crc} {tag}\n"));
        format!("{}\n{}", self.id, lines.collect::<String>())
    }
}

impl S3Bucket {
    pub(super) fn write_in_parts(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()> {
        let failed = |error| self.errors.of_request("write to", &error);
        if let Some(record) = self.record(key) {
            match self.finish_upload(key, bytes, record, stage)? {
                Err(error) if cannot_resume(&error) => self.abort(key),
                outcome => return outcome.map_err(failed),
            }
        }
        let had_checksums = self.sends_checksums();
        match self.upload_anew(key, bytes, stage)? {
            // Checksums must be announced when an upload begins, so it has to begin again.
            Err(error) if self.adds_checksums(had_checksums, &error) => {
                self.abort(key);
                self.upload_anew(key, bytes, stage)?.map_err(failed)
            }
            outcome => outcome.map_err(failed),
        }
    }

    /// The outer error is a cancellation, and the inner one the server's.
    fn upload_anew(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<Answer<()>> {
        match self.ask(key, |server, key| async move { server.create_multipart(&key).await }) {
            Ok(id) => {
                self.finish_upload(key, bytes, UploadRecord { id, parts: BTreeMap::new() }, stage)
            }
            Err(error) => Ok(Err(error)),
        }
    }

    /// Has the server drop the parts of an unfinished upload, so that they are not paid for.
    pub(super) fn abort(&self, key: &str) {
        if let Some(UploadRecord { id, .. }) = self.record(key) {
            // If this fails, the parts stay until the bucket's own rule expires them.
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

    fn save_record(&self, key: &str, record: &UploadRecord) {
        let save =
            |cache: &Arc<FileCache>| cache.put(&record_name(key), record.to_text().as_bytes());
        self.call.cache.iter().for_each(save);
    }

    fn record(&self, key: &str) -> Option<UploadRecord> {
        UploadRecord::parse(&self.call.cache.as_ref()?.get(&record_name(key))?)
    }

    /// Sends the parts that `record` lacks, and completes the upload.
    fn finish_upload(
        &self,
        key: &str,
        bytes: &[u8],
        record: UploadRecord,
        stage: &Stage<'_>,
    ) -> Result<Answer<()>> {
        self.save_record(key, &record);
        let parts = Vec::from_iter(bytes.chunks(part_len(bytes.len())));
        let sent = self.send_parts(key, &parts, record, stage)?;
        Ok(sent.and_then(|record| self.complete(key, record, parts.len(), bytes.len() as u64)))
    }

    /// Sends those of `parts` that `record` lacks, and returns it with all of them.
    fn send_parts(
        &self,
        key: &str,
        parts: &[&[u8]],
        record: UploadRecord,
        stage: &Stage<'_>,
    ) -> Result<Answer<UploadRecord>> {
        let mut lacking = Vec::new();
        for (number, part) in parts.iter().enumerate() {
            match record.parts.get(&number).is_some_and(|(crc, _)| *crc == crc32fast::hash(part)) {
                true => stage.advance(part.len())?,
                false => lacking.push(number),
            }
        }
        // The threads share the record, and the first failure, after which no part is begun.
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
        let (record, failure) = shared.into_inner().unwrap_or_else(PoisonError::into_inner);
        Ok(failure.map_or(Ok(record), Err))
    }

    /// Has the server join the first `count` parts into a file of `len` bytes.
    fn complete(&self, key: &str, record: UploadRecord, count: usize, len: u64) -> Answer<()> {
        let UploadRecord { id, parts } = record;
        let tags = parts.into_values().take(count).map(|(_, content_id)| PartId { content_id });
        let tags = Vec::from_iter(tags);
        let completed = self.ask(key, |server, key| {
            let (id, tags) = (id.clone(), tags.clone());
            async move { server.complete_multipart(&key, &id, tags).await.map(drop) }
        });
        // If the answer to an earlier attempt was lost, the server no longer knows the upload, but
        // the file is there.
        let is_there = || self.size(key).is_ok_and(|size| size == Some(len));
        let completed = completed.or_else(|error| if is_there() { Ok(()) } else { Err(error) });
        completed.inspect(|()| self.drop_record(key))
    }
}

/// Whether an upload has to begin again: the server has expired it, no longer knows one of its
/// parts, or refuses parts whose checksums differ from those that the upload began with.
fn cannot_resume(error: &StoreError) -> bool {
    is_absent(error) || error.to_string().contains("InvalidPart") || demands_checksum(error)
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
