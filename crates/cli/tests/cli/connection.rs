//! How the admin commands find and trust a server.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use tokenwheel_testkit::{Reply, http_client};

use crate::harness::{ADMIN_TOKEN, SERVE, Shell};

#[tokio::test]
async fn the_data_folder_leads_to_a_separate_admin_listener() {
    let mut shell = Shell::new();
    let mut server = shell.start(&format!("{SERVE} --admin-listen 127.0.0.1:0"));
    let admin_url = server.line().strip_prefix("The admin API and metrics are on ").unwrap().to_owned();
    Reply::to(http_client().get(format!("{admin_url}/metrics"))).await.ok();
    shell.admin("clients list");
    shell.set("TOKENWHEEL_URL", &server.url).run("admin clients list").fails(1, "no such route on this listener");
    shell.set("TOKENWHEEL_URL", &format!("{admin_url}/admin/v1/")).admin("clients list");

    let wrong = shell.set("TOKENWHEEL_ADMIN_TOKEN", ADMIN_TOKEN).run("admin clients list");
    wrong.fails(1, "refused the admin token from TOKENWHEEL_ADMIN_TOKEN").hides(ADMIN_TOKEN);
    server.stop();
    shell.set("TOKENWHEEL_URL", "").set("TOKENWHEEL_ADMIN_TOKEN", "");
    shell.run("admin clients list").fails(4, "no server is running from");
    shell.run("admin clients list --data-dir elsewhere").fails(1, "elsewhere is not a server's data folder");
    shell.write("tokenwheel-data/admin.json", r#"{"version": 2}"#);
    shell.run("admin clients list").fails(1, "a newer Tokenwheel");
}

#[test]
fn tls_is_verified_under_the_issuers_name() {
    let mut shell = Shell::new();
    let certified = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    shell.write("cert.pem", certified.cert.pem());
    shell.write("key.pem", certified.signing_key.serialize_pem());
    shell.write("other.pem", rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap().cert.pem());
    let server = shell.start(&format!("{SERVE} --tls-cert cert.pem --tls-key key.pem --issuer https://localhost/auth"));
    assert!(server.url.starts_with("https://127.0.0.1:"));

    shell.set("SSL_CERT_FILE", "other.pem").run("admin clients list").fails(1, "cannot trust https://localhost:");
    shell.set("SSL_CERT_FILE", "key.pem").run("admin clients list").fails(1, "no PEM certificate");
    assert_eq!(shell.set("SSL_CERT_FILE", "cert.pem").admin("clients create --name Demo")["name"], "Demo");
    shell.set("TOKENWHEEL_URL", &server.url).run("admin clients list").fails(1, "cannot trust");
    shell
        .set("TOKENWHEEL_URL", &format!("{}/auth", server.url.replace("127.0.0.1", "localhost")))
        .admin("clients list");
}

/// Every request off loopback would go to a proxy of this test's own, so none leaves the machine.
#[test]
fn no_token_is_sent_where_it_could_leak() {
    let mut shell = Shell::new();
    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    proxy.set_nonblocking(true).unwrap();
    for name in ["http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY"] {
        shell.set(name, &format!("http://{}", proxy.local_addr().unwrap()));
    }
    let _server = shell.set("NO_PROXY", "").set("no_proxy", "").start(SERVE);
    shell.admin("clients list");
    shell
        .set("TOKENWHEEL_URL", "https://auth.invalid")
        .run("admin clients list")
        .fails(2, "folder's token is not sent");
    shell.set("TOKENWHEEL_ADMIN_TOKEN", ADMIN_TOKEN).set("TOKENWHEEL_URL", "http://auth.invalid");
    shell.run("admin clients list").fails(2, "plain HTTP off loopback");
    assert!(proxy.accept().is_err());
}

#[test]
fn trouble_that_may_pass_exits_with_4() {
    for (answer, code, cause) in [
        ("HTTP/1.1 503 Service Unavailable\r\n\r\n{\"detail\": \"overloaded\\u001b\"}", 4, r"overloaded\u{1b}"),
        ("HTTP/1.1 502 Bad Gateway\r\n\r\n<html>", 4, "answered 502"),
        ("", 4, "may or may not have been made"),
        ("HTTP/1.1 200 OK\r\n\r\n<html>", 1, "not as Tokenwheel's admin API does"),
        ("HTTP/1.1 307 Temporary Redirect\r\nLocation: /login\r\n\r\n", 1, "answered 307"),
    ] {
        let (mut shell, mock) = (Shell::new(), TcpListener::bind("127.0.0.1:0").unwrap());
        shell.set("TOKENWHEEL_URL", &format!("http://{}", mock.local_addr().unwrap()));
        std::thread::spawn(move || {
            // The count of its sessions, and then the deletion.
            for mut stream in mock.incoming().take(2).map(Result::unwrap) {
                BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
                stream.write_all(answer.as_bytes()).unwrap();
            }
        });
        shell.set("TOKENWHEEL_ADMIN_TOKEN", ADMIN_TOKEN).run("admin clients delete demo").fails(code, cause);
    }
}

#[test]
fn a_row_that_needs_repair_is_named_and_is_no_reason_to_try_again() {
    let shell = Shell::new();
    let server = shell.start(SERVE);
    shell.admin("clients create --name Demo --id demo");
    shell.admin("sessions create --client demo --subject ann");
    server.stop();
    let database = rusqlite::Connection::open(shell.path("tokenwheel-data/tokenwheel.db")).unwrap();
    database.execute("UPDATE clients SET settings = 'damaged'", []).unwrap();
    database.execute("UPDATE users SET kind = 'newer'", []).unwrap();
    drop(database);

    let _server = shell.start(SERVE);
    shell.run("admin clients get demo").fails(1, "of the table clients is damaged");
    assert_eq!(shell.admin("revoke --subject ann")["sessions"], 1);
    shell.run("admin users delete ann").ok();
    shell.run("admin clients delete demo").ok();
}

#[test]
fn a_renewed_certificate_is_picked_up_and_a_broken_one_is_not() {
    let mut shell = Shell::new();
    let renew = |shell: &Shell, name: &str| {
        let certified = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
        ["cert.pem", name].iter().for_each(|file| shell.write(file, certified.cert.pem()));
        shell.write("key.pem", certified.signing_key.serialize_pem());
    };
    renew(&shell, "first.pem");
    let server = shell.start(&format!("{SERVE} --tls-cert cert.pem --tls-key key.pem --issuer https://localhost"));

    shell.write("key.pem", "half written");
    server.send_signal("HUP");
    server.logs("keeping the old TLS certificate");
    shell.set("SSL_CERT_FILE", "first.pem").admin("clients list");

    // With no signal.
    renew(&shell, "second.pem");
    server.logs("loaded the TLS certificate again");
    shell.set("SSL_CERT_FILE", "second.pem").admin("clients list");
    server.stop();
}

#[tokio::test]
async fn a_proxy_that_is_not_listed_is_warned_of() {
    for (flags, warnings) in [("", 2), ("--trusted-proxies 127.0.0.1", 0)] {
        let shell = Shell::new();
        let server = shell.start(&format!("{SERVE} --issuer https://auth.example {flags}"));
        for _ in 0..2 {
            Reply::to(http_client().get(format!("{}/health/live", server.url)).header("x-forwarded-for", "192.0.2.1"))
                .await
                .ok();
        }
        assert_eq!(server.stop().stderr.matches("all users count as one address").count(), warnings);
    }
}

#[tokio::test]
async fn a_short_admin_token_cannot_be_guessed_past_the_throttle() {
    let mut shell = Shell::new();
    let server = shell.set("TOKENWHEEL_ADMIN_TOKEN", ADMIN_TOKEN).start(SERVE);
    let with = async |token: &str| {
        Reply::to(http_client().get(format!("{}/metrics", server.url)).bearer_auth(token)).await.status
    };
    for _ in 0..20 {
        assert_eq!([with(ADMIN_TOKEN).await, with("a guess").await], [200, 401]);
    }
    assert_eq!([with(ADMIN_TOKEN).await, with("a guess").await], [429; 2]);
}
