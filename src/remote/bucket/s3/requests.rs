//! A bucket behind the `object_store` crate.
//!
//! Requests run on a runtime of our own while the caller waits on a plain channel.
//! Nothing here enters or blocks on a runtime, so the caller may be inside one.

use std::ops::Range;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use futures_util::{StreamExt, TryStreamExt};
use object_store::multipart::MultipartStore;
use object_store::path::Path as Key;
use object_store::{
    Error as StoreError, GetOptions, GetResult, ObjectStore, ObjectStoreExt, PutMode, PutPayload,
    UpdateVersion,
};
use tokio::runtime::{Builder, Runtime};

use super::checksums::Servers;
use super::failure::{
    CUT_SHORT, ErrorContext, SILENT, demands_checksum, is_absent, of_our_own, status,
};
use super::pulse::PULSE;
use super::retry::{Link, Retry};
use crate::error::Result;
use crate::odb::Sink;
use crate::progress::Stage;
use crate::remote::backoff::POLL;
use crate::remote::bucket::{
    self, Bucket, CallContext, FileInfo, FileStart, LONG, MISSING, PART_OF_UPLOAD, SHORT, Version,
};
use crate::remote::client::LARGE_AT_ONCE;

/// Bytes of an answer that are gathered before the caller is woken.
const STEP: usize = 256 << 10;

pub(super) type Answer<T> = object_store::Result<T>;

pub(in crate::remote) trait Server: ObjectStore + MultipartStore {}

impl<T: ObjectStore + MultipartStore> Server for T {}

#[derive(Clone)]
pub(in crate::remote) struct S3Bucket {
    servers: Arc<Servers>,
    prefix: String,
    pub(super) errors: ErrorContext,
    pub(super) link: Arc<Link>,
    pub(super) call: CallContext,
    runtime: Arc<Background>,
}

/// The runtime that requests run on. It is `None` only while this is being dropped.
struct Background(Option<Runtime>);

impl S3Bucket {
    /// A bucket on a `server` that never demands checksums.
    #[cfg(test)]
    pub(in crate::remote) fn new(
        server: Arc<dyn Server>,
        prefix: &str,
        errors: ErrorContext,
        retry_time: Duration,
    ) -> Result<S3Bucket> {
        S3Bucket::with_servers(
            Servers::new(Arc::clone(&server), server),
            prefix,
            errors,
            retry_time,
        )
    }

    pub(super) fn with_servers(
        servers: Servers,
        prefix: &str,
        errors: ErrorContext,
        retry_time: Duration,
    ) -> Result<S3Bucket> {
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        let runtime = Builder::new_multi_thread()
            .worker_threads(threads.min(LARGE_AT_ONCE))
            .enable_all()
            .build();
        let runtime = Arc::new(Background(Some(runtime.map_err(|error| errors.of_setup(&error))?)));
        let (prefix, link) = (prefix.to_owned(), Arc::new(Link::new(retry_time)));
        Ok(S3Bucket {
            servers: Arc::new(servers),
            prefix,
            errors,
            link,
            call: CallContext::default(),
            runtime,
        })
    }

    /// Runs one attempt, until it ends, falls silent or is cancelled.
    fn wait<T: Send + 'static>(
        &self,
        retry: &Retry<'_>,
        request: impl Future<Output = Answer<T>> + Send + 'static,
    ) -> Answer<T> {
        let (stopped, goes_on) = ("the client stopped", || self.call.progress.check().is_ok());
        let runtime = self.runtime.0.as_ref().filter(|_| goes_on());
        let (sender, receiver) = mpsc::sync_channel(1);
        let request = PULSE.scope(retry.pulse.clone(), Box::pin(request));
        drop(retry.pulse.beat());
        let task = runtime
            .ok_or_else(|| of_our_own(stopped))?
            .spawn(async move { sender.send(request.await).is_ok() });
        let cause = loop {
            match (receiver.recv_timeout(POLL), retry.is_silent()) {
                (Ok(answer), _) => return answer,
                (Err(RecvTimeoutError::Timeout), true) => break SILENT,
                (Err(RecvTimeoutError::Timeout), false) if goes_on() => {}
                (Err(_), _) => break stopped,
            }
        };
        task.abort();
        Err(of_our_own(cause))
    }

    fn retry(&self) -> Retry<'_> {
        Retry::new(&self.link, &self.call, &self.errors)
    }

    /// Makes a request about one key, until it is answered or there is no more hope.
    pub(super) fn ask<T: Send + 'static, F: Future<Output = Answer<T>> + Send + 'static>(
        &self,
        key: &str,
        request: impl Fn(Arc<dyn Server>, Key) -> F,
    ) -> Answer<T> {
        self.ask_with(&mut self.retry(), key, request)
    }

    fn ask_with<T: Send + 'static, F: Future<Output = Answer<T>> + Send + 'static>(
        &self,
        retry: &mut Retry<'_>,
        key: &str,
        request: impl Fn(Arc<dyn Server>, Key) -> F,
    ) -> Answer<T> {
        let key = Key::parse(format!("{}/{key}", self.prefix))?;
        loop {
            match self.wait(retry, request(self.servers.current(), key.clone())) {
                Err(error) => retry.pause(error)?,
                answer => return answer,
            }
        }
    }

    fn get(
        &self,
        retry: &mut Retry<'_>,
        key: &str,
        range: Option<Range<u64>>,
    ) -> Answer<GetResult> {
        self.ask_with(retry, key, |server, key| {
            let options =
                GetOptions { range: range.clone().map(Into::into), ..GetOptions::default() };
            async move { server.get_opts(&key, options).await }
        })
    }

    /// Hands over as much as arrives of the body of an answer, and says whether that was all.
    /// If not, it has already paused, and the caller can make its next attempt at once.
    fn receive(
        &self,
        retry: &mut Retry<'_>,
        answer: GetResult,
        sink: &mut Sink<'_>,
    ) -> Result<bool> {
        let mut left = answer.range.end - answer.range.start;
        let mut body = answer.into_stream().fuse();
        let failure = loop {
            let step = self.wait(retry, async move {
                let (mut bytes, mut failure) = (Vec::new(), None);
                while bytes.len() < STEP && failure.is_none() {
                    match body.try_next().await {
                        Ok(Some(chunk)) => bytes.extend_from_slice(&chunk),
                        Ok(None) => break,
                        Err(error) => failure = Some(error),
                    }
                }
                Ok((body, bytes, failure))
            });
            let (bytes, failure);
            (body, bytes, failure) = match step {
                Ok(step) => step,
                Err(error) => break error,
            };
            left = left.checked_sub(bytes.len() as u64).ok_or_else(|| {
                let cause = "an answer was longer than it declared";
                self.errors.error("read", cause, "run the command again")
            })?;
            sink(&bytes)?;
            match (left, failure) {
                (0, _) if bytes.len() < STEP => return Ok(true),
                (1.., Some(failure)) => break failure,
                _ if bytes.len() < STEP => break of_our_own(CUT_SHORT),
                _ => {}
            }
        };
        retry.pause(failure).map(|()| false).map_err(|error| self.errors.of_request("read", &error))
    }

    /// A whole file, or the part of it in `range`, with its version and its size.
    fn fetch(
        &self,
        key: &str,
        range: Option<Range<u64>>,
        limit: u64,
    ) -> Result<Option<(FileStart, Version)>> {
        let mut retry = self.retry();
        loop {
            let answer = match self.get(&mut retry, key, range.clone()) {
                Err(error) if is_absent(&error) => return Ok(None),
                Err(error) if status(&error) == Some(416) => {
                    return Err(self.errors.damaged(key, SHORT));
                }
                answer => answer.map_err(|error| self.errors.of_read(key, &error))?,
            };
            if answer.range.end > limit {
                return Err(self.errors.damaged(key, LONG));
            }
            let version = Version(answer.meta.e_tag.clone().unwrap_or_default());
            let mut start = FileStart { bytes: Vec::new(), size: answer.meta.size };
            let gather = &mut |step: &[u8]| {
                start.bytes.extend_from_slice(step);
                Ok(())
            };
            if self.receive(&mut retry, answer, gather)? {
                return Ok(Some((start, version)));
            }
        }
    }

    fn put(&self, key: &str, bytes: &[u8], mode: &PutMode) -> Answer<()> {
        let payload = PutPayload::from(bytes.to_vec());
        let put = || {
            self.ask(key, |server, key| {
                let (payload, options) = (payload.clone(), mode.clone().into());
                async move { server.put_opts(&key, payload, options).await.map(drop) }
            })
        };
        let had_checksums = self.sends_checksums();
        match put() {
            Err(error) if self.adds_checksums(had_checksums, &error) => put(),
            answer => answer,
        }
    }

    pub(super) fn sends_checksums(&self) -> bool {
        self.servers.sends_checksums()
    }

    /// Switches checksums on if an upload without them was refused for that reason, and says
    /// whether the upload is therefore worth making again.
    pub(super) fn adds_checksums(&self, had_checksums: bool, error: &StoreError) -> bool {
        let is_demand = !had_checksums && demands_checksum(error);
        if is_demand {
            self.servers.switch_on(self.call.cache.as_deref());
        }
        is_demand
    }
}

impl Bucket for S3Bucket {
    fn server(&self) -> &str {
        &self.errors.server
    }

    fn for_call(&self, call: &CallContext) -> Option<Arc<dyn Bucket>> {
        self.servers.recall(call.cache.as_deref());
        Some(Arc::new(S3Bucket { call: call.clone(), ..self.clone() }))
    }

    fn read(&self, key: &str, limit: u64) -> Result<Option<(Vec<u8>, Version)>> {
        Ok(self.fetch(key, None, limit)?.map(|(all, version)| (all.bytes, version)))
    }

    fn read_start(&self, key: &str, len: u64) -> Result<Option<FileStart>> {
        Ok(self.fetch(key, Some(0..len), len)?.map(|(start, _)| start))
    }

    fn read_range(&self, key: &str, mut range: Range<u64>, sink: &mut Sink<'_>) -> Result<()> {
        let mut retry = self.retry();
        while !range.is_empty() {
            let answer = match self.get(&mut retry, key, Some(range.clone())) {
                Ok(answer) if answer.range == range => answer,
                Err(error) if is_absent(&error) => return Err(self.errors.damaged(key, MISSING)),
                Err(error) if status(&error) != Some(416) => {
                    return Err(self.errors.of_read(key, &error));
                }
                _ => return Err(self.errors.damaged(key, SHORT)),
            };
            let before = range.start;
            self.receive(&mut retry, answer, &mut |bytes| {
                range.start += bytes.len() as u64;
                sink(bytes)
            })?;
            if range.start > before {
                retry.note_progress();
            }
        }
        Ok(())
    }

    fn size(&self, key: &str) -> Result<Option<u64>> {
        let mut retry = self.retry();
        match self.ask_with(&mut retry, key, |server, key| async move { server.head(&key).await }) {
            Ok(_) if retry.pulse.signs().is_archived => Err(self.errors.archived(key)),
            Ok(found) => Ok(Some(found.size)),
            Err(error) if is_absent(&error) => Ok(None),
            Err(error) => Err(self.errors.of_request("read", &error)),
        }
    }

    fn write(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()> {
        if bytes.len() > PART_OF_UPLOAD {
            return self.write_in_parts(key, bytes, stage);
        }
        let written = self.put(key, bytes, &PutMode::Overwrite);
        written.map_err(|error| self.errors.of_request("write to", &error))?;
        stage.advance(bytes.len())
    }

    fn abandon(&self, key: &str) {
        self.abort(key);
    }

    fn write_if(&self, key: &str, bytes: &[u8], expected: Option<&Version>) -> Result<bool> {
        let mode = expected.map_or(PutMode::Create, |Version(tag)| {
            PutMode::Update(UpdateVersion { e_tag: Some(tag.clone()), version: None })
        });
        match self.put(key, bytes, &mode) {
            Ok(()) => Ok(true),
            Err(StoreError::AlreadyExists { .. } | StoreError::Precondition { .. }) => Ok(false),
            Err(error) if status(&error) == Some(501) => {
                Err(bucket::unconditional(&self.errors.url, "it answers them with HTTP 501"))
            }
            Err(error) => Err(self.errors.of_request("write to", &error)),
        }
    }

    fn list(&self, folder: &str) -> Result<Vec<FileInfo>> {
        let list = |server: Arc<dyn Server>, key: Key| async move {
            let mut files: Vec<_> = server.list(Some(&key)).try_collect().await?;
            // The listing includes subfolders, where another store may lie.
            files.retain(|file| file.location.parts().count() == key.parts().count() + 1);
            Ok(files)
        };
        let files = self.ask(folder, list);
        let files = files.map_err(|error| self.errors.of_request("read", &error))?;
        let found = files.iter().filter_map(|file| {
            let name = file.location.filename()?.to_owned();
            Some(FileInfo {
                name,
                time: file.last_modified.timestamp().max(0) as u64,
                size: file.size,
            })
        });
        Ok(found.collect())
    }

    fn delete(&self, key: &str) -> Result<()> {
        match self.ask(key, |server, key| async move { server.delete(&key).await }) {
            Err(error) if !is_absent(&error) => Err(self.errors.of_request("delete in", &error)),
            _ => Ok(()),
        }
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // Dropping a runtime waits for its threads, which panics if the caller is inside another.
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}
