//! A story for each system: a login, a refresh, a lost reply, a theft and a revocation.

mod cardsavr;
mod cardsavr_sdk;
mod fractal;
mod metamask;
mod omc;
mod zaikio;

use anyhow::{Context, Result};
use strum::{Display, EnumString, VariantArray, VariantNames};

use crate::stage::Stage;

/// It parses from, and prints as, its profile's name.
#[derive(Clone, Copy, Debug, Display, EnumString, VariantArray, VariantNames)]
#[strum(serialize_all = "lowercase")]
pub enum System {
    Metamask,
    Omc,
    Cardsavr,
    Fractal,
    Zaikio,
}

impl System {
    pub const ALL: &[Self] = <Self as VariantArray>::VARIANTS;
    pub const NAMES: &[&str] = <Self as VariantNames>::VARIANTS;

    fn title(self) -> &'static str {
        match self {
            Self::Metamask => "a custodian for the MetaMask institutional snap",
            Self::Omc => "BMW's mobile client and its back end",
            Self::Cardsavr => "Strivve CardSavr's credential grants",
            Self::Fractal => "Fractal ID's authorization code flow",
            Self::Zaikio => "Zaikio Hub's tokens",
        }
    }
}

impl Stage {
    /// Fails at the first step whose answers are not the expected ones. A system can be played once on each stage.
    pub async fn play(&self, system: System) -> Result<()> {
        (self.print)(&format!("\n=== {system}: {} ===", system.title()));
        let outcome = match system {
            System::Metamask => Box::pin(metamask::play(self)).await,
            System::Omc => Box::pin(omc::play(self)).await,
            System::Cardsavr => Box::pin(cardsavr::play(self)).await,
            System::Fractal => Box::pin(fractal::play(self)).await,
            System::Zaikio => Box::pin(zaikio::play(self)).await,
        };
        outcome.with_context(|| format!("the story of {system} failed"))
    }
}
