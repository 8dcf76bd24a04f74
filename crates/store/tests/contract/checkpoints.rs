//! SQLite's log.

use tokenwheel_core::secret::ExposeSecret;
use tokenwheel_store::{Database, Ticket};
use tokenwheel_testkit::Backend;

use crate::fixture::*;

#[tokio::test]
async fn the_log_starts_again_while_writes_go_on() {
    let mut f = Fixture::new(Backend::Sqlite).await;
    let Database::Sqlite(path) = f.database.database.clone() else { panic!("not SQLite") };
    // The log's header counts its restarts.
    let restarts = || {
        let mut header = [0; 16];
        let mut log = std::fs::File::open(format!("{}-wal", path.display())).unwrap();
        std::io::Read::read_exact(&mut log, &mut header).unwrap();
        header[12..].to_vec()
    };
    let (id, before) = (f.start("app", "ann", 0).await, restarts());
    let large = "x".repeat(9 << 20);
    let mut secrets = Vec::new();
    for _ in 0..4 {
        assert_eq!(restarts(), before);
        secrets.push(f.store.issue_ticket(Ticket::new(Code(large.clone()), at(0), 60)).await.unwrap());
    }
    let mut generation = 0;
    while restarts() == before {
        assert!(generation < 100_000, "the log only grows");
        f.refresh(id, generation, 1).await;
        generation += 1;
    }

    f.store.close().await;
    f.store = open(&f.database).await;
    assert_eq!(f.session(id).await.generation, generation);
    let first = f.store.ticket::<Code>(secrets[0].expose_secret()).await.unwrap().unwrap();
    assert!(first.payload.0 == large);
}
