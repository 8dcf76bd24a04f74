//! The keys that sign access tokens.

use super::access::Console;
use super::answer::Shown;
use super::ui::{Cell, Page, Panel, Part, Table};

pub(super) async fn list(console: Console) -> Shown {
    let keys = console.list(&["signing-keys"], &[]).await?;
    let table = Table::new(&["Key id", "Algorithm", "Key type"], "There are no signing keys.")
        .of(&keys, |key| vec![Cell::code(&key["id"]), Cell::text(&key["algorithm"]), Cell::text(&key["jwk"]["kty"])]);
    let published = Part::Copy("JWKS URL".to_owned(), console.visit.app.issuer.endpoint("/oauth/jwks"));
    Ok(Page::new("Signing keys")
        .lead("They sign JWT access tokens. The private halves never leave the server.")
        .with(Panel::plain().with(console.paged(table, &keys, "/console/signing-keys")))
        .with(Panel::new("For your APIs").lead("Verifiers fetch the public halves here.").with(published)))
}
