//! Serves HTTP/1 and HTTP/2 on one connection, within the limits.

use std::convert::Infallible;
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use axum::response::IntoResponse;
use http::{Request, Response, StatusCode};
use hyper::body::Incoming;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::server::conn::auto;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tonic::body::Body;

use super::bursts::Bursts;
use super::limits::{BODY_BUDGET_BYTES, HeldBytes, Limits, MAX_HEADER_BYTES, Metered, Pool, Share};
use crate::server::telemetry::{Metrics, Protocol, Span};

/// Time for a call that was sent before our goodbye to arrive.
const GOODBYE: Duration = Duration::from_millis(250);

/// The other end of a request's connection.
#[derive(Clone)]
pub(in crate::server) struct Peer {
    /// `None` on a Unix socket.
    pub address: Option<IpAddr>,
    /// The names in its certificate, if it has shown one that we trust.
    pub certificate_names: Option<Arc<[String]>>,
    /// The room that its connection has for open streams.
    streams: Pool,
}

impl Peer {
    /// `None` if its connection holds as many open streams as it may.
    pub(in crate::server) fn room_for_stream(&self) -> Option<Share> {
        self.streams.take(1)
    }
}

/// Answers a call that is shed or timed out, in the way that makes its caller fail closed.
pub(in crate::server) type Refuse = fn(StatusCode, &'static str) -> Response<Body>;

pub(in crate::server) fn refuse_plainly(status: StatusCode, cause: &'static str) -> Response<Body> {
    (status, cause).into_response().map(Body::new)
}

/// What one listener answers.
pub(in crate::server) trait Routes: Send + Sync + 'static {
    fn answer(
        &self,
        request: Request<Metered<Incoming>>,
        peer: Peer,
    ) -> impl Future<Output = Response<Body>> + Send;

    fn refusal(&self, _path: &str) -> Refuse {
        refuse_plainly
    }

    /// `None` for a path whose calls get no span. Only known paths get one, since the path names it.
    fn traced_as(&self, _path: &str) -> Option<Protocol> {
        None
    }

    /// Whether any of its calls stay open after their first answer.
    fn holds_streams(&self) -> bool {
        false
    }

    fn is_stream(&self, _path: &str) -> bool {
        false
    }

    /// A probe is never shed, since one that failed under load would have a healthy pod restarted.
    fn is_probe(&self, _path: &str) -> bool {
        false
    }
}

impl Routes for axum::Router {
    async fn answer(&self, mut request: Request<Metered<Incoming>>, peer: Peer) -> Response<Body> {
        request.extensions_mut().insert(peer);
        let Ok(response) = tower::ServiceExt::oneshot(self.clone(), request).await;
        response.map(Body::new)
    }
}

/// What has happened on one connection.
#[derive(Default)]
struct Usage {
    was_used: AtomicBool,
    is_http2: AtomicBool,
    is_old: AtomicBool,
}

/// One listener's routes, with its own share of the limits.
pub(in crate::server) struct Responder<R> {
    routes: R,
    pub limits: Limits,
    pub metrics: Arc<Metrics>,
    in_flight: Pool,
    bodies: Pool,
}

impl<R: Routes> Responder<R> {
    pub(in crate::server) fn new(routes: R, limits: Limits, metrics: &Arc<Metrics>) -> Self {
        Self {
            routes,
            limits,
            metrics: Arc::clone(metrics),
            in_flight: Pool::new(limits.in_flight),
            bodies: Pool::for_bodies(),
        }
    }

    async fn call(
        self: Arc<Self>,
        mut request: Request<Incoming>,
        peer: Peer,
        place: Option<Share>,
        is_last: bool,
    ) -> Result<Response<Metered<Body>>, Infallible> {
        let span = Span::begin(&request, |path| self.routes.traced_as(path));
        if let Some(span) = &span {
            request.extensions_mut().insert(span.clone());
        }
        let refusal = self.routes.refusal(request.uri().path());
        let refuse = |reason, status, cause| {
            self.metrics.shed(reason);
            refusal(status, cause)
        };
        let share = self.in_flight.take(1);
        let path = request.uri().path();
        let has_room = (share.is_some() && place.is_some()) || self.routes.is_probe(path);

        // Open streams have a limit of their own, so they give their place back.
        let place = if self.routes.is_stream(path) {
            None
        } else {
            place
        };
        let mut response =
            match HeldBytes::for_request(request.headers(), request.uri(), &self.bodies) {
                Some(charge) if has_room => {
                    let request = request.map(|body| Metered::request(body, Arc::clone(&charge)));
                    let answering = pin!(self.routes.answer(request, peer));
                    let answered = timeout(self.limits.request_timeout, answering).await;
                    answered.unwrap_or_else(|_| {
                        refuse(
                            "timeout",
                            StatusCode::REQUEST_TIMEOUT,
                            "the request took too long",
                        )
                    })
                }
                Some(_) => refuse(
                    "in_flight",
                    StatusCode::SERVICE_UNAVAILABLE,
                    "the server is overloaded",
                ),
                None => refuse(
                    "headers",
                    StatusCode::SERVICE_UNAVAILABLE,
                    "the server is overloaded with large headers",
                ),
            };
        if let Some(span) = span {
            span.end(&response);
        }
        if is_last {
            response.headers_mut().insert(
                http::header::CONNECTION,
                http::HeaderValue::from_static("close"),
            );
        }
        Ok(response.map(|body| Metered::response(body, self.bodies.clone(), place)))
    }

    pub(in crate::server) async fn serve(
        self: Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        address: Option<IpAddr>,
        certificate_names: Option<Arc<[String]>>,
        stop: CancellationToken,
    ) {
        let Limits {
            in_flight,
            request_timeout,
            idle_timeout,
            connection_age,
            ..
        } = self.limits;
        let (streams, watches) = self.limits.per_connection(self.routes.holds_streams());
        let room_for_streams = Pool::new(watches);
        let peer = Peer {
            address,
            certificate_names,
            streams: room_for_streams.clone(),
        };
        let room_at_first = room_for_streams.available();
        let has_open_streams = || room_for_streams.available() < room_at_first;
        // HTTP/2's own limit leaves room for open streams, so it does not bound the answers that nobody reads.
        let unread_answers = Pool::new(in_flight);
        let bursts = Bursts::default();
        let mut builder = auto::Builder::new(bursts.clone());
        builder
            .http1()
            .timer(TokioTimer::new())
            .header_read_timeout(request_timeout)
            .max_buf_size(MAX_HEADER_BYTES as usize);
        builder
            .http2()
            .auto_date_header(false)
            .max_concurrent_streams(streams)
            .max_header_list_size(MAX_HEADER_BYTES);
        let (answers, budget) = (unread_answers.clone(), self.bodies.clone());
        let room_for_answers = answers.available();
        let has_work = || {
            answers.available() < room_for_answers
                || has_open_streams()
                || budget.available() < BODY_BUDGET_BYTES
        };
        let usage = Arc::new(Usage::default());
        let noted = Arc::clone(&usage);
        let service = hyper::service::service_fn(move |request: Request<Incoming>| {
            let is_http2 = request.version() == http::Version::HTTP_2;
            noted.was_used.store(true, Ordering::Relaxed);
            noted.is_http2.store(is_http2, Ordering::Relaxed);
            let is_last = !is_http2 && noted.is_old.load(Ordering::Relaxed);
            // Boxed once here, since moving so large a future through hyper and tokio costs more.
            Box::pin(Arc::clone(&self).call(request, peer.clone(), unread_answers.take(1), is_last))
        });
        let mut connection =
            pin!(builder.serve_connection(TokioIo::new(bursts.hold(stream)), service));
        let idle = async {
            sleep(request_timeout).await;
            while usage.was_used.swap(false, Ordering::Relaxed) || has_open_streams() {
                sleep(idle_timeout).await;
            }
        };
        let aged = async {
            if !connection_age.is_zero() {
                // Up to a tenth earlier, so that connections made together do not end together.
                sleep(
                    connection_age
                        - connection_age / 2560 * u32::from(uuid::Uuid::new_v4().as_bytes()[0]),
                )
                .await;
                usage.is_old.store(true, Ordering::Relaxed);
            }
            // HTTP/1 can say goodbye safely only in an answer.
            if connection_age.is_zero() || !usage.is_http2.load(Ordering::Relaxed) {
                std::future::pending::<()>().await;
            }
        };
        tokio::select! {
            biased;
            _ = bursts.drive(connection.as_mut()) => return,
            () = stop.cancelled() => {}
            () = idle => {}
            () = aged => {}
        }
        connection.as_mut().graceful_shutdown();
        // New calls now go to another connection. Open streams stay on this one until they end.
        loop {
            let had_open_streams = has_open_streams();
            let has_finished = tokio::select! {
             biased;
             finished = timeout(request_timeout, bursts.drive(connection.as_mut())) => finished.is_ok(),
             () = stopped_and_quiet(&stop, &usage, has_work) => true,
            };
            if has_finished || !had_open_streams || stop.is_cancelled() {
                return;
            }
        }
    }
}

/// HTTP/2 says goodbye with a ping, and waits for the reply. A client that is busy or frozen sends
/// none, so a server that is stopping leaves once the connection has had no call for a moment.
async fn stopped_and_quiet(stop: &CancellationToken, usage: &Usage, has_work: impl Fn() -> bool) {
    stop.cancelled().await;
    loop {
        let had_work = has_work();
        usage.was_used.store(false, Ordering::Relaxed);
        sleep(GOODBYE).await;
        let is_quiet = !had_work && !has_work() && !usage.was_used.load(Ordering::Relaxed);
        // Over HTTP/1, a request may be on its way in. Such a connection needs no goodbye.
        if is_quiet && usage.is_http2.load(Ordering::Relaxed) {
            return;
        }
    }
}

/// This listener's URL as the caller wrote it.
pub(in crate::server) fn origin(
    scheme: &str,
    headers: &http::HeaderMap,
    uri: &http::Uri,
) -> String {
    let host = headers
        .get("host")
        .and_then(|host| host.to_str().ok())
        .or(uri.authority().map(http::uri::Authority::as_str));
    format!("{scheme}://{}", host.unwrap_or("localhost"))
}
