//! Strivve CardSavr's sessions, cardholders and credential grants.

use super::{Profile, STANDARD};

pub(super) static PROFILE: Profile = Profile { name: "cardsavr", ..STANDARD };
