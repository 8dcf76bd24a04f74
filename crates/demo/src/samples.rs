//! What `--keep` adds, so that there is something to explore.

use anyhow::Result;
use serde_json::{Value, json};
use tokenwheel_core::secret::ExposeSecret;

use crate::actors::CALLBACK;
use crate::stage::Stage;

impl Stage {
    /// Adds an operator, an ordinary app and live sessions, and prints how to reach them.
    pub async fn open_to_visitors(&self) -> Result<()> {
        self.clock.catch_up();
        let app = json!({"name": "Demo app", "client_id": "demo", "kind": "native", "redirect_uris": [CALLBACK]});
        self.admin("POST", "/clients", app).await?;
        for name in ["admin", "bob"] {
            self.add_user(name, json!({})).await?;
        }
        self.admin("PUT", "/operators/admin", Value::Null).await?;
        for (subject, label) in [("alice", "Laptop"), ("alice", "Phone"), ("bob", "Laptop")] {
            let session = json!({"client_id": "demo", "subject": subject, "scope": "openid profile", "label": label});
            self.admin("POST", "/sessions", session).await?;
        }
        let (url, password, token) = (&self.url, &self.password, self.admin_token.expose_secret());
        (self.print)(&format!(
            "\nThe server stays up until you press Ctrl-C. Then all of its data is deleted.\n\
             \n  Console:        {url}/console   (sign in as admin)\
             \n  A user's page:  {url}/account   (sign in as alice or bob)\
             \n  Their password: {password}\n\
             \nIn another terminal:\n\
             \n  export TOKENWHEEL_URL={url} TOKENWHEEL_ADMIN_TOKEN={token}\
             \n  export TOKENWHEEL_VAULT=$(mktemp -d)/vault TOKENWHEEL_VAULT_PASSPHRASE='only for this trial'\
             \n  tokenwheel admin sessions list\
             \n  tokenwheel login demo --issuer {url} --client-id demo --scope openid"
        ));
        Ok(())
    }
}
