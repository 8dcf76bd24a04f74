//! Counts the requests that are under way.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::task::{Context, Poll};

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use hyper::body::{Frame, SizeHint};

/// How many requests may be under way, and how many are.
pub(super) struct Limit {
    taken: AtomicU32,
    most: u32,
}

/// Counts one request against a limit, until it is dropped.
pub(super) struct Permit {
    of: Arc<Limit>,
    held: AtomicBool,
}

impl Limit {
    pub(super) fn new(most: u32) -> Arc<Self> {
        Arc::new(Self { taken: AtomicU32::new(0), most })
    }

    /// `None` if the limit is reached.
    pub(super) fn take(self: &Arc<Self>) -> Option<Arc<Permit>> {
        let one_more = |taken: u32| (taken < self.most).then(|| taken + 1);
        self.taken.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more).ok()?;
        Some(Arc::new(Permit { of: self.clone(), held: AtomicBool::new(true) }))
    }
}

impl Permit {
    /// `body`, during whose waits this permit is not counted.
    pub(super) fn released_while_awaiting(self: &Arc<Self>, body: Body) -> Body {
        if body.is_end_stream() { body } else { Body::new(AwaitedBody { body, permit: self.clone() }) }
    }

    fn hold(&self, held: bool) {
        match (self.held.swap(held, Ordering::Relaxed), held) {
            (false, true) => _ = self.of.taken.fetch_add(1, Ordering::Relaxed),
            (true, false) => _ = self.of.taken.fetch_sub(1, Ordering::Relaxed),
            _ => {}
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.hold(false);
    }
}

/// Gives up its request's permit while it waits for the sender, so that slow senders keep nobody out.
struct AwaitedBody {
    body: Body,
    permit: Arc<Permit>,
}

impl HttpBody for AwaitedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = Pin::new(&mut self.body).poll_frame(context);
        self.permit.hold(frame.is_ready() || self.body.is_end_stream());
        frame
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
