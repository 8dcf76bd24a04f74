//! Presets for particular systems. Nothing outside this file asks which one it is talking to.

use std::fmt;
use std::str::FromStr;

use crate::Error;
use crate::error::printable;

/// How a kind of server wants to be spoken to. It parses from, and prints as, its lower-case name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// RFC 6749, with the client secret in HTTP Basic.
    #[default]
    Standard,
    /// A refresh holds only `grant_type` and `refresh_token`.
    Metamask,
    /// Calls carry the app key, and refresh only after a 401. A 401 from the token endpoint, and nothing else, ends the session.
    Omc,
    /// The client secret goes in the body.
    Fractal,
    /// The client secret goes in HTTP Basic, and a public client does not name itself in a refresh.
    Zaikio,
}

#[derive(Clone, Copy)]
pub(crate) struct Behaviour {
    pub refreshes_early: bool,
    pub ends_session: EndSignal,
    pub secret_in_body: bool,
    pub calls_carry_app_key: bool,
    pub refresh_names_public_client: bool,
    pub refresh_names_confidential_client: bool,
}

#[derive(Clone, Copy)]
pub(crate) enum EndSignal {
    InvalidGrant,
    Status401,
}

impl Profile {
    const ALL: [Self; 5] = [Self::Standard, Self::Metamask, Self::Omc, Self::Fractal, Self::Zaikio];

    pub(crate) fn behaviour(self) -> Behaviour {
        let standard = Behaviour {
            refreshes_early: true,
            ends_session: EndSignal::InvalidGrant,
            secret_in_body: false,
            calls_carry_app_key: false,
            refresh_names_public_client: true,
            refresh_names_confidential_client: true,
        };
        match self {
            Self::Standard => standard,
            Self::Metamask => {
                Behaviour { refresh_names_public_client: false, refresh_names_confidential_client: false, ..standard }
            }
            Self::Omc => Behaviour {
                refreshes_early: false,
                ends_session: EndSignal::Status401,
                calls_carry_app_key: true,
                ..standard
            },
            Self::Fractal => Behaviour { secret_in_body: true, ..standard },
            Self::Zaikio => Behaviour { refresh_names_public_client: false, ..standard },
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Standard => "standard",
            Self::Metamask => "metamask",
            Self::Omc => "omc",
            Self::Fractal => "fractal",
            Self::Zaikio => "zaikio",
        }
    }
}

impl fmt::Display for Profile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Profile {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL.into_iter().find(|profile| profile.name() == name).ok_or_else(|| {
            Error::Configuration(if name == "cardsavr" {
                "cardsavr has no refresh grant, so there is no token to keep: use the vendor's SDK".to_owned()
            } else {
                format!("{:?} is not a profile: choose from {}", printable(name), Self::ALL.map(Self::name).join(", "))
            })
        })
    }
}
