//! Speaks HTTP: lets in only requests with our host and token, and sends replies as they are made.

use std::convert::Infallible;
use std::io::{self, BufWriter, Write};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use deltastore::Cancel;
use hyper::body::{Bytes, Frame, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use subtle::ConstantTimeEq;
use tempfile::TempPath;
use tokio::sync::mpsc;

use super::reply::{Content, Producer, Reply};
use super::{Site, layout, pages};

/// Most pages and downloads in progress. Further requests wait.
const WORKERS: usize = 64;

/// A download is passed on in pieces of this size, and is at most so many ahead of its reader.
const PIECE: usize = 64 << 10;
const PIECES_AHEAD: usize = 4;

/// How long to wait when a connection cannot be accepted, as when the process has no files left.
const PAUSE: Duration = Duration::from_millis(100);

/// These keep the token out of other sites' logs, the content out of the browser's cache on disk,
/// and both out of other pages.
const GUARDS: [(&str, &str); 6] = [
    ("referrer-policy", "no-referrer"),
    ("cache-control", "no-store"),
    ("x-content-type-options", "nosniff"),
    ("x-frame-options", "DENY"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cross-origin-opener-policy", "same-origin"),
];

/// Serves until the process is stopped. The `launcher` file is deleted once it has done its job.
pub fn run(
    site: Site,
    listener: std::net::TcpListener,
    launcher: Option<TempPath>,
) -> io::Result<Infallible> {
    let (site, launcher) = (Arc::new(site), Arc::new(Mutex::new(launcher)));
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    listener.set_nonblocking(true)?;
    runtime.enable_all().max_blocking_threads(WORKERS).build()?.block_on(async {
        let listener = tokio::net::TcpListener::from_std(listener)?;
        loop {
            let Ok((stream, _)) = listener.accept().await else {
                tokio::time::sleep(PAUSE).await;
                continue;
            };
            let _ = stream.set_nodelay(true);
            let (site, launcher) = (Arc::clone(&site), Arc::clone(&launcher));
            let service = service_fn(move |request| {
                respond(Arc::clone(&site), Arc::clone(&launcher), request)
            });
            let mut connection = http1::Builder::new();
            // With a timer, a client that never finishes its request is dropped.
            tokio::spawn(
                connection.timer(TokioTimer::new()).serve_connection(TokioIo::new(stream), service),
            );
        }
    })
}

async fn respond(
    site: Arc<Site>,
    launcher: Arc<Mutex<Option<TempPath>>>,
    request: Request<Incoming>,
) -> Result<Response<Body>, Infallible> {
    let (request, stop) = (request.into_parts().0, StopOnDrop(Cancel::new()));
    let is_head = request.method == Method::HEAD;
    let reply = if !is_ours(&site, &request) {
        let advice = "Use the whole address that “store serve” printed. It changes each time the \
         site is started.";
        layout::bare(StatusCode::FORBIDDEN, "This address will not do", advice)
    } else if !is_head && request.method != Method::GET {
        layout::bare(
            StatusCode::METHOD_NOT_ALLOWED,
            "This site is read-only",
            "Nothing can be sent to it.",
        )
        .with(header::ALLOW, "GET, HEAD")
    } else {
        drop(launcher.lock().map(|mut file| file.take()));
        let cancel = stop.0.clone();
        let answer = tokio::task::spawn_blocking(move || pages::answer(&site, &request, cancel));
        answer.await.unwrap_or_else(|_| {
            let advice = "The terminal that runs the site says more. Nothing stored was harmed.";
            layout::bare(StatusCode::INTERNAL_SERVER_ERROR, "This page failed", advice)
        })
    };
    let Reply { status, mut headers, content } = reply;
    headers.extend(GUARDS.map(|(name, value)| {
        (header::HeaderName::from_static(name), HeaderValue::from_static(value))
    }));
    let mut response = Response::new(match content {
        Content::Whole(text) => {
            headers.insert(header::CONTENT_LENGTH, text.len().into());
            Body::Whole(Some(text.into()))
        }
        Content::Stream(_) if is_head => Body::Whole(None),
        Content::Stream(producer) => Body::produced_by(producer),
    });
    (*response.status_mut(), *response.headers_mut()) = (status, headers);
    Ok(response)
}

/// A hostile page can point a name of its own at 127.0.0.1, but the browser then sends that name.
fn is_ours(site: &Site, request: &hyper::http::request::Parts) -> bool {
    let is_our_host = |host: &HeaderValue| {
        let host = host.to_str().unwrap_or_default().to_ascii_lowercase();
        let (name, port) = host.split_once(':').unwrap_or((&host, "80"));
        matches!(name, "127.0.0.1" | "localhost") && port == site.port.to_string()
    };
    let hosts = Vec::from_iter(request.headers.get_all(header::HOST));
    let token = request.uri.path().split('/').nth(1).unwrap_or_default();
    matches!(hosts[..], [host] if is_our_host(host))
        && token.as_bytes().ct_eq(site.token.as_bytes()).into()
}

/// Stops a long search or table when its request is dropped, since the visitor has left.
struct StopOnDrop(Cancel);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

enum Body {
    Whole(Option<Bytes>),
    /// `None` marks the end. A channel that closes without it has failed.
    Pieces(mpsc::Receiver<Option<Bytes>>),
}

impl Body {
    fn produced_by(producer: Producer) -> Body {
        let (sender, receiver) = mpsc::channel(PIECES_AHEAD);
        tokio::task::spawn_blocking(move || {
            let mut output = BufWriter::with_capacity(PIECE, Sender(&sender));
            match producer(&mut output).and_then(|()| output.flush()) {
                Ok(()) => _ = sender.blocking_send(None),
                Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => {}
                Err(cause) => {
                    _ = writeln!(io::stderr(), "store: a download was cut short: {cause}")
                }
            }
        });
        Body::Pieces(receiver)
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let piece = match self.get_mut() {
            Body::Whole(bytes) => Some(bytes.take()),
            Body::Pieces(receiver) => ready!(receiver.poll_recv(context)),
        };
        // An error breaks the connection, so that a part cannot pass for the whole.
        let piece = piece.ok_or_else(|| io::ErrorKind::UnexpectedEof.into());
        Poll::Ready(piece.map(|bytes| bytes.map(Frame::data)).transpose())
    }
}

struct Sender<'s>(&'s mpsc::Sender<Option<Bytes>>);

impl Write for Sender<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(PIECE)];
        let sent = self.0.blocking_send(Some(Bytes::copy_from_slice(piece)));
        sent.map(|()| piece.len()).map_err(|_| io::ErrorKind::BrokenPipe.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
