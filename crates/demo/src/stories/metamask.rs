//! A wallet holds a token that never rotates, and that can never sign.

use anyhow::{Result, ensure};
use reqwest::Method;
use serde_json::json;
use tokenwheel_client::{Profile, Provider};

use crate::actors::{ended, send};
use crate::stage::{Stage, text};

pub async fn play(stage: &Stage) -> Result<()> {
    stage.admin("PUT", "/scopes/sign", json!({"privileged": true})).await?;
    let api = stage.start_api("Custodian API").await?;
    let custodian = json!({"type": "ECA3", "environment": "demo", "display_name": "Acme Custody", "api_url": api.url});
    let app = json!({"profile": "metamask", "client_id": "wallet", "name": "Acme Custody", "custodian": custodian});
    stage.admin("POST", "/clients", app).await?;
    let (wallet, me) = (stage.client.account("wallet"), format!("{}/me", api.url));
    let of_alice = json!({"client_id": "wallet", "subject": "alice"});

    let login = async {
        let link = stage.admin("POST", "/references", of_alice.clone()).await?;
        let form = [("reference", text(&link, "reference")?)];
        let spend = |actor| send(stage.by(actor, Method::POST, &stage.at("/connect/wallet")).form(&form));
        let onboarding = spend("button").await?;
        spend("thief").await?;
        let provider = Provider::new(text(&onboarding, "refreshTokenUrl")?)?.profile(Profile::Metamask).json_body();
        wallet.add_refresh_token(provider, text(&onboarding, "token")?).await?;
        Ok(text(&onboarding, "token")?.to_owned())
    };
    let token = stage
        .step(
            "1. Login: Alice presses Connect MetaMask",
            login,
            &["POST /admin/v1/references 201", "POST /connect/wallet 200", "POST /connect/wallet 410"],
            "The button spends a reference that works once, so a link that leaks later is worthless.",
        )
        .await?;

    stage
        .step(
            "2. Refresh: the wallet lists her accounts",
            async { Ok(stage.call("wallet", &api.url, "/me").await?) },
            &["POST /oauth/token 200", "GET /me 200"],
            "The refresh token alone names the app and the user, as the snap needs.",
        )
        .await?;

    let lost_reply = async {
        stage.lose_a_refresh(&wallet).await?;
        wallet.refresh().await?;
        ensure!(stage.network.overheard("refresh_token") == token, "the refresh token has changed");
        Ok(())
    };
    stage
        .step(
            "3. A lost reply",
            lost_reply,
            &["POST /oauth/token 200 lost", "POST /oauth/token 200"],
            "The refresh token stays the same, so nothing is lost with a reply.",
        )
        .await?;

    let theft = async {
        let loot = text(&send(stage.refresh_by_thief("/oauth/token", &token)).await?, "access_token")?.to_owned();
        send(stage.by("thief", Method::POST, &format!("{}/sign", api.url)).bearer_auth(&loot)).await?;
        Ok(loot)
    };
    let loot = stage
        .step(
            "4. A theft: somebody copies the refresh token",
            theft,
            &["POST /oauth/token 200", "POST /sign 403 insufficient_scope"],
            "With no rotation the copy works, but no wallet's token can hold the scope that signs.",
        )
        .await?;

    let revocation = async {
        stage.revoke(of_alice.clone()).await?;
        api.hears_of_revocation(&loot, None).await?;
        send(stage.by("thief", Method::GET, &me).bearer_auth(&loot)).await?;
        ended(wallet.refresh().await)
    };
    stage
        .step(
            "5. Revocation",
            revocation,
            &["POST /admin/v1/revocations 200", "GET /me 401 invalid_token", "POST /oauth/token 400 invalid_grant"],
            "The thief's access token had a day left. The API refuses it at once.",
        )
        .await
}
