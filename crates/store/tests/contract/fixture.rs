//! An open store that has the client `app`.

use serde::{Deserialize, Serialize};
use tokenwheel_core::client::{Client, ClientSettings, ClientType};
use tokenwheel_core::id::SessionId;
use tokenwheel_core::rotation::{Decision, Presented};
use tokenwheel_core::scope::ScopeSet;
use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_core::session::{EndReason, Session};
use tokenwheel_core::time::Timestamp;
use tokenwheel_store::{Page, Refresh, SessionFilter, SessionStart, Store, Ticket, TicketKind};
use tokenwheel_testkit::{Backend, TestDatabase};

pub struct Fixture {
    pub store: Store,
    pub database: TestDatabase,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Code(pub String);

impl TicketKind for Code {
    const PREFIX: &'static str = "test_code_";
}

/// Seconds into the test.
pub fn at(seconds: i64) -> Timestamp {
    Timestamp::from_seconds(1_800_000_000 + seconds)
}

pub fn scopes(text: &str) -> ScopeSet {
    ScopeSet::parse(text).unwrap()
}

pub fn first<K>(limit: u32) -> Page<K> {
    Page { after: None, limit }
}

pub fn client(id: &str) -> Client {
    let settings = ClientSettings {
        name: "App".into(),
        client_type: ClientType::Public,
        scopes: scopes("read write"),
        ..Default::default()
    };
    Client::new(id.into(), settings, None, at(0))
}

pub fn of_client(id: &str) -> SessionFilter {
    SessionFilter { client_id: Some(id.into()), ..Default::default() }
}

pub fn of_user(id: &str) -> SessionFilter {
    SessionFilter { subject: Some(id.into()), ..Default::default() }
}

pub fn only(id: SessionId) -> SessionFilter {
    SessionFilter { session_id: Some(id), ..Default::default() }
}

pub async fn open(database: &TestDatabase) -> Store {
    Store::open(&database.database, database.master_key(), at(0)).await.unwrap()
}

impl Fixture {
    pub async fn new(backend: Backend) -> Self {
        let database = TestDatabase::new(backend).await;
        let store = open(&database).await;
        store.create_client(client("app")).await.unwrap();
        Self { store, database }
    }

    pub async fn client(&self, id: &str) -> Option<Client> {
        self.store.catalog().await.unwrap().client(id).await.unwrap().as_deref().cloned()
    }

    pub async fn configure(&self, seconds: i64, change: fn(&mut ClientSettings)) {
        let updated = self.store.update_client("app", "https://auth.example", at(seconds), move |settings, _| {
            change(settings);
            Ok(())
        });
        updated.await.unwrap().unwrap();
    }

    pub async fn login(&self, client_id: &str, subject: &str, seconds: i64) -> SessionStart {
        let catalog = self.store.catalog().await.unwrap();
        SessionStart {
            catalog,
            client_id: client_id.into(),
            subject: subject.into(),
            scope: scopes("read write"),
            terms: Default::default(),
            now: at(seconds),
        }
    }

    pub async fn start(&self, client_id: &str, subject: &str, seconds: i64) -> SessionId {
        self.store.start_session(self.login(client_id, subject, seconds).await).await.unwrap().unwrap().session.id
    }

    pub async fn request(&self, session_id: SessionId, generation: u64, seconds: i64) -> Refresh {
        let presented = Presented { generation, ..Presented::default() };
        Refresh {
            session_id,
            client: self.client("app").await.unwrap().into(),
            presented,
            caller: None,
            now: at(seconds),
        }
    }

    pub async fn refresh(&self, id: SessionId, generation: u64, seconds: i64) -> Decision {
        self.store.refresh(self.request(id, generation, seconds).await).await.unwrap().unwrap().decision
    }

    pub async fn session(&self, id: SessionId) -> Session {
        self.store.session(id).await.unwrap().unwrap().0
    }

    pub async fn revoked_for(&self, id: SessionId) -> Option<EndReason> {
        self.session(id).await.revoked.map(|ending| ending.reason)
    }

    pub async fn revoke(&self, filter: SessionFilter, seconds: i64) -> u64 {
        self.store.revoke_sessions(filter, EndReason::Operator, at(seconds)).await.unwrap()
    }

    /// A code for `app` and `subject` that lasts 600 seconds.
    pub async fn code(&self, subject: &str) -> String {
        let user = self.store.user_or_create(subject, at(0)).await.unwrap();
        let ticket = Ticket::new(Code("payload".into()), at(0), 600)
            .for_client(&self.client("app").await.unwrap())
            .for_user(&user);
        self.store.issue_ticket(ticket).await.unwrap().expose_secret().to_owned()
    }

    /// The kinds of the feed's entries, oldest first.
    pub async fn feed(&self) -> Vec<String> {
        self.database.sql("SELECT kind FROM feed ORDER BY sequence").await.concat()
    }
}
