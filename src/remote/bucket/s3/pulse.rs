//! Notes each sign of life on a request, so that it is given up for silence and not for length.

use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use http_body_util::BodyExt;
use object_store::client::{
    HttpError, HttpErrorKind, HttpRequest, HttpRequestBody, HttpResponse, HttpResponseBody,
    HttpService,
};

/// Bytes of an upload that are handed to the connection at a time.
const PIECE: usize = 64 << 10;

tokio::task_local! {
    /// The pulse of the attempt which the current task is making.
    pub(super) static PULSE: Pulse;
}

/// What has been seen of one attempt. Clones share the same signs.
#[derive(Clone)]
pub(super) struct Pulse(Arc<Mutex<Signs>>);

#[derive(Clone, Copy)]
pub(super) struct Signs {
    /// When bytes last moved.
    pub last: Instant,
    /// Bytes that the system has taken to send since the last answer. They may still be on the way.
    pub in_flight: u64,
    pub is_answered: bool,
    /// The pause that the server asked for.
    pub retry_after: Duration,
    /// Whether the answer says that its file is archived. `object_store` drops these headers.
    pub is_archived: bool,
}

impl Signs {
    fn of_answer(headers: &http::HeaderMap) -> Signs {
        let header = |name| headers.get(name).and_then(|value| value.to_str().ok());
        let seconds = header("retry-after").and_then(|text| text.parse().ok());
        // Intelligent-Tiering has a header of its own. `GLACIER_IR` can be read at once.
        let is_in_archive = header("x-amz-archive-status").is_some()
            || matches!(header("x-amz-storage-class"), Some("GLACIER" | "DEEP_ARCHIVE"));
        let is_restored = header("x-amz-restore").is_some_and(|it| it.contains("=\"false\""));
        Signs {
            last: Instant::now(),
            in_flight: 0,
            is_answered: true,
            retry_after: Duration::from_secs(seconds.unwrap_or(0)),
            is_archived: is_in_archive && !is_restored,
        }
    }
}

impl Pulse {
    pub(super) fn new() -> Pulse {
        Pulse(Arc::new(Mutex::new(Signs {
            last: Instant::now(),
            in_flight: 0,
            is_answered: false,
            retry_after: Duration::ZERO,
            is_archived: false,
        })))
    }

    pub(super) fn signs(&self) -> Signs {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Notes that bytes have just moved, and gives access to the other signs.
    pub(super) fn beat(&self) -> MutexGuard<'_, Signs> {
        let mut signs = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        signs.last = Instant::now();
        signs
    }
}

/// Sends requests, and tells [`PULSE`] how they go.
#[derive(Debug)]
pub(super) struct PulseService(pub reqwest::Client);

#[async_trait::async_trait]
impl HttpService for PulseService {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let pulse = PULSE.try_with(Pulse::clone).unwrap_or_else(|_| Pulse::new());
        let failed =
            |error: reqwest::Error| HttpError::new(HttpErrorKind::Unknown, error.without_url());
        let request = request.map(|body| match body.content_length() {
            0 => reqwest::Body::from(Bytes::new()),
            _ => reqwest::Body::wrap(Upload { body, rest: Bytes::new(), pulse: pulse.clone() }),
        });
        let answer = self.0.execute(request.try_into().map_err(failed)?).await.map_err(failed)?;
        *pulse.beat() = Signs::of_answer(answer.headers());
        let note = move |frame| {
            drop(pulse.beat());
            frame
        };
        let answer = http::Response::<reqwest::Body>::from(answer);
        Ok(answer.map(|body| HttpResponseBody::new(body.map_frame(note).map_err(failed))))
    }
}

/// The body of a request, cut into pieces. The connection takes one when it has room.
struct Upload {
    body: HttpRequestBody,
    rest: Bytes,
    pulse: Pulse,
}

impl Body for Upload {
    type Data = Bytes;
    type Error = HttpError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, HttpError>>> {
        while self.rest.is_empty() {
            match ready!(Pin::new(&mut self.body).poll_frame(context)) {
                Some(Ok(frame)) => self.rest = frame.into_data().unwrap_or_default(),
                end => return Poll::Ready(end),
            }
        }
        let len = self.rest.len().min(PIECE);
        self.pulse.beat().in_flight += len as u64;
        Poll::Ready(Some(Ok(Frame::data(self.rest.split_to(len)))))
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.body.size_hint().lower() + self.rest.len() as u64)
    }
}
