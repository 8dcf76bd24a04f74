//! A fuzz target for each of Tokenwheel's parsers: a function over bytes that panics if a property fails.
//!
//! `cargo test` gives each a few thousand seeded inputs, and `fuzz/run` gives them to libFuzzer.

#![allow(clippy::unwrap_used, clippy::panic, reason = "here a panic is a finding")]

mod cardsavr;
mod jose;
mod params;
mod tokens;
mod vault;

// Private parts of the server are compiled from its sources, so that it needs no hooks.
#[allow(dead_code)]
#[path = "server/body.rs"]
mod server_body;
#[allow(dead_code)]
#[path = "server/key.rs"]
mod server_cardsavr_key;
#[allow(dead_code)]
#[path = "server/params.rs"]
mod server_params;

use std::sync::LazyLock;

use tokenwheel_core::encoding::{base64url, from_base64url};
use tokio::runtime::{Builder, Runtime};

use self::server_body::BodyError;

pub struct Target {
    pub name: &'static str,
    /// True if the parser accepted the input, which shows that a run gets past the first check.
    pub check: fn(&[u8]) -> bool,
    /// Inputs to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: &[Target] = &[cardsavr::TARGET, jose::TARGET, params::TARGET, tokens::TARGET, vault::TARGET];

/// An input read as a change to something genuine, since no fuzzer can guess a MAC.
///
/// Its bytes are: the target's `choice` (1), where to cut (2), how much (1, with 255 for all the rest), what to put in.
struct Edit<'a> {
    choice: usize,
    start: usize,
    removed: usize,
    inserted: &'a [u8],
}

impl<'a> Edit<'a> {
    fn of(input: &'a [u8]) -> Self {
        let (&[choice, high, low, removed], inserted) = input.split_first_chunk().unwrap_or((&[0; 4], input));
        let removed = if removed == u8::MAX { usize::MAX } else { removed.into() };
        Self { choice: choice.into(), start: u16::from_be_bytes([high, low]).into(), removed, inserted }
    }

    fn apply(&self, genuine: impl AsRef<[u8]>) -> Vec<u8> {
        let genuine = genuine.as_ref();
        let (before, rest) = genuine.split_at(self.start % (genuine.len() + 1));
        [before, self.inserted, &rest[self.removed.min(rest.len())..]].concat()
    }

    fn apply_to_text(&self, genuine: &str) -> String {
        String::from_utf8_lossy(&self.apply(genuine)).into_owned()
    }

    /// Changes the bytes that one of a token's segments of base64 stands for.
    fn apply_inside(&self, token: &str, segment: usize) -> String {
        let (prefix, rest) = token.split_at(if token.starts_with("tw_") { "tw_rt_".len() } else { 0 });
        let mut segments: Vec<String> = rest.split('.').map(str::to_owned).collect();
        let index = segment % segments.len();
        segments[index] = base64url(self.apply(from_base64url(&segments[index]).unwrap()));
        format!("{prefix}{}", segments.join("."))
    }

    /// For each choice: no change, and one byte changed.
    fn seeds(choices: u8) -> Vec<Vec<u8>> {
        (0..choices).flat_map(|choice| [vec![choice, 0, 0, 0], vec![choice, 0, 40, 1, b'A']]).collect()
    }
}

fn block_on<F: Future>(work: F) -> F::Output {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| Builder::new_current_thread().enable_time().build().unwrap());
    RUNTIME.block_on(work)
}
