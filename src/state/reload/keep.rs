//! Keeps one value equal to what its files hold.

use std::fmt::Display;
use std::sync::Arc;

use arc_swap::ArcSwap;

use super::{Part, Reloads};

/// It is reloaded for as long as someone holds it.
pub(crate) type Reloaded<T> = Arc<ArcSwap<T>>;

impl Reloads {
    /// Reads a value now, and again whenever its files change. `read` is given the value that it
    /// would replace.
    pub(crate) fn keep<T, E>(
        self: &Arc<Self>,
        what: String,
        files: Part,
        read: impl Fn(Option<&T>) -> Result<T, E> + Send + 'static,
    ) -> Result<Reloaded<T>, E>
    where
        T: Send + Sync + 'static,
        E: Display + From<std::io::Error>,
    {
        let kept = Arc::new(ArcSwap::from_pointee(read(None)?));
        let (reloads, weak) = (Arc::clone(self), Arc::downgrade(&kept));
        let owner = Owner {
            reloads: Arc::clone(self),
            what: what.clone(),
            kept: weak.clone(),
        };
        self.watch(
            [files],
            move || owner.is_alive(),
            move |round| {
                let Some(kept) = weak.upgrade() else {
                    return [false];
                };
                let outcome = read(Some(&kept.load_full()));
                if !round.was_still(0) {
                    return [true];
                }
                let outcome = outcome.map(|value| kept.store(Arc::new(value)));
                if outcome.is_ok() {
                    reloads.published_setting();
                    tracing::info!("{what} reloaded");
                }
                reloads.report(&what, &outcome);
                [outcome.is_err()]
            },
        )?;
        Ok(kept)
    }
}

/// Withdraws a standing refusal once nobody uses the value any more.
struct Owner<T> {
    reloads: Arc<Reloads>,
    what: String,
    kept: std::sync::Weak<ArcSwap<T>>,
}

impl<T> Owner<T> {
    fn is_alive(&self) -> bool {
        self.kept.strong_count() > 0
    }
}

impl<T> Drop for Owner<T> {
    fn drop(&mut self) {
        self.reloads.forget(&self.what);
    }
}
