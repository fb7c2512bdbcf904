//! Bodies that stop when their request loses its grounds.

use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use futures_util::FutureExt;
use hyper::body::{Body, Frame, SizeHint};
use tonic::Status;

use super::ending::Ending;
use super::refusal;

pub(super) struct EndingBody {
    body: tonic::body::Body,
    /// `None` once it has been cut.
    ending: Option<Ending>,
    /// A gRPC response ends with a status in its trailers. Anything else breaks off, so that it cannot pass for whole.
    is_grpc_response: bool,
}

impl EndingBody {
    pub(super) fn new(body: tonic::body::Body, ending: Ending, is_grpc_response: bool) -> Self {
        Self {
            body,
            ending: Some(ending),
            is_grpc_response,
        }
    }
}

impl Body for EndingBody {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let Some(ending) = &mut self.ending else {
            // A reader that tries again after the error must not see a clean end.
            return Poll::Ready(
                (!self.is_grpc_response)
                    .then(|| Err(Status::permission_denied("access has ended"))),
            );
        };
        let Poll::Ready(denial) = ending.poll_unpin(context) else {
            return Pin::new(&mut self.body).poll_frame(context);
        };
        self.ending = None;
        self.body = tonic::body::Body::empty();
        if !self.is_grpc_response {
            return Poll::Ready(Some(Err(refusal::status(&denial))));
        }
        let mut trailers = refusal::response(&denial, true).into_parts().0.headers;
        trailers.remove(http::header::CONTENT_TYPE);
        Poll::Ready(Some(Ok(Frame::trailers(trailers))))
    }

    fn is_end_stream(&self) -> bool {
        self.ending.is_some() && self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

/// The request bodies of axum and of tonic, each of which can stand for any other body.
pub trait RequestBody: Body<Data = Bytes, Error: Into<tower::BoxError>> + Send + 'static {
    /// Wraps a body as this type.
    fn from_any(body: impl Body<Data = Bytes, Error = Status> + Send + 'static) -> Self;
}

impl RequestBody for axum::body::Body {
    fn from_any(body: impl Body<Data = Bytes, Error = Status> + Send + 'static) -> Self {
        Self::new(body)
    }
}

impl RequestBody for tonic::body::Body {
    fn from_any(body: impl Body<Data = Bytes, Error = Status> + Send + 'static) -> Self {
        Self::new(body)
    }
}
