//! Clients whose tokens are held by a wallet.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Invalid;
use crate::client::{ClientSettings, GrantType, check_page_url};

/// What a wallet is told about the custodian when it is handed a token.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Custodian {
    #[serde(rename = "type")]
    pub api_type: CustodianType,
    /// The name under which the wallet knows this custodian.
    pub environment: String,
    pub display_name: String,
    /// The wallet adds `/v3/json-rpc` or `/v1/json-rpc` to it.
    pub api_url: String,
}

/// The version of the Ethereum Custodian API.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "UPPERCASE")]
pub enum CustodianType {
    Eca1,
    Eca3,
}

pub(crate) fn check(settings: &ClientSettings) -> Result<(), Invalid> {
    Invalid::unless(!(settings.wallet && settings.allow_privileged), "allow_privileged is never true for a wallet")?;
    let Some(custodian) = &settings.custodian else { return Ok(()) };
    Invalid::check_text("custodian.environment", &custodian.environment, 200)?;
    Invalid::check_text("custodian.display_name", &custodian.display_name, 200)?;
    Invalid::check_text("custodian.api_url", &custodian.api_url, 500)?;
    let url = check_page_url("custodian.api_url", &custodian.api_url)?;
    Invalid::unless(
        !custodian.api_url.contains(['?', '#', ' ']) && url.username().is_empty() && url.password().is_none(),
        "custodian.api_url must have no query, fragment, username or space",
    )?;
    Invalid::unless(settings.wallet, "custodian needs wallet to be true")?;
    Invalid::unless(
        settings.is_public() && settings.client_id_optional && settings.allows(GrantType::RefreshToken),
        "custodian needs a public client with client_id_optional and the refresh_token grant, \
         because a wallet sends only its refresh token",
    )
}
