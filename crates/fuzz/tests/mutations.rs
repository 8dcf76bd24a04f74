//! A quick, seeded run of every target.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokenwheel_core::encoding::hex;
use tokenwheel_fuzz::TARGETS;

const ROUNDS: usize = 3000;
const TRICKY: [&str; 14] =
    ["\0", "\n", "\"", "\\u0000", "%", "%00", "&", "=", ".", "$", "null", "[[", "99999999999999999999", "\u{feff}"];

fn mutate(input: &mut Vec<u8>, random: &mut StdRng) {
    let start = random.random_range(0..=input.len());
    let end = input.len().min(start + random.random_range(0..4));
    let new = match random.random_range(0..5) {
        0 => Vec::new(),
        1 => TRICKY[random.random_range(0..TRICKY.len())].into(),
        2 => input[start..].to_vec(),
        3 => input[start..end].iter().map(|byte| byte ^ (1 << random.random_range(0..8))).collect(),
        _ => (start..end).map(|_| random.random::<u8>()).collect(),
    };
    input.splice(start..end, new);
}

#[test]
fn every_target_survives_mutations_of_its_seeds() {
    for target in TARGETS {
        let (seeds, mut random, mut accepted) = ((target.seeds)(), StdRng::seed_from_u64(1), 0);
        for round in 0..ROUNDS {
            let mut input = seeds[round % seeds.len()].clone();
            for _ in 0..round / seeds.len() % 5 {
                mutate(&mut input, &mut random);
            }
            let outcome = std::panic::catch_unwind(|| (target.check)(&input));
            accepted += usize::from(outcome.unwrap_or_else(|_| panic!("{} fails on {}", target.name, hex(&input))));
        }
        assert!((50..ROUNDS - 50).contains(&accepted), "{} accepted {accepted} of {ROUNDS} inputs", target.name);
    }
}
