//! Opaque access tokens for apps that keep them in 255 characters. Such a token holds only what its session or its
//! client cannot supply. It is version 2, and what it encrypts is:
//!
//! iat (5 bytes) | exp (5) | jti (16) | DPoP key | audiences | then one of
//! - 0 | session id (16) | generation (8) | a bit for each of the session's scopes
//! - 1 | client epoch (8) | client id | scope
//!
//! A field with no fixed size starts with its length in one byte, but the last takes the rest. Numbers are big-endian.

use super::{AccessClaims, Confirmation};
use crate::audience::Audience;
use crate::client::Client;
use crate::encoding::{base64url, from_base64url, hex};
use crate::id::{Epoch, SessionId};
use crate::methods::LoginClaims;
use crate::secret::Digest;
use crate::session::Session;

pub(super) const COMPACT_VERSION: u8 = 2;
/// Only operators choose audiences, so a short hash tells them apart.
const AUDIENCE_BYTES: usize = 4;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CompactToken {
    iat: i64,
    exp: i64,
    jti: [u8; 16],
    dpop_key: Vec<u8>,
    audiences: Vec<u8>,
    owner: Owner,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Owner {
    /// A session's scopes never change, so their places name them.
    Session {
        id: SessionId,
        generation: u64,
        scopes: Vec<u8>,
    },
    Client {
        epoch: Epoch,
        id: String,
        scope: String,
    },
}

impl CompactToken {
    /// `None` for an exchanged token, whose ancestry does not fit.
    pub(super) fn of(claims: &AccessClaims, session: Option<&Session>) -> Option<Self> {
        if claims.act.is_some() {
            return None;
        }
        let owner = match session {
            Some(session) => {
                let held: Vec<bool> =
                    session.scope.iter().map(|name| claims.scope.split(' ').any(|held| held == name)).collect();
                let byte = |bits: &[bool]| bits.iter().rev().fold(0, |byte, bit| byte << 1 | u8::from(*bit));
                Owner::Session {
                    id: session.id,
                    generation: claims.generation?,
                    scopes: held.chunks(8).map(byte).collect(),
                }
            }
            None => Owner::Client { epoch: claims.epoch?, id: claims.client_id.clone(), scope: claims.scope.clone() },
        };
        Some(Self {
            iat: claims.iat,
            exp: claims.exp,
            jti: u128::from_str_radix(&claims.jti, 16).ok()?.to_be_bytes(),
            dpop_key: claims.cnf.as_ref().map_or(Some(Vec::new()), |bound| from_base64url(&bound.jkt))?,
            audiences: claims.aud.names().iter().flat_map(|name| short_hash(name)).collect(),
            owner,
        })
    }

    pub fn session_id(&self) -> Option<SessionId> {
        match self.owner {
            Owner::Session { id, .. } => Some(id),
            Owner::Client { .. } => None,
        }
    }

    /// `session` is that of [`Self::session_id`].
    pub fn client_id<'a>(&'a self, session: Option<&'a Session>) -> Option<&'a str> {
        match &self.owner {
            Owner::Session { .. } => session.map(|session| session.client_id.as_str()),
            Owner::Client { id, .. } => Some(id),
        }
    }

    /// The claims that it was made from, but for any audience that neither the client nor the session still names.
    pub fn claims(self, issuer: &str, client: &Client, session: Option<&Session>) -> Option<AccessClaims> {
        let at_login = session.and_then(|session| session.terms.audiences.as_ref()).into_iter().flatten();
        let known = || client.settings.audiences.iter().chain(at_login.clone()).map(String::as_str).chain([issuer]);
        let name_of = |hash: &[u8; AUDIENCE_BYTES]| known().find(|name| short_hash(name) == *hash).map(str::to_owned);
        let common = AccessClaims {
            aud: Audience::of(&self.audiences.as_chunks().0.iter().filter_map(name_of).collect::<Vec<_>>()),
            iat: self.iat,
            exp: self.exp,
            jti: hex(&self.jti),
            cnf: (!self.dpop_key.is_empty()).then(|| Confirmation { jkt: base64url(&self.dpop_key) }),
            ..AccessClaims::for_client(issuer, client, &Default::default(), client.created_at)
        };
        Some(match self.owner {
            Owner::Client { epoch, scope, .. } => AccessClaims { epoch: Some(epoch), scope, ..common },
            Owner::Session { id, generation, scopes } => {
                let session = session?;
                let is_held = |index: usize| scopes.get(index / 8).is_some_and(|byte| byte >> (index % 8) & 1 == 1);
                let held = session.scope.iter().enumerate().filter_map(|(index, name)| is_held(index).then_some(name));
                AccessClaims {
                    sub: session.subject.clone(),
                    scope: held.collect::<Vec<_>>().join(" "),
                    sid: Some(id),
                    generation: Some(generation),
                    epoch: None,
                    accounts: session.purpose.accounts.clone(),
                    login: LoginClaims::of(&session.terms),
                    ..common
                }
            }
        })
    }

    pub(super) fn to_bytes(&self) -> Vec<u8> {
        // A client id has at most 255 bytes, and a client at most 20 audiences.
        let sized = |bytes: &[u8]| [&[u8::try_from(bytes.len()).unwrap_or(u8::MAX)], bytes].concat();
        let owner = match &self.owner {
            Owner::Session { id, generation, scopes } => [&[0][..], &id.0, &generation.to_be_bytes(), scopes].concat(),
            Owner::Client { epoch, id, scope } => {
                [&[1][..], &epoch.0.to_be_bytes(), &sized(id.as_bytes()), scope.as_bytes()].concat()
            }
        };
        let [iat, exp] = [self.iat, self.exp].map(i64::to_be_bytes);
        [&iat[3..], &exp[3..], &self.jti, &sized(&self.dpop_key), &sized(&self.audiences), &owner].concat()
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let mut rest = Reader(bytes);
        let seconds = |[a, b, c, d, e]: [u8; 5]| i64::from_be_bytes([0, 0, 0, a, b, c, d, e]);
        Some(Self {
            iat: seconds(rest.fixed()?),
            exp: seconds(rest.fixed()?),
            jti: rest.fixed()?,
            dpop_key: rest.sized()?,
            audiences: rest.sized()?,
            owner: match rest.fixed()? {
                [0] => Owner::Session {
                    id: SessionId(rest.fixed()?),
                    generation: u64::from_be_bytes(rest.fixed()?),
                    scopes: rest.0.to_vec(),
                },
                [1] => Owner::Client {
                    epoch: Epoch(i64::from_be_bytes(rest.fixed()?)),
                    id: String::from_utf8(rest.sized()?).ok()?,
                    scope: String::from_utf8(rest.0.to_vec()).ok()?,
                },
                _ => return None,
            },
        })
    }
}

fn short_hash(audience: &str) -> [u8; AUDIENCE_BYTES] {
    let [a, b, c, d, ..] = Digest::sha256(audience.as_bytes()).0;
    [a, b, c, d]
}

struct Reader<'a>(&'a [u8]);

impl Reader<'_> {
    fn fixed<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn sized(&mut self) -> Option<Vec<u8>> {
        let [length] = self.fixed()?;
        self.0.split_off(..usize::from(length)).map(<[u8]>::to_vec)
    }
}
