//! What the operating system asks of the server. Windows has no signal to reload.

use std::io;

use futures_util::stream::{self, BoxStream, SelectAll, StreamExt};

#[derive(Clone, Copy)]
pub(super) enum Signal {
    #[cfg_attr(not(unix), allow(dead_code))]
    Reload,
    Stop,
}

#[derive(Default)]
pub(crate) struct Signals(SelectAll<BoxStream<'static, Signal>>);

macro_rules! catch {
    ($signals:expr, $source:expr, $meaning:expr) => {{
        let mut source = $source?;
        $signals.0.push(
            stream::poll_fn(move |context| source.poll_recv(context))
                .map(|()| $meaning)
                .boxed(),
        );
    }};
}

#[cfg(unix)]
impl Signals {
    /// Call this first, since by default SIGHUP would end a server that is still loading.
    pub(crate) fn catch_reload(&mut self) -> io::Result<()> {
        use tokio::signal::unix::{SignalKind, signal};
        catch!(self, signal(SignalKind::hangup()), Signal::Reload);
        Ok(())
    }

    pub(super) fn catch_stop(&mut self) -> io::Result<()> {
        use tokio::signal::unix::{SignalKind, signal};
        catch!(self, signal(SignalKind::terminate()), Signal::Stop);
        catch!(self, signal(SignalKind::interrupt()), Signal::Stop);
        Ok(())
    }
}

#[cfg(windows)]
impl Signals {
    pub(crate) fn catch_reload(&mut self) -> io::Result<()> {
        Ok(())
    }

    pub(super) fn catch_stop(&mut self) -> io::Result<()> {
        catch!(self, tokio::signal::windows::ctrl_c(), Signal::Stop);
        catch!(self, tokio::signal::windows::ctrl_shutdown(), Signal::Stop);
        Ok(())
    }
}

impl Signals {
    pub(super) async fn next(&mut self) -> Signal {
        self.0.next().await.unwrap_or(Signal::Stop)
    }
}
