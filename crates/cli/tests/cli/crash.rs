//! `kill -9` under load: whatever was answered is still there after a restart.

use std::time::Duration;

use reqwest::{Client, RequestBuilder};
use serde_json::{Value, json};
use tokenwheel_testkit::{Backend, http_client, on_both_stores};
use tokio::sync::mpsc::{self, UnboundedSender};
use tokio::task::JoinSet;

use crate::harness::{ADMIN_TOKEN, SERVE, Shell, text};

const WORKERS: usize = 16;
/// Each round kills the server after this many answers.
const ROUNDS: [usize; 3] = [200, 333, 500];
const MOST_REQUESTS_PER_WORKER: usize = 5000;

on_both_stores!(answered_changes_survive_kill_9);

/// What the server has said about one session.
struct Answered {
    id: String,
    refresh_token: String,
    generation: u64,
    revocation_sent: bool,
    revoked: bool,
}

async fn answered_changes_survive_kill_9(backend: Backend) {
    let (mut shell, _database) = Shell::with_database(backend).await;
    let mut server = shell.start(SERVE);
    shell.set("TOKENWHEEL_URL", &server.url);
    shell.admin("clients create --name Demo --id demo --public --scope read --set grace_seconds=600");

    for answers_before_the_kill in ROUNDS {
        let (answers, mut counted) = mpsc::unbounded_channel();
        let load = Load { http: http_client(), url: server.url.clone(), answers };
        let workers: JoinSet<_> = (0..WORKERS).map(|worker| load.clone().run(worker)).collect();
        drop(load);
        for _ in 0..answers_before_the_kill {
            counted.recv().await.expect("the load ended before the kill");
        }
        server.kill();
        drop(counted);
        let sessions: Vec<Answered> = workers.join_all().await.into_iter().flatten().collect();
        assert!(sessions.iter().any(|session| session.revoked));
        assert!(sessions.iter().any(|session| session.generation > 0 && !session.revocation_sent));

        // A refresh would repair a lost generation, so everything is read before the first one.
        server = shell.start(SERVE);
        let stored = shell.set("TOKENWHEEL_URL", &server.url).admin("sessions list");
        for session in &sessions {
            let row = stored.as_array().unwrap().iter().find(|row| row["session_id"] == session.id);
            let row = row.expect("a session was lost");
            assert!(row["generation"].as_u64().unwrap() >= session.generation, "a rotation was lost: {row}");
            assert!(!session.revoked || row["status"] == "revoked", "a revocation was lost: {row}");
        }
        for session in sessions.iter().filter(|session| session.revoked || !session.revocation_sent) {
            let reply = server.refresh(&session.refresh_token).await;
            assert_eq!(reply.status, if session.revoked { 400 } else { 200 }, "{}", reply.body);
        }
    }
}

#[derive(Clone)]
struct Load {
    http: Client,
    url: String,
    answers: UnboundedSender<()>,
}

impl Load {
    /// Even workers keep refreshing one session. Odd ones revoke theirs after two refreshes and start another.
    async fn run(self, worker: usize) -> Vec<Answered> {
        let mut sessions: Vec<Answered> = Vec::new();
        for _ in 0..MOST_REQUESTS_PER_WORKER {
            let answered = match sessions.last_mut().filter(|session| !session.revoked) {
                None => self.create(worker).await.map(|session| sessions.push(session)),
                Some(session) if worker % 2 == 1 && session.generation == 2 => {
                    self.revoke(session, worker % 4 == 1).await
                }
                Some(session) => self.refresh(session).await,
            };
            if answered.and_then(|()| self.answers.send(()).ok()).is_none() {
                break;
            }
        }
        sessions
    }

    async fn create(&self, worker: usize) -> Option<Answered> {
        let body = json!({"client_id": "demo", "subject": format!("user-{worker}"), "scope": "read"});
        let created = answer(self.post("/admin/v1/sessions").bearer_auth(ADMIN_TOKEN).json(&body)).await?;
        let (id, refresh_token) = (text(&created, "session_id").to_owned(), text(&created, "refresh_token").to_owned());
        Some(Answered { id, refresh_token, generation: 0, revocation_sent: false, revoked: false })
    }

    async fn refresh(&self, session: &mut Answered) -> Option<()> {
        let form = [("grant_type", "refresh_token"), ("client_id", "demo"), ("refresh_token", &session.refresh_token)];
        let tokens = answer(self.post("/oauth/token").form(&form)).await?;
        session.refresh_token = text(&tokens, "refresh_token").to_owned();
        session.generation += 1;
        Some(())
    }

    async fn revoke(&self, session: &mut Answered, as_operator: bool) -> Option<()> {
        let request = if as_operator {
            self.post("/admin/v1/revocations").bearer_auth(ADMIN_TOKEN).json(&json!({"session_id": session.id}))
        } else {
            self.post("/oauth/revoke").form(&[("client_id", "demo"), ("token", &session.refresh_token)])
        };
        session.revocation_sent = true;
        answer(request).await?;
        session.revoked = true;
        Some(())
    }

    fn post(&self, route: &str) -> RequestBuilder {
        self.http.post(format!("{}{route}", self.url)).timeout(Duration::from_secs(60))
    }
}

/// `None` once the server is gone.
async fn answer(request: RequestBuilder) -> Option<Value> {
    let response = request.send().await.ok()?;
    let (status, body) = (response.status(), response.text().await.ok()?);
    assert!(status.is_success(), "{status} {body}");
    Some(serde_json::from_str(&body).unwrap_or_default())
}
