//! A mobile app that wipes itself at a refresh's 401, so nothing but a dead session may cause one.

use anyhow::Result;
use reqwest::Method;
use serde_json::json;
use tokenwheel_client::{AppKey, Login, Profile};

use crate::actors::{CALLBACK, ended, send};
use crate::clock::{HOUR, MINUTE};
use crate::stage::{Stage, text};

pub async fn play(stage: &Stage) -> Result<()> {
    let app = json!({"profile": "omc", "client_id": "driver", "name": "Driver app", "redirect_uris": [CALLBACK], "scopes": ["vehicle"]});
    stage.admin("POST", "/clients", app).await?;
    let key = stage.admin("POST", "/clients/driver/app-keys", json!({})).await?;
    let key = text(&key, "key")?;
    let api = stage.start_api("Vehicle API").await?;
    let (driver, me) = (stage.client.account("driver"), format!("{}/me", api.url));
    let login = Login::new(&stage.url, "driver")?.profile(Profile::Omc).app_key(AppKey::new(key)?).scope("vehicle");
    let call = || stage.call("driver", &api.url, "/me");

    let first_call = async {
        stage.log_in("driver", login.clone()).await?;
        call().await?;
        send(stage.by("script", Method::GET, &me).bearer_auth(driver.access_token().await?.secret())).await
    };
    stage
        .step(
            "1. Login: Alice signs in, and the app calls its back end",
            first_call,
            &["POST /oauth/token 200", "GET /me 200", "GET /me 403 invalid_app_key"],
            "A call needs the app key too. Without it the answer is 403, which starts no refresh.",
        )
        .await?;

    stage.clock.skip(20 * MINUTE);
    stage
        .step(
            "2. Refresh: 20 minutes later, the access token has expired",
            async { Ok(call().await?) },
            &["GET /me 401 invalid_token", "POST /token_refresh 200", "GET /me 200"],
            "After a 401, and only then, the client refreshes and makes the call again.",
        )
        .await?;

    let lost_reply = async {
        stage.lose_a_refresh(&driver).await?;
        stage.clock.skip(12 * HOUR);
        Ok(call().await?)
    };
    stage
        .step(
            "3. A lost reply: the car is parked underground for 12 hours",
            lost_reply,
            &["POST /token_refresh 200 lost", "GET /me 401 invalid_token", "POST /token_refresh 200", "GET /me 200"],
            "No timer has run out. The retry is answered however late it comes, so the app does not wipe itself.",
        )
        .await?;

    let theft = async {
        let stolen = stage.refresh_by_thief("/token_refresh", &stage.network.overheard("refresh_token"));
        let loot = send(stolen.header("x-app-key", key)).await?;
        ended(driver.refresh().await)?;
        let loot = text(&loot, "access_token")?;
        api.hears_of_revocation(loot, Some(key)).await?;
        send(stage.by("thief", Method::GET, &me).bearer_auth(loot).header("x-app-key", key)).await
    };
    stage
        .step(
            "4. A theft: somebody copies the refresh token and the app key, and goes first",
            theft,
            &["POST /token_refresh 200", "POST /token_refresh 401 invalid_grant", "GET /me 401 invalid_token"],
            "Two parties have used one token, so the session ends for both. Only Alice can sign in again.",
        )
        .await?;

    let revocation = async {
        stage.log_in("driver", login.clone()).await?;
        stage.revoke(json!({"client_id": "driver", "subject": "alice"})).await?;
        api.hears_of_revocation(driver.access_token().await?.secret(), Some(key)).await?;
        ended(call().await)
    };
    stage
        .step(
            "5. Revocation: she signs in again, then loses her phone",
            revocation,
            &[
                "POST /oauth/token 200",
                "POST /admin/v1/revocations 200",
                "GET /me 401 invalid_token",
                "POST /token_refresh 401 invalid_grant",
            ],
            "The refresh's 401 makes the client wipe its tokens and tell the app.",
        )
        .await
}
