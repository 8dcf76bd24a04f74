//! The comparison as a Markdown table.

use std::fmt;

#[derive(Clone, Copy)]
pub enum Unit {
    PerSecond,
    Mebibytes,
    Milliseconds,
}

#[derive(Clone, Copy)]
pub enum Target {
    None,
    /// Tokenwheel's figure over the peer's.
    RatioAtLeast(f64),
    RatioAtMost(f64),
    /// Tokenwheel's figure itself.
    AtMost(f64),
}

pub struct Line {
    pub work: String,
    pub unit: Unit,
    pub ours: f64,
    pub peer: Option<f64>,
    pub target: Target,
    pub note: String,
}

pub const HEAD: &str = "| Work | Tokenwheel | Peer | Ratio | Target | Met | Notes |\n|---|---|---|---|---|---|---|";

impl Unit {
    fn show(self, figure: f64) -> String {
        match self {
            Self::PerSecond => format!("{figure:.0}/s"),
            Self::Mebibytes => format!("{figure:.2} MiB"),
            Self::Milliseconds => format!("{figure:.1} ms"),
        }
    }
}

impl fmt::Display for Line {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { work, unit, ours, peer, target, note } = self;
        let ratio = peer.map(|peer| ours / peer);
        let (target, met) = match *target {
            Target::None => (String::new(), None),
            Target::RatioAtLeast(least) => (format!("≥ {least}×"), ratio.map(|ratio| ratio >= least)),
            Target::RatioAtMost(most) => (format!("≤ {most:.2}×"), ratio.map(|ratio| ratio <= most)),
            Target::AtMost(most) => (format!("≤ {}", unit.show(most)), Some(*ours <= most)),
        };
        let (ours, peer) = (unit.show(*ours), peer.map(|peer| unit.show(peer)).unwrap_or_default());
        let ratio = ratio.map(|ratio| format!("{ratio:.2}×")).unwrap_or_default();
        let met = met.map_or("", |met| if met { "yes" } else { "no" });
        write!(f, "| {work} | {ours} | {peer} | {ratio} | {target} | {met} | {note} |")
    }
}
