//! Tokenwheel against the peer in `bench/peer`. They take turns, so a slow minute hits both.

mod table;

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use tokenwheel_core::keys::SigningAlgorithm::{Es256, Rs256};

use self::table::{Line, Target, Unit};
use crate::load::{self, Measurement, median};
use crate::server::Product::{self, Peer, Tokenwheel, UnbatchedPeer};
use crate::server::{Server, Storage};
use crate::workload::{Request, Subject, Workload, connect};

const REFRESH: Workload =
    Workload { request: Request::Refresh, storage: Storage::Sqlite, connections: 64, sessions: 64 };
/// Requests a second that the peer can keep up with too.
const GENTLE_RATE: u32 = 500;
const BRISK_RATE: u32 = 5000;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Row {
    Refresh,
    Million,
    IdEs256,
    IdRs256,
    Postgres,
    Dpop,
    Login,
    ClientCredentials,
    Introspection,
    OneConnection,
    Memory,
    Restart,
    Latency,
    TenMillion,
    Growth,
}

/// The last two rows take minutes, so they run only when they are named.
pub const USUAL_ROWS: &str = "refresh,million,id-es256,id-rs256,postgres,dpop,login,client-credentials,introspection,one-connection,memory,restart,latency";

pub struct Comparison {
    length: Duration,
    runs: u8,
    /// The peer's rate on 64 sessions, which the rows with more sessions are held against.
    peer_refreshes: Option<f64>,
    lines: Vec<Line>,
}

impl Comparison {
    pub fn new(length: Duration, runs: u8) -> Self {
        Self { length, runs, peer_refreshes: None, lines: Vec::new() }
    }

    /// Each run goes to standard error and the table to standard output, even if a row fails.
    pub async fn run(mut self, rows: &[Row]) -> Result<()> {
        ensure!(self.runs >= 3, "a comparison needs at least three runs");
        let mut outcome = Ok(());
        for row in rows {
            if let Err(error) = self.measure(*row).await {
                eprintln!("this row failed: {error:#}");
                outcome = Err(error);
            }
        }
        println!("\nThe median of {} runs of {:?}.\n\n{}", self.runs, self.length, table::HEAD);
        self.lines.iter().for_each(|line| println!("{line}"));
        outcome
    }

    async fn measure(&mut self, row: Row) -> Result<()> {
        let asking = |request| Workload { request, ..REFRESH };
        match row {
            Row::Refresh => {
                self.peer_refreshes = Some(self.rate("Refresh, SQLite, 64 sessions", REFRESH, 8.0).await?);
            }
            Row::Million => self.many_sessions("1,000,000", 1_000_000, Target::RatioAtLeast(6.0)).await?,
            Row::TenMillion => self.many_sessions("10,000,000", 10_000_000, Target::None).await?,
            Row::IdEs256 => {
                self.rate("Refresh with an ES256 ID token", asking(Request::OpenIdRefresh(Es256)), 6.0).await?;
            }
            Row::IdRs256 => {
                self.rate("Refresh with an RS256 ID token", asking(Request::OpenIdRefresh(Rs256)), 2.5).await?;
            }
            Row::Dpop => {
                self.rate("Refresh with DPoP", asking(Request::DpopRefresh), 4.0).await?;
            }
            Row::Login => {
                self.rate("Login by a signed-in user", asking(Request::Login), 4.0).await?;
            }
            Row::Postgres => self.postgres().await?,
            Row::ClientCredentials => {
                self.rate("Client credentials", asking(Request::ClientCredentials), 5.0).await?;
            }
            Row::Introspection => {
                self.rate("Introspection, opaque tokens", asking(Request::Introspection), 10.0).await?;
            }
            Row::OneConnection => {
                self.rate("Refresh on one connection", Workload { connections: 1, sessions: 1, ..REFRESH }, 2.5)
                    .await?;
            }
            Row::Memory => self.memory().await?,
            Row::Restart => self.restart().await?,
            Row::Latency => self.latency().await?,
            Row::Growth => self.growth().await?,
        }
        Ok(())
    }

    /// Gives the peer's rate.
    async fn rate(&mut self, work: &str, workload: Workload, target: f64) -> Result<f64> {
        let [ours, peer] = self.under_load(work, workload, [Tokenwheel, Peer], None).await?;
        self.lines.push(rate_line(work, ours, peer, target));
        Ok(peer.per_second)
    }

    async fn postgres(&mut self) -> Result<()> {
        let (work, workload) = ("Refresh, PostgreSQL", Workload { storage: Storage::Postgres, ..REFRESH });
        let [ours, peer, unbatched] = self.under_load(work, workload, [Tokenwheel, Peer, UnbatchedPeer], None).await?;
        self.lines.push(rate_line(&format!("{work}, the peer batching its statements"), ours, peer, 7.0));
        self.lines.push(rate_line(&format!("{work}, the peer with a statement for each call"), ours, unbatched, 10.0));
        Ok(())
    }

    async fn many_sessions(&mut self, count: &str, sessions: usize, target: Target) -> Result<()> {
        if self.peer_refreshes.is_none() {
            self.peer_refreshes = Some(self.under_load("Refresh", REFRESH, [Peer], None).await?[0].per_second);
        }
        let work = format!("Refresh, SQLite, {count} sessions");
        let [ours] = self.under_load(&work, Workload { sessions, ..REFRESH }, [Tokenwheel], None).await?;
        let note = format!("CPU {:.0?}; p99 {:.0?}; the peer has 64 sessions", ours.server_cpu, ours.p99);
        let peer = self.peer_refreshes;
        self.lines.push(Line { work, unit: Unit::PerSecond, ours: ours.per_second, peer, target, note });
        Ok(())
    }

    async fn latency(&mut self) -> Result<()> {
        let work = |rate| format!("p99 of refreshes arriving at {rate}/s");
        let line = |rate, ours: Measurement, peer: Option<Measurement>| Line {
            work: work(rate),
            unit: Unit::Milliseconds,
            ours: millis(ours.p99),
            peer: peer.map(|peer| millis(peer.p99)),
            target: Target::None,
            note: format!("p50 {:.1?}", ours.p50),
        };
        let [ours, peer] = self.under_load(&work(GENTLE_RATE), REFRESH, [Tokenwheel, Peer], Some(GENTLE_RATE)).await?;
        self.lines.push(line(GENTLE_RATE, ours, Some(peer)));
        let [ours] = self.under_load(&work(BRISK_RATE), REFRESH, [Tokenwheel], Some(BRISK_RATE)).await?;
        self.lines.push(line(BRISK_RATE, ours, None));
        Ok(())
    }

    async fn memory(&mut self) -> Result<()> {
        let mut subjects = prepare("Memory", REFRESH, [Tokenwheel, Peer]).await?;
        let runs = self.in_turn(&mut subjects, async |subject| {
            subject.server.kill().await?;
            subject.server.start_again().await?;
            tokio::time::sleep(Duration::from_secs(1)).await;
            let idle = subject.server.memory_mib()?;
            load::measure(subject, self.length, None).await?;
            Ok([idle, subject.server.peak_memory_mib()?])
        });
        let runs = runs.await?;
        for (index, (work, most)) in [("Memory, idle", 20.0), ("Peak memory under load", 50.0)].into_iter().enumerate()
        {
            let figures = runs.each_ref().map(|runs| median(runs, |run| run[index])[index]);
            self.lines.push(plain_line(work, Unit::Mebibytes, figures, Target::AtMost(most)));
        }
        Ok(())
    }

    async fn restart(&mut self) -> Result<()> {
        let work = "Restart to first token";
        let mut subjects = prepare(work, REFRESH, [Tokenwheel, Peer]).await?;
        let runs = self.in_turn(&mut subjects, async |Subject { server, callers }| {
            server.kill().await?;
            let started = Instant::now();
            server.start_again().await?;
            callers[0].call(&mut connect(server).await?).await?;
            Ok(millis(started.elapsed()))
        });
        let figures = runs.await?.map(|runs| median(&runs, |run| *run));
        self.lines.push(plain_line(work, Unit::Milliseconds, figures, Target::RatioAtMost(1.0 / 3.0)));
        Ok(())
    }

    /// One run, since a size does not vary.
    async fn growth(&mut self) -> Result<()> {
        let [mut subject] = prepare("Growth", REFRESH, [Tokenwheel]).await?;
        let (before, mut refreshes) = (database_mib(&subject.server)?, 0);
        while refreshes < 1_000_000 {
            refreshes += load::measure(&mut subject, Duration::from_secs(1), None).await?.requests;
        }
        let log = subject.server.database().with_extension("db-wal").metadata()?.len();
        self.lines.push(Line {
            work: format!("Database after {refreshes} refreshes of 64 sessions"),
            unit: Unit::Mebibytes,
            ours: database_mib(&subject.server)?,
            peer: None,
            target: Target::AtMost(before),
            note: format!("the target is its size before; its log is {:.0} MiB", mib(log as f64)),
        });
        Ok(())
    }

    async fn under_load<const N: usize>(
        &self,
        work: &str,
        workload: Workload,
        products: [Product; N],
        rate: Option<u32>,
    ) -> Result<[Measurement; N]> {
        let mut subjects = prepare(work, workload, products).await?;
        // Node needs seconds of full load to compile its hot code.
        for subject in &mut subjects {
            load::measure(subject, self.length, None).await?;
        }
        let runs = self.in_turn(&mut subjects, async |subject| load::measure(subject, self.length, rate).await).await?;
        for ((product, runs), subject) in products.iter().zip(&runs).zip(&subjects) {
            runs.iter().for_each(|run| eprintln!("  {product:?}: {run}"));
            eprintln!("  {product:?}: peak memory {:.1} MiB", subject.server.peak_memory_mib()?);
        }
        Ok(runs.map(|runs| Measurement::median(&runs)))
    }

    async fn in_turn<T, const N: usize>(
        &self,
        subjects: &mut [Subject; N],
        run: impl AsyncFn(&mut Subject) -> Result<T>,
    ) -> Result<[Vec<T>; N]> {
        let mut results = [(); N].map(|()| Vec::new());
        for _ in 0..self.runs {
            for (subject, results) in subjects.iter_mut().zip(&mut results) {
                results.push(run(subject).await?);
            }
        }
        Ok(results)
    }
}

async fn prepare<const N: usize>(work: &str, workload: Workload, products: [Product; N]) -> Result<[Subject; N]> {
    eprintln!("{work}");
    let mut subjects = Vec::new();
    for product in products {
        subjects.push(workload.prepare(product).await?);
    }
    subjects.try_into().map_err(|_| anyhow::anyhow!("a server is missing"))
}

fn rate_line(work: &str, ours: Measurement, peer: Measurement, target: f64) -> Line {
    let busy = ours.driver_busy.unwrap_or_default() * 100.0;
    Line {
        note: format!("CPU {:.0?} and {:.0?}; driver {busy:.0}% busy", ours.server_cpu, peer.server_cpu),
        ..plain_line(work, Unit::PerSecond, [ours.per_second, peer.per_second], Target::RatioAtLeast(target))
    }
}

fn plain_line(work: &str, unit: Unit, [ours, peer]: [f64; 2], target: Target) -> Line {
    Line { work: work.to_owned(), unit, ours, peer: Some(peer), target, note: String::new() }
}

/// It counts the pages that are still only in the log.
fn database_mib(server: &Server) -> Result<f64> {
    let sql = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size";
    Ok(mib(rusqlite::Connection::open(server.database())?.query_row(sql, [], |row| row.get(0))?))
}

fn mib(bytes: f64) -> f64 {
    bytes / f64::from(1 << 20)
}

fn millis(time: Duration) -> f64 {
    time.as_secs_f64() * 1000.0
}
