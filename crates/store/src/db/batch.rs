//! Turns many concurrent calls into a few database operations.

use std::time::Duration;

use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use crate::error::{Result, StoreError};

const QUEUED: usize = 4096;
const LARGEST_BATCH: usize = 512;
/// A caller that has waited this long may be about to give up, and then would lose the answer.
pub(crate) const LONGEST_WAIT: Duration = Duration::from_secs(2);

/// Runs one batch at a time. A batch holds only calls made before it began, so each caller sees
/// every write that returned before it asked.
pub(crate) struct Batcher<In, Out>(mpsc::Sender<Call<In, Out>>);

struct Call<In, Out> {
    input: In,
    made_at: Instant,
    reply: oneshot::Sender<Result<Out>>,
}

impl<In: Send + 'static, Out: Send + 'static> Batcher<In, Out> {
    /// `run` gives one output for each input, in order.
    pub(crate) fn spawn<F>(run: impl Fn(Vec<In>) -> F + Send + 'static) -> Self
    where
        F: Future<Output = Result<Vec<Out>>> + Send,
    {
        let (sender, mut queue) = mpsc::channel::<Call<In, Out>>(QUEUED);
        tokio::spawn(async move {
            let mut calls = Vec::new();
            while queue.recv_many(&mut calls, LARGEST_BATCH).await > 0 {
                // Let requests that have already arrived join this batch.
                tokio::task::yield_now().await;
                while calls.len() < LARGEST_BATCH
                    && let Ok(call) = queue.try_recv()
                {
                    calls.push(call);
                }
                let (inputs, replies) = still_wanted(calls.drain(..));
                match run(inputs).await {
                    Ok(outputs) => replies.into_iter().zip(outputs).for_each(|(reply, out)| drop(reply.send(Ok(out)))),
                    Err(error) => replies.into_iter().for_each(|reply| drop(reply.send(Err(error.clone())))),
                }
            }
        });
        Self(sender)
    }

    pub(crate) async fn call(&self, input: In) -> Result<Out> {
        let (reply, answer) = oneshot::channel();
        self.0.try_send(Call { input, made_at: Instant::now(), reply }).map_err(|_| StoreError::Overloaded)?;
        answer.await.map_err(|_| StoreError::closed())?
    }
}

/// Leaves out calls whose answer nobody would get: rotating a token for them would lose it.
fn still_wanted<In, Out>(calls: impl Iterator<Item = Call<In, Out>>) -> (Vec<In>, Vec<oneshot::Sender<Result<Out>>>) {
    let now = Instant::now();
    let keep = |call: Call<In, Out>| {
        if call.reply.is_closed() || now - call.made_at > LONGEST_WAIT {
            drop(call.reply.send(Err(StoreError::Overloaded)));
            return None;
        }
        Some((call.input, call.reply))
    };
    calls.filter_map(keep).unzip()
}
