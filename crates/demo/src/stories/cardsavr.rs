//! A bank hands a customer whom it has authenticated to a less trusted app, with a grant in place of a password.

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::cardsavr_sdk::{APP, Proof, Session};
use crate::clock::MINUTE;
use crate::stage::{Stage, text};

const CUID: &str = "customer-81723";

pub async fn play(stage: &Stage) -> Result<()> {
    let app = stage
        .admin("POST", "/clients", json!({"profile": "cardsavr", "client_id": APP, "name": "Card updater"}))
        .await?;
    let key = text(&app, "integrator_key")?;
    stage.add_user("bank", json!({"role": "customer_agent"})).await?;
    let with_grant = async |actor, username, cardholder: &Value| {
        Session::log_in(stage, actor, key, username, Proof::Grant(text(cardholder, "grant")?)).await
    };
    let customer = json!({"cuid": CUID, "type": "persistent_all"});

    let login = async {
        let bank =
            Session::log_in(stage, "bank", key, "bank", Proof::Password).await?.context("the bank was refused")?;
        let cardholder = bank.call("POST", "/cardholders", &customer).await?;
        let phone = with_grant("phone", CUID, &cardholder).await?.context("the grant was refused")?;
        Ok((bank, phone, cardholder))
    };
    let (bank, phone, cardholder) = stage
        .step(
            "1. Login: the bank creates a cardholder, whose phone logs in with the grant",
            login,
            &["POST /session/login 200", "POST /cardholders 201", "POST /session/login 200"],
            "The cardholder has no password. Every body is signed and encrypted, as the vendor's SDK does it.",
        )
        .await?;
    let record = format!("/cardholders/{}", cardholder["id"]);

    let refresh = async {
        stage.clock.skip(20 * MINUTE);
        for session in [&phone, &bank] {
            session.call("PUT", "/session/refresh", &Value::Null).await?;
        }
        stage.clock.skip(20 * MINUTE);
        ensure!(phone.call("GET", &record, &Value::Null).await?["cuid"] == CUID, "the record is not the cardholder's");
        Ok(())
    };
    stage
        .step(
            "2. Refresh: after 20 minutes, and a call after 20 more",
            refresh,
            &["PUT /session/refresh 200", "PUT /session/refresh 200", &format!("GET {record} 200")],
            "A session ends after 30 idle minutes, and a refresh starts them again.",
        )
        .await?;

    let lost_reply = async {
        stage.network.lose_next_reply();
        ensure!(bank.call("PUT", "/cardholders", &customer).await.is_err(), "the reply arrived");
        let again = bank.call("PUT", "/cardholders", &customer).await?;
        ensure!(again["id"] == cardholder["id"], "the retry made another cardholder");
        Ok(again)
    };
    let returning = stage
        .step(
            "3. A lost reply: the customer comes back, and the bank asks for a new grant",
            lost_reply,
            &["PUT /cardholders 200 lost", "PUT /cardholders 200"],
            "The call is safe to repeat. It finds the same cardholder, and gives a fresh grant.",
        )
        .await?;

    let theft = async {
        with_grant("thief", "customer-1", &returning).await?;
        with_grant("phone", CUID, &returning).await?;
        with_grant("thief", CUID, &returning).await.map(drop)
    };
    stage
        .step(
            "4. A theft: somebody copies that grant, and learns the username too late",
            theft,
            &["POST /session/login 403", "POST /session/login 200", "POST /session/login 403"],
            "A grant needs a username that it does not reveal, and works once. The wrong guess did not spend it.",
        )
        .await?;

    let revocation = async {
        stage.revoke(json!({"subject": cardholder["id"].to_string()})).await?;
        phone.call("GET", &record, &Value::Null).await.map(drop)
    };
    stage
        .step(
            "5. Revocation",
            revocation,
            &["POST /admin/v1/revocations 200", &format!("GET {record} 401")],
            "The very next call is refused, with the one status that makes the SDK drop its session.",
        )
        .await
}
