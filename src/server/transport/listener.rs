//! Accepts connections on TCP or a Unix socket.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io};

use tokio::net::{TcpListener, TcpSocket};
use tokio_util::either::Either;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::connection::{Responder, Routes};
use super::limits::Pool;
use super::tls::{Tls, client_names};
use super::unix::{self, UnixListener};

const BACKLOG: u32 = 4096;

#[derive(Debug, Clone)]
pub(crate) enum Address {
    Tcp(SocketAddr),
    Unix(PathBuf),
}

#[derive(Debug, thiserror::Error)]
#[error("write HOST:PORT or unix:PATH")]
pub(crate) struct NotAnAddress;

impl std::str::FromStr for Address {
    type Err = NotAnAddress;

    fn from_str(text: &str) -> Result<Self, NotAnAddress> {
        match text.strip_prefix("unix:") {
            Some(path) => Ok(Self::Unix(path.strip_prefix("//").unwrap_or(path).into())),
            None => text
                .to_socket_addrs()
                .ok()
                .and_then(|mut found| found.next())
                .map(Self::Tcp)
                .ok_or(NotAnAddress),
        }
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => write!(f, "unix:{}", path.display()),
        }
    }
}

/// Where and how one listener serves.
pub(crate) struct Endpoint {
    pub name: &'static str,
    pub address: Address,
    pub tls: Option<Tls>,
}

pub(in crate::server) struct Listener {
    socket: Either<TcpListener, UnixListener>,
    tls: Option<Tls>,
}

impl Endpoint {
    pub(in crate::server) fn scheme(&self) -> &'static str {
        if self.tls.is_some() { "https" } else { "http" }
    }

    pub(in crate::server) fn bind(&self) -> io::Result<Listener> {
        let described = |error: io::Error| {
            io::Error::new(
                error.kind(),
                format!(
                    "cannot listen on {} for --{}: {error}",
                    self.address, self.name
                ),
            )
        };
        let socket = self.open().map_err(described)?;
        let bound = if let Either::Left(tcp) = &socket {
            Address::Tcp(tcp.local_addr()?)
        } else {
            self.address.clone()
        };
        tracing::info!(listener = self.name, address = %bound, tls = self.tls.is_some(), "listening");
        Ok(Listener {
            socket,
            tls: self.tls.clone(),
        })
    }

    fn open(&self) -> io::Result<Either<TcpListener, UnixListener>> {
        match &self.address {
            Address::Tcp(address) => {
                let socket = if address.is_ipv4() {
                    TcpSocket::new_v4()
                } else {
                    TcpSocket::new_v6()
                }?;
                // On Windows, this would let another process take the port.
                socket.set_reuseaddr(cfg!(unix))?;
                // So that the streams of a peer that has vanished end at last.
                socket.set_keepalive(true)?;
                socket.bind(*address)?;
                socket.listen(BACKLOG).map(Either::Left)
            }
            Address::Unix(path) => unix::bind(path).map(Either::Right),
        }
    }
}

impl Listener {
    /// Serves until `stop`, then finishes the calls that were accepted.
    pub(in crate::server) async fn serve(
        self,
        site: Responder<impl Routes>,
        stop: CancellationToken,
    ) {
        let (connections, tasks) = (Pool::new(site.limits.connections), TaskTracker::new());
        let site = Arc::new(site);
        let accept = async || match &self.socket {
            Either::Left(tcp) => {
                let (stream, peer) = tcp.accept().await?;
                let _ = stream.set_nodelay(true);
                Ok((Either::Left(stream), Some(peer.ip().to_canonical())))
            }
            Either::Right(unix) => unix
                .accept()
                .await
                .map(|(stream, _)| (Either::Right(stream), None)),
        };
        while let Some(accepted) = stop.run_until_cancelled(accept()).await {
            let Ok((stream, address)) =
                accepted.inspect_err(|error| tracing::warn!("cannot accept a connection: {error}"))
            else {
                tokio::time::sleep(Duration::from_millis(100)).await;
                continue;
            };
            let Some(share) = connections.take(1) else {
                site.metrics.shed("connections");
                continue;
            };
            let (site, tls, stop) = (
                Arc::clone(&site),
                self.tls.as_ref().map(Tls::acceptor),
                stop.child_token(),
            );
            tasks.spawn(async move {
                let _share = share;
                let mut certificate_names = None;
                let stream = match tls {
                    None => Either::Left(stream),
                    Some(tls) => {
                        match tokio::time::timeout(site.limits.request_timeout, tls.accept(stream))
                            .await
                        {
                            Ok(Ok(secured)) => {
                                certificate_names = client_names(secured.get_ref().1);
                                Either::Right(Box::new(secured))
                            }
                            failed => {
                                return tracing::debug!(
                                    peer = ?address,
                                    "the TLS handshake failed: {:?}",
                                    failed.map(Result::err)
                                );
                            }
                        }
                    }
                };
                site.serve(stream, address, certificate_names, stop).await;
            });
        }
        drop(self.socket);
        tasks.close();
        tasks.wait().await;
    }
}
