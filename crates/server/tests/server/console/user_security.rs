//! What a user's page says of how they sign in, and its help for one who cannot.

use serde_json::json;
use tokenwheel_store::NewTotp;
use tokenwheel_testkit::{Backend, Browser};

use crate::account::mailbox;
use crate::console::desk::{CONFIRMED, Desk, PASSWORD, assert_done, assert_shows, signed_in};

const ANN: &str = "/console/users/id-ann";
const NEW: &str = "/console/new-user";

#[tokio::test]
async fn a_lock_shows_until_it_is_lifted() {
    let desk = Desk::start(Backend::Sqlite).await;
    signed_in(&desk.server, "ann").await;
    assert!(!desk.open(ANN).await.body.contains("Locked"));
    let sign_in = async |password| Browser::new(&desk.server).open("/sign-in").await.sign_in("ann", password).await;
    for _ in 0..10 {
        sign_in("wrong horse").await;
    }
    assert_eq!(sign_in(PASSWORD).await.status, 429);
    let locked = desk.open(ANN).await;
    assert!(locked.body.contains(">Locked<") && locked.has_button("Unlock"));

    assert_done(&desk.post(&format!("{ANN}/unlock"), &[]).await);
    assert!(!desk.open(ANN).await.body.contains("Locked"));
    assert_eq!(sign_in(PASSWORD).await.url.path(), "/");
    desk.open("/console/audit-log?action=Unlock+user").await.assert_shows(200, ">ann</a>");
}

#[tokio::test]
async fn each_factor_is_shown_and_removed_by_itself() {
    let desk = Desk::start(Backend::Sqlite).await;
    signed_in(&desk.server, "ann").await;
    assert_eq!(desk.open(ANN).await.body.matches("Not set up").count(), 2);
    let store = desk.server.server.store();
    let (user, totp) = (
        store.user("id-ann").await.unwrap().unwrap(),
        NewTotp { sealed_secret: vec![1], step: 0, recovery_codes: Vec::new() },
    );
    store.enable_totp(&user, totp, desk.server.clock.now()).await.unwrap().unwrap();
    let (phone, laptop) = (desk.add_passkey("id-ann", "Phone").await, desk.add_passkey("id-ann", "Laptop").await);
    for factor in ["the authenticator app", "the passkey “Phone”", "the passkey “Laptop”"] {
        desk.open(ANN).await.assert_shows(200, &format!("aria-label=\"Remove {factor}\""));
    }

    let (remove_totp, remove_passkey) = (format!("{ANN}/remove-totp"), format!("{ANN}/remove-passkey"));
    assert_shows(&desk.post(&remove_totp, &[]).await, 200, "They will need a passkey");
    assert_done(&desk.post(&remove_totp, &[CONFIRMED]).await);
    assert_shows(&desk.post(&remove_passkey, &[("passkey_id", &phone)]).await, 200, "the passkey “Phone” of ann?");
    assert_done(&desk.post(&remove_passkey, &[("passkey_id", &phone), CONFIRMED]).await);
    assert_shows(&desk.post(&remove_passkey, &[("passkey_id", &phone)]).await, 404, &phone);
    assert_shows(&desk.post(&remove_passkey, &[("passkey_id", &laptop)]).await, 200, "with no second step");
    let left = desk.api("/users/id-ann/security").await;
    assert_eq!(json!([left["totp"], left["passkeys"][0]["name"], left["passkeys"][1]]), json!([false, "Laptop", null]));
    for action in ["Passkey added", "Remove passkey", "Remove TOTP", "TOTP enabled"] {
        desk.open(&format!("/console/audit-log?action={action}")).await.assert_shows(200, &format!(">{action}</a>"));
    }
}

#[tokio::test]
async fn a_new_user_is_invited_in_place_of_getting_a_password() {
    let (mail, with_mail) = mailbox::listen().await;
    let desk = Desk::start_with(Backend::Sqlite, with_mail).await;
    desk.open(NEW).await.assert_shows(200, "Invite them by mail");
    let ann = [("id", "id-ann"), ("username", "ann"), ("invite", "true")];
    for (more, cause) in [
        (&[][..], "give the e-mail address to invite"),
        (&[("email", "ann")], "name@example.com"),
        (&[("email", "ann@example.com"), ("password", PASSWORD)], "and not both"),
    ] {
        assert_shows(&desk.edit(NEW, &[&ann, more].concat()).await, 400, cause);
    }
    assert_done(&desk.edit(NEW, &[&ann[..], &[("email", "ann@example.com")]].concat()).await);
    assert!(mail.one_for(&desk.server, "ann@example.com").await.text.contains("/reset-password"));

    // By a double click, which sends one message.
    let page = desk.open(ANN).await;
    assert!(page.has_button("Invite") && !desk.open("/console/users/id-olga").await.has_button("Invite"));
    let form = page.form();
    let fields = ["csrf_token", "form_id"].map(|name| (name, form.values(name)[0]));
    let click =
        || desk.browser.send(desk.browser.request(reqwest::Method::POST, &format!("{ANN}/invite")).form(&fields));
    let (first, second) = tokio::join!(click(), click());
    assert_eq!([first.header("location"), second.header("location")], [&format!("{ANN}?done=invited"); 2]);
    assert_eq!(desk.api("/audit-log?action=invite_user").await["items"].as_array().unwrap().len(), 2);

    let agent = [("email", "bot@example.com"), ("role", "customer_agent"), ("invite", "true")];
    assert_shows(&desk.edit(NEW, &agent).await, 400, "was created, but not invited: the user is an agent");
}

#[tokio::test]
async fn with_no_mail_server_nobody_is_offered_an_invitation() {
    let desk = Desk::start(Backend::Sqlite).await;
    assert!(!desk.open(NEW).await.body.contains("Invite"));
    let ann = [("id", "id-ann"), ("email", "ann@example.com"), ("invite", "true")];
    assert_shows(&desk.edit(NEW, &ann).await, 400, "this server sends no mail");
    assert_done(&desk.edit(NEW, &ann[..2]).await);
    let page = desk.open(ANN).await;
    assert!(!page.has_button("Invite") && page.has_button("Issue reset link"));
    assert_shows(&desk.post(&format!("{ANN}/invite"), &[]).await, 400, "TOKENWHEEL_SMTP_URL");
}
