//! What a named admin token may do.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub enum Right {
    /// Everything, including operators, owners, admin tokens and webhooks.
    #[serde(rename = "all")]
    All,
    #[serde(rename = "clients:read")]
    ReadClients,
    #[serde(rename = "clients:write")]
    WriteClients,
    #[serde(rename = "users:read")]
    ReadUsers,
    #[serde(rename = "users:write")]
    WriteUsers,
    #[serde(rename = "scopes:read")]
    ReadScopes,
    #[serde(rename = "scopes:write")]
    WriteScopes,
    #[serde(rename = "sessions:read")]
    ReadSessions,
    /// Mint sessions and what stands for them, and answer login challenges.
    #[serde(rename = "sessions:create")]
    CreateSessions,
    #[serde(rename = "sessions:revoke")]
    RevokeSessions,
    #[serde(rename = "audit:read")]
    ReadAudit,
    #[serde(rename = "metrics:read")]
    ReadMetrics,
}

impl Right {
    pub fn is_within(self, held: &[Self]) -> bool {
        held.contains(&Self::All) || held.contains(&self)
    }
}
