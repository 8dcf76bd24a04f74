//! The setup link, and the commands for branding and locked-out users.

use serde_json::json;
use tokenwheel_testkit::{Reply, http_client};

use crate::harness::{SERVE, Shell, text};

#[tokio::test]
async fn the_setup_link_is_printed_and_never_logged_until_there_is_an_operator() {
    let shell = Shell::new();
    let serve = format!("{SERVE} --admin-listen 127.0.0.1:0 --log-level trace");
    let mut server = shell.start(&serve);
    let link = std::iter::repeat_with(|| server.line()).take(20).find(|line| line.contains("/setup?")).unwrap();
    assert!(!link.contains(&format!("{}/", server.url)));
    Reply::to(http_client().get(link.trim())).await.ok();
    shell.admin("users create ann --no-password");
    shell.admin("operators add ann");
    server.stop().hides("tw_setup_");
    shell.start(&serve).stop().hides("/setup");
}

#[tokio::test]
async fn a_locked_out_user_gets_a_link_and_loses_totp() {
    let shell = Shell::new();
    let _server = shell.start(SERVE);
    shell.admin("users create ann --no-password");
    let link = shell.admin("users password-reset-link ann");
    assert!(Reply::to(http_client().get(text(&link, "url"))).await.ok().body.contains("Choose a new password"));
    shell.admin("users remove-totp ann");
    assert_eq!(shell.admin("audit-log")[0]["action"], "remove_totp");
}

#[test]
fn branding_keeps_the_fields_that_are_not_given() {
    let shell = Shell::new();
    let _server = shell.start(SERVE);
    shell.write("logo.png", "<svg/>");
    shell.write("notes.svg", "not an image");
    shell.admin("branding set --name Bank --accent-color #0b7a5b --logo logo.png");
    shell.run("admin branding set --logo notes.svg").fails(1, "must be PNG, JPEG, WebP");
    shell.run("admin branding set --name A --unset name").fails(2, "both set and unset");
    let logo = "data:image/svg+xml;base64,PHN2Zy8+";
    assert_eq!(
        shell.admin("branding set --unset accent_color"),
        json!({"name": "Bank", "accent_color": null, "background_color": null, "logo": logo})
    );
    assert!(!shell.run("admin branding get").ok().contains("base64"));
}
