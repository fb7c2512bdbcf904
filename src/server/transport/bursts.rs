//! Answers the HTTP/2 calls that arrive together on their connection's own task, and sends the answers
//! in one write. A task and a system call for each would cost more than the decisions do.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// One connection's executor. Its flag says that a burst is under way, and writes must wait.
#[derive(Clone, Default)]
pub(in crate::server) struct Bursts(Arc<AtomicBool>);

/// It offers no vectored writes. With them, h2 flushes each message over 256 bytes, as most decisions are.
pub(in crate::server) struct CorkedStream<S> {
    stream: S,
    bursts: Bursts,
}

impl Bursts {
    pub(in crate::server) fn hold<S>(&self, stream: S) -> CorkedStream<S> {
        CorkedStream {
            stream,
            bursts: self.clone(),
        }
    }

    /// The connection must be polled through this alone, since nothing else lets a held write go.
    pub(in crate::server) async fn drive<C: Future>(
        &self,
        mut connection: Pin<&mut C>,
    ) -> C::Output {
        std::future::poll_fn(|context| {
            loop {
                let polled = connection.as_mut().poll(context);
                if !self.0.swap(false, Ordering::Relaxed) || polled.is_ready() {
                    return polled;
                }
            }
        })
        .await
    }
}

impl<F: Future<Output = ()> + Send + 'static> hyper::rt::Executor<F> for Bursts {
    /// A call gets a task only if it has to wait, as for the rest of a large request.
    fn execute(&self, call: F) {
        self.0.store(true, Ordering::Relaxed);
        let mut call = Box::pin(call);
        if call
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
            .is_pending()
        {
            tokio::spawn(call);
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for CorkedStream<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for CorkedStream<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if self.bursts.0.load(Ordering::Relaxed) {
            return Poll::Pending;
        }
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
