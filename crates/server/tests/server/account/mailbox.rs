//! Takes a server's mail over SMTP. interop/mail.test.js has a whole SMTP server, with TLS.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokenwheel_server::Settings;
use tokenwheel_testkit::{Backend, TestServer};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};

pub const ISSUER: &str = "https://id.example";

#[derive(Default)]
pub struct Mailbox {
    letters: Mutex<Vec<Letter>>,
    pub is_down: AtomicBool,
}

#[derive(Debug)]
pub struct Letter {
    pub to: String,
    pub text: String,
}

/// A mailbox, and what makes a server send to it.
pub async fn listen() -> (Arc<Mailbox>, impl FnOnce(&mut Settings)) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, mailbox) = (format!("smtp://{}", listener.local_addr().unwrap()), Arc::<Mailbox>::default());
    let receiver = mailbox.clone();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            tokio::spawn(receiver.clone().converse(stream));
        }
    });
    (mailbox, move |settings: &mut Settings| {
        (settings.smtp, settings.mail_from) = (url.parse().ok(), "Bank <id@bank.example>".parse().ok())
    })
}

/// A server with open sign-up, and where its mail goes.
pub async fn start(backend: Backend) -> (TestServer, Arc<Mailbox>) {
    let (mailbox, with_mail) = listen().await;
    let server = TestServer::start_with(backend, |settings| {
        with_mail(settings);
        (settings.issuer, settings.allow_sign_up) = (ISSUER.parse().ok(), true);
    });
    (server.await, mailbox)
}

impl Mailbox {
    /// What has come since the last call, once the outbox is empty.
    pub async fn take(&self, server: &TestServer) -> Vec<Letter> {
        wait_until_none(server, "SELECT 1 FROM webhook_outbox").await;
        std::mem::take(&mut self.letters.lock().unwrap())
    }

    pub async fn one_for(&self, server: &TestServer, to: &str) -> Letter {
        let [letter] = <[Letter; 1]>::try_from(self.take(server).await).unwrap();
        assert_eq!(letter.to, to);
        letter
    }

    async fn converse(self: Arc<Self>, mut stream: TcpStream) -> std::io::Result<()> {
        let (reader, mut writer) = stream.split();
        let (mut lines, mut to) = (BufReader::new(reader).lines(), String::new());
        writer.write_all(if self.is_down.load(Ordering::SeqCst) { b"421 no\r\n" } else { b"220 hi\r\n" }).await?;
        while let Some(line) = lines.next_line().await? {
            if let Some(address) = line.strip_prefix("RCPT TO:") {
                to += address.trim_matches(['<', '>']);
            } else if line == "DATA" {
                writer.write_all(b"354 go on\r\n").await?;
                let mut text = String::new();
                while let Some(line) = lines.next_line().await?.filter(|line| line != ".") {
                    text += &line.strip_suffix('=').map_or(format!("{line}\n"), str::to_owned);
                }
                self.letters.lock().unwrap().push(Letter { to: to.clone(), text: text.replace("=3D", "=") });
            }
            writer.write_all(b"250 ok\r\n").await?;
        }
        Ok(())
    }
}

impl Letter {
    pub fn link(&self) -> &str {
        self.text.lines().find(|line| line.starts_with(ISSUER)).unwrap()
    }
}

pub async fn wait_until_none(server: &TestServer, query: &str) {
    let poll = async {
        while !server.database.sql(query).await.is_empty() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), poll).await.unwrap();
}
