//! Bounds on what clients can make the server hold. Past one, a call is refused and never queued.

use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use hyper::body::{Body, Frame, SizeHint};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tonic::Status;

use crate::state::lock::lock;

pub(in crate::server) const MAX_MESSAGE_BYTES: usize = 4 << 20;
pub(in crate::server) const MAX_BATCH: usize = 1000;
/// How many policy explanations one batch may ask for, since each is far larger than its request.
pub(in crate::server) const MAX_BATCH_EXPLANATIONS: usize = 20_000;
/// A user in 200 groups has a token of about 12 KiB.
pub(in crate::server) const MAX_HEADER_BYTES: u32 = 128 << 10;
/// About what a header takes in memory besides its name and value.
const HEADER_OVERHEAD_BYTES: usize = 100;
/// Headers and bodies up to this size never count against the budget, so that large calls cannot starve usual ones.
const FREE_BYTES: usize = 16 << 10;
const DEFAULT_STREAMS: u32 = 256;
pub(super) const BODY_BUDGET_BYTES: usize = 64 << 20;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub connections: usize,
    /// Calls on one HTTP/2 connection, open streams included, if the operator has set a number.
    pub streams: Option<u32>,
    /// Open streams in all.
    pub watches: usize,
    pub in_flight: usize,
    pub request_timeout: Duration,
    pub idle_timeout: Duration,
    /// Zero is no limit.
    pub connection_age: Duration,
}

impl Limits {
    /// How many calls HTTP/2 lets one connection have, and how many of those may be open streams.
    /// Some are always left for ordinary calls.
    pub(in crate::server) fn per_connection(&self, holds_streams: bool) -> (u32, usize) {
        match self.streams {
            Some(calls) => (calls, calls as usize * 3 / 4),
            None if holds_streams => {
                let watches = u32::try_from(self.watches).unwrap_or(u32::MAX);
                (DEFAULT_STREAMS.saturating_add(watches), self.watches)
            }
            None => (DEFAULT_STREAMS, 0),
        }
    }

    /// Raises the limit on open files as far as it goes. If that is still too low, takes fewer connections,
    /// so that one busy listener cannot starve the probes.
    #[cfg(unix)]
    pub(crate) fn fit_open_files(&mut self, listeners: usize) {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
        const SPARE_FILES: usize = 64;
        let wanted = self
            .connections
            .saturating_mul(listeners)
            .saturating_add(SPARE_FILES) as u64;
        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        if current.is_some_and(|current| current < wanted) {
            let _ = setrlimit(
                Resource::Nofile,
                Rlimit {
                    current: Some(wanted.min(maximum.unwrap_or(wanted))),
                    maximum,
                },
            );
        }
        if let Some(limit) = getrlimit(Resource::Nofile)
            .current
            .filter(|limit| *limit < wanted)
        {
            self.connections = ((limit as usize).saturating_sub(SPARE_FILES) / listeners).max(1);
            tracing::warn!(
                "only {limit} files may be open, so --max-connections is lowered to {}",
                self.connections
            );
        }
    }
}

/// A limit on how much of something is in use at once.
#[derive(Clone)]
pub(in crate::server) struct Pool(Arc<Semaphore>);

/// A share of a pool, given back when it is dropped.
pub(in crate::server) type Share = OwnedSemaphorePermit;

impl Pool {
    pub(in crate::server) fn new(size: usize) -> Self {
        Self(Arc::new(Semaphore::new(size.min(Semaphore::MAX_PERMITS))))
    }

    pub(in crate::server) fn for_bodies() -> Self {
        Self::new(BODY_BUDGET_BYTES)
    }

    pub(in crate::server) fn available(&self) -> usize {
        self.0.available_permits()
    }

    pub(in crate::server) fn take(&self, amount: usize) -> Option<Share> {
        Arc::clone(&self.0)
            .try_acquire_many_owned(amount.try_into().ok()?)
            .ok()
    }
}

/// The part of a listener's budget that one request holds. It is given back when the call ends, since
/// what was decoded from the bytes lives that long.
pub(in crate::server) struct HeldBytes {
    budget: Pool,
    held: Mutex<Option<Share>>,
}

impl HeldBytes {
    /// `None` if the budget has no room for these headers.
    pub(in crate::server) fn for_request(
        headers: &http::HeaderMap,
        uri: &http::Uri,
        budget: &Pool,
    ) -> Option<Arc<Self>> {
        let mut bytes = uri
            .path_and_query()
            .map_or(0, |target| target.as_str().len());
        for (name, value) in headers {
            bytes += name.as_str().len() + value.len() + HEADER_OVERHEAD_BYTES;
        }
        let held = if bytes > FREE_BYTES {
            Some(budget.take(bytes)?)
        } else {
            None
        };
        Some(Arc::new(Self {
            budget: budget.clone(),
            held: Mutex::new(held),
        }))
    }

    fn keep(&self, mut share: Share) {
        let mut held = lock(&self.held);
        if let Some(earlier) = held.take() {
            share.merge(earlier);
        }
        *held = Some(share);
    }
}

/// A body whose bytes count against a budget.
pub(in crate::server) struct Metered<B> {
    body: B,
    seen: usize,
    counted_until: CountedUntil,
    /// For a response, its place among those that one connection has not yet taken.
    _place: Option<Share>,
}

enum CountedUntil {
    /// The bytes of a request count until its call ends.
    Call(Arc<HeldBytes>),
    /// The bytes of a response count until the client has taken them.
    EachFrame(Pool),
}

impl<B> Metered<B> {
    pub(in crate::server) fn request(body: B, charge: Arc<HeldBytes>) -> Self {
        Self {
            body,
            seen: 0,
            counted_until: CountedUntil::Call(charge),
            _place: None,
        }
    }

    pub(in crate::server) fn response(body: B, budget: Pool, _place: Option<Share>) -> Self {
        Self {
            body,
            seen: 0,
            _place,
            counted_until: CountedUntil::EachFrame(budget),
        }
    }
}

struct CountedBytes {
    bytes: Bytes,
    _share: Share,
}

impl AsRef<[u8]> for CountedBytes {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

impl<B: Body<Data = Bytes, Error: Into<tower::BoxError>> + Unpin> Body for Metered<B> {
    type Data = Bytes;
    type Error = tower::BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Self::Error>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context))
            .transpose()
            .map_err(Into::into)?;
        let length = frame
            .as_ref()
            .and_then(Frame::data_ref)
            .map_or(0, Bytes::len);
        self.seen += length;
        let Some(frame) = frame else {
            return Poll::Ready(None);
        };
        if self.seen <= FREE_BYTES {
            return Poll::Ready(Some(Ok(frame)));
        }
        let overloaded = || Status::unavailable("the server is overloaded with large messages");
        let counted = match &self.counted_until {
            CountedUntil::Call(charge) => {
                charge.keep(charge.budget.take(length).ok_or_else(overloaded)?);
                frame
            }
            CountedUntil::EachFrame(budget) => {
                let _share = budget.take(length).ok_or_else(overloaded)?;
                frame.map_data(|bytes| Bytes::from_owner(CountedBytes { bytes, _share }))
            }
        };
        Poll::Ready(Some(Ok(counted)))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
