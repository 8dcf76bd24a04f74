//! An exchange whose old tokens stay good until it shows that it has the new ones.

use anyhow::Result;
use reqwest::Method;
use serde_json::json;
use tokenwheel_client::{Login, Profile};

use crate::actors::{CALLBACK, send};
use crate::clock::HOUR;
use crate::stage::{Stage, text};

pub async fn play(stage: &Stage) -> Result<()> {
    let app =
        json!({"profile": "fractal", "client_id": "exchange", "name": "Example Exchange", "redirect_uris": [CALLBACK]});
    let app = stage.admin("POST", "/clients", app).await?;
    let secret = text(&app, "client_secret")?;
    let exchange = stage.client.account("exchange");
    let call = async || anyhow::Ok(stage.call("exchange", &stage.url, "/users/me").await?);
    let read_with = |actor, token: &str| send(stage.by(actor, Method::GET, &stage.at("/users/me")).bearer_auth(token));

    let login = async {
        let login =
            Login::new(&stage.url, "exchange")?.endpoints(&stage.at("/authorize"), &stage.at("/oauth/token"))?;
        stage.log_in("exchange", login.profile(Profile::Fractal).client_secret(secret).scope("contact:read")).await?;
        call().await
    };
    stage
        .step(
            "1. Login: Alice agrees to share her e-mail address",
            login,
            &["POST /oauth/token 200", "GET /users/me 200"],
            "The app can read what she has agreed to.",
        )
        .await?;

    let [old_access, old_refresh] = ["access_token", "refresh_token"].map(|name| stage.network.overheard(name));
    let refresh = async {
        exchange.refresh().await?;
        read_with("worker", &old_access).await?;
        call().await?;
        read_with("worker", &old_access).await
    };
    stage
        .step(
            "2. Refresh: one of the app's workers still has the old access token",
            refresh,
            &["POST /oauth/token 200", "GET /users/me 200", "GET /users/me 200", "GET /users/me 401 invalid_token"],
            "The old tokens die when a new one is first used, and not before.",
        )
        .await?;

    let lost_reply = async {
        stage.lose_a_refresh(&exchange).await?;
        stage.clock.skip(3 * HOUR);
        call().await
    };
    stage
        .step(
            "3. A lost reply, and a retry three hours later",
            lost_reply,
            &[
                "POST /oauth/token 200 lost",
                "GET /users/me 401 invalid_token",
                "POST /oauth/token 200",
                "GET /users/me 200",
            ],
            "Nobody has used the lost tokens, so the old refresh token still works.",
        )
        .await?;

    let theft = async {
        send(stage.refresh_by_thief("/oauth/token", &old_refresh).basic_auth("exchange", Some(secret))).await?;
        call().await
    };
    stage
        .step(
            "4. A theft: an old backup leaks, with a refresh token and the app's secret",
            theft,
            &["POST /oauth/token 400 invalid_grant", "GET /users/me 200"],
            "The replaced token is refused, and Alice stays logged in.",
        )
        .await?;

    let revocation = async {
        let token = exchange.access_token().await?;
        exchange.logout().await?;
        read_with("worker", token.secret()).await.map(drop)
    };
    stage
        .step(
            "5. Revocation: the app logs her out",
            revocation,
            &["POST /oauth/revoke 200", "GET /users/me 401 invalid_token"],
            "Revoking the refresh token ends the access token too.",
        )
        .await
}
