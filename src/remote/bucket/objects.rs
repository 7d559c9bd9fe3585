//! A bucket behind the `object_store` crate.
//!
//! Requests run on a runtime of our own while the caller waits on a plain channel.
//! Nothing here enters or blocks on a runtime, so the caller may be inside one.

use std::ops::Range;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt};
use object_store::path::Path as Key;
use object_store::{
    Error as StoreError, GetOptions, GetResult, MultipartUpload, ObjectStore, ObjectStoreExt,
    PutMode, UpdateVersion,
};
use tokio::runtime::{Builder, Runtime};

pub(in crate::remote) use super::failure::Failures;
use super::failure::{is_absent, status};
use super::{Bucket, Found, LONG, MISSING, SHORT, Version};
use crate::error::Result;
use crate::odb::Sink;
use crate::progress::{Progress, Stage};
use crate::remote::client::LARGE_AT_ONCE;
use crate::workers::map_on_own_threads;

/// Bytes in a part of an upload. S3 needs 5 MiB; more saves requests and costs memory.
const PART_BYTES: usize = 8 << 20;

/// The most parts that S3 takes. A file of over 78 GiB gets larger ones.
const MAX_PARTS: usize = 10_000;

/// Largest upload that any link can send in the time that a server may be silent.
const QUICK_UPLOAD: usize = 128 << 10;

/// Bytes of an answer that are gathered before the caller is woken.
const STEP: usize = 1 << 20;

/// How often a caller that waits for an answer looks whether it has been cancelled.
const POLL: Duration = Duration::from_millis(20);

/// How long a cancelled upload waits for the server to drop its parts.
const ABORT_PATIENCE: Duration = Duration::from_secs(1);

type Answer<T> = object_store::Result<T>;

#[derive(Clone)]
pub(in crate::remote) struct Objects {
    /// Gives up soon on a silent server.
    quick: Arc<dyn ObjectStore>,
    /// Waits for as long as a large upload may take.
    patient: Arc<dyn ObjectStore>,
    prefix: String,
    failures: Failures,
    runtime: Arc<Background>,
    progress: Progress,
}

/// A runtime, which is taken out only when this is dropped.
struct Background(Option<Runtime>);

impl Objects {
    pub(in crate::remote) fn new(
        quick: Arc<dyn ObjectStore>,
        patient: Arc<dyn ObjectStore>,
        prefix: &str,
        failures: Failures,
    ) -> Result<Objects> {
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        let runtime = Builder::new_multi_thread()
            .worker_threads(threads.min(LARGE_AT_ONCE))
            .enable_all()
            .build();
        let runtime =
            Arc::new(Background(Some(runtime.map_err(|error| failures.of_setup(&error))?)));
        Ok(Objects {
            quick,
            patient,
            prefix: prefix.to_owned(),
            failures,
            runtime,
            progress: Progress::default(),
        })
    }

    fn wait<T: Send + 'static>(
        &self,
        request: impl Future<Output = Answer<T>> + Send + 'static,
    ) -> Answer<T> {
        self.wait_past_cancel(Duration::ZERO, request)
    }

    /// Runs a request. Once the call is cancelled, it gets only `patience` more, and no retry.
    fn wait_past_cancel<T: Send + 'static>(
        &self,
        patience: Duration,
        request: impl Future<Output = Answer<T>> + Send + 'static,
    ) -> Answer<T> {
        let stopped = || StoreError::Generic { store: "S3", source: "the client stopped".into() };
        let mut cancelled = None;
        let mut gives_up = || {
            self.progress.check().is_err()
                && cancelled.get_or_insert_with(Instant::now).elapsed() >= patience
        };
        let runtime = self.runtime.0.as_ref().filter(|_| !gives_up()).ok_or_else(stopped)?;
        let (sender, receiver) = mpsc::sync_channel(1);
        let task = runtime.spawn(async move { sender.send(request.await).is_ok() });
        loop {
            match receiver.recv_timeout(POLL) {
                Ok(answer) => return answer,
                Err(RecvTimeoutError::Timeout) if !gives_up() => {}
                Err(_) => {
                    task.abort();
                    return Err(stopped());
                }
            }
        }
    }

    /// Makes one request about one key.
    fn ask<T: Send + 'static, F: Future<Output = Answer<T>> + Send + 'static>(
        &self,
        store: &Arc<dyn ObjectStore>,
        key: &str,
        request: impl FnOnce(Arc<dyn ObjectStore>, Key) -> F,
    ) -> Answer<T> {
        self.wait(request(Arc::clone(store), Key::parse(format!("{}/{key}", self.prefix))?))
    }

    fn get(&self, key: &str, range: Option<Range<u64>>) -> Answer<GetResult> {
        let options = GetOptions { range: range.map(Into::into), ..GetOptions::default() };
        self.ask(&self.quick, key, |store, key| async move { store.get_opts(&key, options).await })
    }

    /// Hands over the body of an answer, which must have the length that it declared.
    fn receive(&self, answer: GetResult, sink: &mut Sink<'_>) -> Result<()> {
        let mut left = answer.range.end - answer.range.start;
        let mut body = answer.into_stream().fuse();
        loop {
            let step = self.wait(async move {
                let mut bytes = Vec::new();
                while bytes.len() < STEP
                    && let Some(chunk) = body.try_next().await?
                {
                    bytes.extend_from_slice(&chunk);
                }
                Ok((body, bytes))
            });
            let bytes;
            (body, bytes) = step.map_err(|error| self.failures.of_request("read", &error))?;
            match left.checked_sub(bytes.len() as u64) {
                Some(0) if bytes.len() < STEP => return sink(&bytes),
                Some(rest) if !bytes.is_empty() => left = rest,
                _ => {
                    let cause = "an answer did not have the length that it declared";
                    return Err(self.failures.error("read", cause, "run the command again"));
                }
            }
            sink(&bytes)?;
        }
    }

    fn write_in_parts(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()> {
        let failed = |error| self.failures.of_request("write to", &error);
        let start =
            |store: Arc<dyn ObjectStore>, key| async move { store.put_multipart(&key).await };
        let upload = self.ask(&self.patient, key, start).map_err(failed)?;
        let parts = bytes.chunks(part_len(bytes.len()));
        let turns = vec![(); parts.len()];
        // Parts are numbered in the order in which they are begun.
        let shared = Mutex::new((upload, parts));
        let sent = map_on_own_threads(&turns, LARGE_AT_ONCE, |()| {
            let (request, len) = {
                let (upload, parts) = &mut *shared.lock().unwrap_or_else(PoisonError::into_inner);
                let part = parts.next().unwrap_or_default();
                (upload.put_part(part.to_vec().into()), part.len())
            };
            self.wait(request).map_err(failed).and_then(|()| stage.advance(len))
        });
        let (upload, _) = shared.into_inner().unwrap_or_else(PoisonError::into_inner);
        let finished = self.wait_past_cancel(ABORT_PATIENCE, finish(upload, sent.is_ok()));
        sent.and(finished.map_err(failed))
    }
}

fn part_len(total: usize) -> usize {
    PART_BYTES.max(total.div_ceil(MAX_PARTS))
}

/// Completes an upload, or else aborts it, so that its parts are not left to be paid for.
async fn finish(mut upload: Box<dyn MultipartUpload>, complete: bool) -> Answer<()> {
    let outcome = if complete { upload.complete().await.map(drop) } else { Ok(()) };
    if !complete || outcome.is_err() {
        // The first failure is the one to report.
        let _ = upload.abort().await;
    }
    outcome
}

impl Bucket for Objects {
    fn server(&self) -> &str {
        &self.failures.server
    }

    fn cancelled_by(&self, progress: &Progress) -> Option<Arc<dyn Bucket>> {
        Some(Arc::new(Objects { progress: progress.clone(), ..self.clone() }))
    }

    fn read(&self, key: &str, limit: u64) -> Result<Option<(Vec<u8>, Version)>> {
        let answer = match self.get(key, None) {
            Err(error) if is_absent(&error) => return Ok(None),
            answer => answer.map_err(|error| self.failures.of_request("read", &error))?,
        };
        if answer.range.end > limit {
            return Err(self.failures.damaged(key, LONG));
        }
        let (mut bytes, version) = (Vec::new(), answer.meta.e_tag.clone().unwrap_or_default());
        self.receive(answer, &mut |step| {
            bytes.extend_from_slice(step);
            Ok(())
        })?;
        Ok(Some((bytes, Version(version))))
    }

    fn read_range(&self, key: &str, range: Range<u64>, sink: &mut Sink<'_>) -> Result<()> {
        match self.get(key, Some(range.clone())) {
            Ok(answer) if answer.range == range => self.receive(answer, sink),
            Err(error) if is_absent(&error) => Err(self.failures.damaged(key, MISSING)),
            Err(error) if status(&error) != Some(416) => {
                Err(self.failures.of_request("read", &error))
            }
            _ => Err(self.failures.damaged(key, SHORT)),
        }
    }

    fn write(&self, key: &str, bytes: &[u8], stage: &Stage<'_>) -> Result<()> {
        if bytes.len() > PART_BYTES {
            return self.write_in_parts(key, bytes, stage);
        }
        let store = if bytes.len() > QUICK_UPLOAD { &self.patient } else { &self.quick };
        let payload = bytes.to_vec().into();
        self.ask(store, key, |store, key| async move { store.put(&key, payload).await })
            .map_err(|error| self.failures.of_request("write to", &error))?;
        stage.advance(bytes.len())
    }

    fn write_if(&self, key: &str, bytes: &[u8], expected: Option<&Version>) -> Result<bool> {
        let mode = expected.map_or(PutMode::Create, |Version(tag)| {
            PutMode::Update(UpdateVersion { e_tag: Some(tag.clone()), version: None })
        });
        let payload = bytes.to_vec().into();
        let put = |store: Arc<dyn ObjectStore>, key| async move {
            store.put_opts(&key, payload, mode.into()).await
        };
        match self.ask(&self.quick, key, put) {
            Ok(_) => Ok(true),
            Err(StoreError::AlreadyExists { .. } | StoreError::Precondition { .. }) => Ok(false),
            Err(error) if status(&error) == Some(501) => {
                Err(super::unconditional(&self.failures.url))
            }
            Err(error) => Err(self.failures.of_request("write to", &error)),
        }
    }

    fn list(&self, folder: &str) -> Result<Vec<Found>> {
        let list = |store: Arc<dyn ObjectStore>, key: Key| async move {
            let mut files: Vec<_> = store.list(Some(&key)).try_collect().await?;
            // Another store may lie deeper down.
            files.retain(|file| file.location.parts().count() == key.parts().count() + 1);
            Ok(files)
        };
        let files = self.ask(&self.quick, folder, list);
        let files = files.map_err(|error| self.failures.of_request("read", &error))?;
        let found = files.iter().filter_map(|file| {
            let name = file.location.filename()?.to_owned();
            Some(Found {
                name,
                time: file.last_modified.timestamp().max(0) as u64,
                size: file.size,
            })
        });
        Ok(found.collect())
    }

    fn delete(&self, key: &str) -> Result<()> {
        match self.ask(&self.quick, key, |store, key| async move { store.delete(&key).await }) {
            Err(error) if !is_absent(&error) => Err(self.failures.of_request("delete in", &error)),
            _ => Ok(()),
        }
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        // To wait for a runtime's threads, as dropping it does, panics inside another runtime.
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    #[cfg(target_pointer_width = "64")]
    fn parts_are_within_the_limits_of_s3_at_any_size() {
        for total in [PART_BYTES + 1, PART_BYTES * MAX_PARTS, PART_BYTES * MAX_PARTS + 1, 5 << 40] {
            assert!(part_len(total) >= 5 << 20 && total.div_ceil(part_len(total)) <= 10_000);
        }
    }
}
