//! One server runs every profile, and no profile's leniency reaches another client.

use reqwest::Method;
use serde_json::json;
use tokenwheel_testkit::{Backend, Reply, TestServer, on_both_stores};

use crate::profiles::bare_refresh;

on_both_stores!(each_leniency_reaches_only_its_own_clients);

async fn each_leniency_reaches_only_its_own_clients(backend: Backend) {
    let server = TestServer::start(backend).await;
    for profile in ["standard", "metamask", "omc", "fractal", "zaikio"] {
        let app = server.client(json!({"profile": profile, "type": "public"})).await;
        let key = server.admin("POST", &format!("/clients/{}/app-keys", app.id), json!({})).await.ok();
        let send =
            async |request: reqwest::RequestBuilder| Reply::to(request.header("x-app-key", key.text("key"))).await;
        let new_token = async || server.mint(&app, "ann", "read").await.refresh_token().to_owned();
        let expect = |reply: &Reply, allowed: &[&str], refusal: &str| {
            let error = reply.json["error"].as_str();
            assert_eq!(error, Some(refusal).filter(|_| !allowed.contains(&profile)), "{profile}: {}", reply.body);
        };

        let unnamed = send(bare_refresh(&server, "/oauth/token", &new_token().await)).await;
        expect(&unnamed, &["metamask", "omc", "zaikio"], "invalid_client");

        let params = [("grant_type", "refresh_token"), ("client_id", &app.id), ("refresh_token", &new_token().await)];
        let in_url = send(server.request(Method::POST, "/oauth/token").query(&params)).await;
        expect(&in_url, &["fractal"], "invalid_request");
        let revocation = server
            .request(Method::POST, "/oauth/revoke")
            .query(&[("client_id", &app.id), ("token", &new_token().await)]);
        expect(&send(revocation).await, &[], "invalid_request");

        for (path, owner) in [("/token_refresh", "omc"), ("/oauth/access_token", "zaikio")] {
            let params = [("grant_type", "refresh_token"), ("refresh_token", &new_token().await)];
            expect(&send(app.form(path, &params)).await, &[owner], "unauthorized_client");
        }

        let commas = json!({"client_id": app.id, "subject": "ann", "scope": "read,write"});
        assert_eq!(server.admin("POST", "/sessions", commas).await.status == 201, profile == "zaikio");

        let answer = send(app.refresh_request(&new_token().await)).await.ok();
        for (member, owner) in [("created_at", "fractal"), ("bearer", "zaikio")] {
            assert_eq!(answer.json.get(member).is_some(), profile == owner, "{profile}: {member}");
        }
        let refusal = send(app.refresh_request("never issued")).await;
        assert_eq!(refusal.json.get("message").is_some(), profile == "metamask");
    }
}
