//! `tokenwheel demo`.

use anyhow::{Result, anyhow};
use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use tokenwheel_demo::{Stage, System};
use tokio::runtime::Runtime;

use crate::signals::StopSignals;
use crate::terminal::print;

#[derive(Args)]
pub struct Flags {
    /// The system to play [default: all five]
    #[arg(value_parser = PossibleValuesParser::new(System::NAMES).try_map(|name| name.parse::<System>()))]
    system: Option<System>,
    /// Leave the server up afterwards, with sample users, apps and sessions, until Ctrl-C
    #[arg(long)]
    keep: bool,
}

impl Flags {
    pub fn run(self) -> Result<()> {
        Runtime::new()?.block_on(async {
            // From the start, so that the temporary folder is always deleted.
            let mut stop = StopSignals::listen();
            let stage = Stage::start(|line| drop(print(line))).await?;
            let outcome = tokio::select! {
                outcome = self.play(&stage) => outcome,
                () = stop.asked() => Err(anyhow!("interrupted")),
            };
            if self.keep && outcome.is_ok() {
                stop.asked().await;
            }
            outcome.and(stage.stop().await)
        })
    }

    async fn play(&self, stage: &Stage) -> Result<()> {
        for system in if self.system.is_some() { self.system.as_slice() } else { System::ALL } {
            stage.play(*system).await?;
        }
        if self.keep {
            return stage.open_to_visitors().await;
        }
        print("\nEvery answer was as expected. To explore such a server yourself, add --keep.")
    }
}
