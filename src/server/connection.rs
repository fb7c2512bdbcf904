//! Serves HTTP/1 and HTTP/2 on one connection, within the limits.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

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
use super::gateway::{envoy, forward_auth};
use super::limits::{Limits, MAX_HEADER_BYTES, Metered, Pool};
use super::listener::Peer;
use super::telemetry::Metrics;

/// What one listener answers.
pub(super) trait Routes: Send + Sync + 'static {
    fn answer(&self, request: Request<Metered<Incoming>>, peer: Peer) -> impl Future<Output = Response<Body>> + Send;
}

impl Routes for axum::Router {
    async fn answer(&self, mut request: Request<Metered<Incoming>>, peer: Peer) -> Response<Body> {
        request.extensions_mut().insert(peer);
        let Ok(response) = tower::ServiceExt::oneshot(self.clone(), request).await;
        response.map(Body::new)
    }
}

/// One listener's routes, with its own share of the limits.
pub(super) struct Site<R> {
    routes: R,
    pub limits: Limits,
    pub metrics: Arc<Metrics>,
    in_flight: Arc<Pool>,
    bodies: Arc<Pool>,
}

/// How a call must be refused for its caller to fail closed.
#[derive(Clone, Copy)]
enum Caller {
    Envoy,
    ForwardAuth,
    Grpc,
    Http,
}

impl Caller {
    fn of<B>(request: &Request<B>) -> Self {
        match request.uri().path() {
            envoy::PATH => Self::Envoy,
            forward_auth::PATH => Self::ForwardAuth,
            path if path.starts_with("/condgate.") || path.starts_with("/grpc.") => Self::Grpc,
            _ => Self::Http,
        }
    }

    fn refuse(self, status: StatusCode, cause: &'static str) -> Response<Body> {
        match self {
            Self::Envoy => envoy::unavailable(),
            Self::ForwardAuth => (StatusCode::FORBIDDEN, cause).into_response().map(Body::new),
            Self::Grpc => tonic::Status::unavailable(cause).into_http(),
            Self::Http => (status, cause).into_response().map(Body::new),
        }
    }
}

impl<R: Routes> Site<R> {
    pub(super) fn new(routes: R, limits: Limits, metrics: &Arc<Metrics>) -> Self {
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
        request: Request<Incoming>,
        peer: Peer,
    ) -> Result<Response<Metered<Body>>, Infallible> {
        let caller = Caller::of(&request);
        let refuse = |reason, status, cause| {
            self.metrics.shed(reason);
            caller.refuse(status, cause)
        };
        // A probe that failed under load would have a healthy pod restarted.
        let share = self.in_flight.take(1);
        let response = if share.is_some() || request.uri().path() == "/grpc.health.v1.Health/Check" {
            let answer = self.routes.answer(request.map(|body| Metered::request(body, &self.bodies)), peer);
            let answered = timeout(self.limits.request_timeout, answer).await;
            answered.unwrap_or_else(|_| refuse("timeout", StatusCode::REQUEST_TIMEOUT, "the request took too long"))
        } else {
            refuse("in_flight", StatusCode::SERVICE_UNAVAILABLE, "the server is overloaded")
        };
        Ok(response.map(|body| Metered::response(body, Arc::clone(&self.bodies))))
    }

    pub(super) async fn serve(
        self: Arc<Self>,
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        peer: Peer,
        stop: CancellationToken,
    ) {
        let Limits { streams, request_timeout, idle_timeout, .. } = self.limits;
        let bursts = Bursts::default();
        let mut builder = auto::Builder::new(bursts.clone());
        builder
            .http1()
            .timer(TokioTimer::new())
            .header_read_timeout(request_timeout)
            .max_buf_size(MAX_HEADER_BYTES as usize);
        builder.http2().auto_date_header(false).max_concurrent_streams(streams).max_header_list_size(MAX_HEADER_BYTES);
        let was_used = Arc::new(AtomicBool::new(false));
        let used = Arc::clone(&was_used);
        let service = hyper::service::service_fn(move |request| {
            used.store(true, Ordering::Relaxed);
            // Boxed once here, since moving so large a future through hyper and tokio costs more.
            Box::pin(Arc::clone(&self).call(request, peer))
        });
        let mut connection = pin!(builder.serve_connection(TokioIo::new(bursts.hold(stream)), service));
        let idle = async {
            sleep(request_timeout).await;
            while was_used.swap(false, Ordering::Relaxed) {
                sleep(idle_timeout).await;
            }
        };
        tokio::select! {
            biased;
            _ = bursts.drive(connection.as_mut()) => return,
            () = stop.cancelled() => {}
            () = idle => {}
        }
        connection.as_mut().graceful_shutdown();
        let _ = timeout(request_timeout, bursts.drive(connection)).await;
    }
}
