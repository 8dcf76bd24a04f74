//! A Zaikio app, its people and organizations, and requests in the shapes that the vendor's Ruby gems send.

use reqwest::Method;
use serde_json::{Value, json};
use tokenwheel_core::encoding::from_base64url;
use tokenwheel_testkit::{Backend, Page, Reply};

use crate::profiles::attributes_app::App;

pub const TOKEN_PATH: &str = "/oauth/access_token";
pub const DEVICE_GRANT: &str = "urn:ietf:params:oauth:grant-type:device_code";

/// Ann owns Acme, and is a plain member of Umbra. She has no part in Other.
pub async fn hub(backend: Backend) -> App {
    let fields = json!({
        "profile": "zaikio", "name": "warehouse", "profile_claims": true, "access_token_alg": "RS256",
        "scopes": ["zaikio.person.r", "zaikio.organization.r", "warehouse.items.r", "warehouse.items.rw"],
        "grant_types": ["authorization_code", "refresh_token", "client_credentials", DEVICE_GRANT],
    });
    let app = App::standard(backend, fields).await;
    for id in ["acme", "umbra", "other"] {
        app.server.admin("POST", "/users", json!({"id": id, "username": id, "kind": "institution"})).await.ok();
    }
    app.set_roles(json!({"acme": ["owner"], "umbra": ["member"]})).await;
    app
}

pub fn claims(tokens: &Reply) -> Value {
    serde_json::from_slice(&from_base64url(tokens.access_token().split('.').nth(1).unwrap()).unwrap()).unwrap()
}

impl App {
    pub async fn set_roles(&self, roles: Value) {
        let attributes =
            json!({"given_name": "Ann", "family_name": "Lee", "email": "ann@example.com", "institution_roles": roles});
        self.change_ann(json!({"attributes": attributes})).await;
    }

    /// Ann allows `scope`, if she is asked.
    pub async fn connect(&self, scope: &str) -> Reply {
        let page = self.open(scope, &[]).await;
        self.redeem(&if page.has_button("Allow") { page.press("Allow").await } else { page }).await
    }

    pub async fn redeem(&self, redirect: &Page) -> Reply {
        let form = json!({
            "client_id": self.client.id, "client_secret": self.client.secret, "code": redirect.code(), "grant_type": "authorization_code",
        });
        Reply::to(self.server.request(Method::POST, TOKEN_PATH).form(&form)).await.ok()
    }

    pub async fn client_credentials(&self, scope: &str) -> Reply {
        Reply::to(self.client.form(TOKEN_PATH, &[("grant_type", "client_credentials"), ("scope", scope)])).await
    }

    pub async fn api(&self, path: &str, tokens: &Reply) -> Reply {
        Reply::to(self.server.request(Method::GET, &format!("/api/v1/{path}")).bearer_auth(tokens.access_token())).await
    }
}
