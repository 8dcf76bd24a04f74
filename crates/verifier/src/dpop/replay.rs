//! The record that makes each proof single-use (RFC 9449 §11.1).

use std::collections::{HashSet, VecDeque};
use std::hash::BuildHasher;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::Deserialize;
use url::Url;

use crate::error::VerifyError;
use crate::remote::Remote;

/// Longer than a proof passes for, by its `iat` (240 s) or by its nonce (360 s).
const REMEMBERED: Duration = Duration::from_secs(400);
const MOST_REMEMBERED: usize = 1_000_000;

pub(crate) enum Replays {
    /// One record for all of the API's nodes.
    AtServer(Remote, Url),
    InProcess(Mutex<Memory>),
}

/// Keeps 64 bits of each id. Their hash has a random key, so nobody can aim at another's.
#[derive(Default)]
pub(crate) struct Memory {
    seen: HashSet<u64>,
    oldest_first: VecDeque<(Instant, u64)>,
}

#[derive(Deserialize)]
struct Verdict {
    first_use: bool,
}

impl Replays {
    pub(crate) async fn is_first_use(&self, id: &str, now: Instant) -> Result<bool, VerifyError> {
        let (remote, url) = match self {
            Self::InProcess(memory) => return memory.lock().is_first_use(id, now, MOST_REMEMBERED),
            Self::AtServer(remote, url) => (remote, url),
        };
        let answer = remote.post(url, &[("proof_id", id)], Duration::ZERO).await;
        answer.and_then(|answer| answer.json()).map(|Verdict { first_use }| first_use).map_err(|error| {
            tracing::warn!(%error, "cannot record a DPoP proof");
            VerifyError::unavailable(error)
        })
    }
}

impl Memory {
    /// When it is full, new proofs wait: forgetting one early would let it be replayed.
    fn is_first_use(&mut self, id: &str, now: Instant, most: usize) -> Result<bool, VerifyError> {
        while let Some((_, old)) = self.oldest_first.pop_front_if(|(at, _)| now.duration_since(*at) > REMEMBERED) {
            self.seen.remove(&old);
        }
        let id = self.seen.hasher().hash_one(id);
        if self.seen.contains(&id) {
            return Ok(false);
        }
        if self.seen.len() >= most {
            return Err(VerifyError::unavailable("the memory of DPoP proofs is full"));
        }
        self.oldest_first.push_back((now, id));
        Ok(self.seen.insert(id))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_memory_forgets_nothing_early() {
        let (mut memory, start) = (Memory::default(), Instant::now());
        let mut first = |id, seconds| memory.is_first_use(id, start + Duration::from_secs(seconds), 2).ok();
        assert_eq!([first("a", 0), first("b", 9), first("c", 400)], [Some(true), Some(true), None]);
        assert_eq!([first("a", 400), first("c", 401), first("b", 401)], [Some(false), Some(true), Some(false)]);
    }
}
