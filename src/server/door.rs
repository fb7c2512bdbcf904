//! The ways in which a request can come in.

use crate::model::vocabulary;

vocabulary!(
    /// How a request came in.
    Door { Grpc = "grpc", Http = "http", Envoy = "envoy", ForwardAuth = "forward_auth", AuthZen = "authzen", Authorize = "authorize", Watch = "watch", ExtProc = "ext_proc" }
);

impl Door {
    pub(super) fn tells_recheck_time(self) -> bool {
        self == Self::Authorize || self.holds_streams()
    }

    pub(super) fn holds_streams(self) -> bool {
        matches!(self, Self::Watch | Self::ExtProc)
    }
}
