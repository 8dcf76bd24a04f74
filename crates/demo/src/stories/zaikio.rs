//! Single-use refresh tokens, for a person or for an organization that she owns.

use anyhow::Result;
use reqwest::Method;
use serde_json::json;
use tokenwheel_client::{Login, Profile};

use crate::actors::{CALLBACK, ended, send};
use crate::stage::{Stage, text};

const TOKEN_PATH: &str = "/oauth/access_token";

pub async fn play(stage: &Stage) -> Result<()> {
    stage.admin("POST", "/users", json!({"id": "acme", "username": "acme", "kind": "institution"})).await?;
    let app = json!({
        "profile": "zaikio", "client_id": "warehouse", "name": "warehouse", "redirect_uris": [CALLBACK],
        "scopes": ["zaikio.person.r", "zaikio.organization.r"],
        "grant_types": ["authorization_code", "refresh_token", "client_credentials"],
        "profile_claims": true, "access_token_alg": "RS256", "attempt_keys": true,
    });
    let app = stage.admin("POST", "/clients", app).await?;
    let secret = text(&app, "client_secret")?;
    let login = Login::new(&stage.url, "warehouse")?.endpoints(&stage.at("/oauth/authorize"), &stage.at(TOKEN_PATH))?;
    let login = login.profile(Profile::Zaikio).client_secret(secret);
    let person = stage.client.account("person");
    let call = async || anyhow::Ok(stage.call("person", &stage.url, "/api/v1/person").await?);

    let first_call = async {
        stage.log_in("person", login.clone().scope("zaikio.person.r")).await?;
        call().await
    };
    stage
        .step(
            "1. Login: Alice signs in",
            first_call,
            &["POST /oauth/access_token 200", "GET /api/v1/person 200"],
            "The answer says whose token it is: a person's or an organization's.",
        )
        .await?;

    let first = stage.network.overheard("refresh_token");
    stage
        .step(
            "2. Refresh",
            async { Ok(person.refresh().await?) },
            &["POST /oauth/access_token 200"],
            "Each refresh token works once, and its successor is good for another seven days.",
        )
        .await?;

    let lost_reply = async {
        stage.lose_a_refresh(&person).await?;
        Ok(person.refresh().await?)
    };
    stage.step(
        "3. A lost reply",
        lost_reply,
        &["POST /oauth/access_token 200 lost", "POST /oauth/access_token 200"],
        "By default this logs her out, as at the vendor. This app has attempt_keys on, so the client proved its retry.",
    ).await?;

    let theft = async {
        send(stage.refresh_by_thief(TOKEN_PATH, &stage.network.overheard("refresh_token"))).await?;
        send(stage.refresh_by_thief(TOKEN_PATH, &first).basic_auth("warehouse", Some(secret))).await?;
        call().await
    };
    stage
        .step(
            "4. A theft: first of her current token, then of a spent one with the app's secret",
            theft,
            &[
                "POST /oauth/access_token 401 invalid_client",
                "POST /oauth/access_token 400 invalid_grant",
                "GET /api/v1/person 200",
            ],
            "Neither is enough, and Alice stays logged in.",
        )
        .await?;

    let for_acme = || {
        let form = [("grant_type", "client_credentials"), ("scope", "Org/acme.zaikio.organization.r")];
        send(stage.by("job", Method::POST, &stage.at(TOKEN_PATH)).basic_auth("warehouse", Some(secret)).form(&form))
    };
    let connection = async {
        for_acme().await?;
        stage.log_in("organization", login.clone().scope("Org.zaikio.organization.r")).await?;
        for_acme().await
    };
    let of_acme = stage
        .step(
            "5. An organization: the app's nightly job asks for Acme's token, before and after Alice connects Acme",
            connection,
            &[
                "POST /oauth/access_token 400 invalid_scope",
                "POST /oauth/access_token 200",
                "POST /oauth/access_token 200",
            ],
            "An app's own credentials reach only those who have connected it.",
        )
        .await?;

    let revocation = async {
        stage.revoke(json!({"client_id": "warehouse"})).await?;
        let request = stage.by("job", Method::GET, &stage.at("/api/v1/organization"));
        send(request.bearer_auth(text(&of_acme, "access_token")?)).await?;
        ended(person.refresh().await)
    };
    stage
        .step(
            "6. Revocation: the app has been breached",
            revocation,
            &[
                "POST /admin/v1/revocations 200",
                "GET /api/v1/organization 401 invalid_token",
                "POST /oauth/access_token 400 invalid_grant",
            ],
            "One call has ended every token of the app.",
        )
        .await
}
