//! Accepts connections and serves HTTP/1 and HTTP/2 on them.

use std::convert::Infallible;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use hyper::body::{Body, Incoming};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use hyper_util::server::graceful::GracefulShutdown;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;
use tower::{Service, ServiceExt};

pub(super) const MAX_MESSAGE_BYTES: usize = 4 << 20;

pub(crate) type Address = SocketAddr;

/// The address at the other end of a request's connection.
#[derive(Debug, Clone, Copy)]
pub(super) struct Peer(pub Option<IpAddr>);

pub(super) struct Listener(TcpListener);

impl Listener {
    pub(super) async fn bind(name: &str, address: &Address) -> io::Result<Self> {
        let described = |error: io::Error| {
            io::Error::new(error.kind(), format!("cannot listen on {address} for --{name}: {error}"))
        };
        let listener = TcpListener::bind(address).await.map_err(described)?;
        tracing::info!(listener = name, address = %listener.local_addr()?, "listening");
        Ok(Self(listener))
    }

    /// Serves until `stop`, then finishes the calls that were accepted.
    pub(super) async fn serve<S, B>(self, service: S, stop: CancellationToken)
    where
        S: Service<http::Request<Incoming>, Response = http::Response<B>, Error = Infallible, Future: Send>
            + Clone
            + Send
            + 'static,
        B: Body<Data: Send, Error: Into<tower::BoxError>> + Send + 'static,
    {
        let graceful = GracefulShutdown::new();
        while let Some(accepted) = stop.run_until_cancelled(self.0.accept()).await {
            let Ok((stream, peer)) = accepted else {
                tokio::time::sleep(Duration::from_millis(50)).await;
                continue;
            };
            let _ = stream.set_nodelay(true);
            let (service, watcher) = (service.clone(), graceful.watcher());
            let service = hyper::service::service_fn(move |mut request: http::Request<Incoming>| {
                request.extensions_mut().insert(Peer(Some(peer.ip().to_canonical())));
                service.clone().oneshot(request)
            });
            tokio::spawn(async move {
                let builder = auto::Builder::new(TokioExecutor::new());
                let _ = watcher.watch(builder.serve_connection(TokioIo::new(stream), service)).await;
            });
        }
        drop(self.0);
        graceful.shutdown().await;
    }
}
