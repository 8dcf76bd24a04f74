//! A limit on the logins that anybody can begin, and that we must store until they end.

use tokenwheel_service::App;
use tokenwheel_service::http::ClientAddress;
use tokenwheel_store::{Catalog, GuessLimit, StoreError};

const PER_ADDRESS: u32 = 1000;
const WINDOW_SECONDS: u32 = 600;

pub struct UnfinishedLogins([GuessLimit; 1]);

impl UnfinishedLogins {
    pub const TOO_MANY: &'static str = "too many logins were begun from this address and not finished";

    pub fn of(catalog: &Catalog, address: ClientAddress) -> Self {
        let key = catalog.keys.fingerprint("unfinished logins", &address.0.to_string());
        Self([GuessLimit::new(key, PER_ADDRESS, WINDOW_SECONDS)])
    }

    /// Over the limit, gives the seconds to wait.
    pub async fn begin(&self, app: &App) -> Result<Result<(), u32>, StoreError> {
        let now = app.now();
        Ok(app.store.count_attempt(&self.0, now).await?.map_err(|until| now.seconds_until(until)))
    }

    /// Finished ones do not count, so that a busy office behind one address is not held up.
    /// Remove their tickets, or finishing would be a way to store without limit.
    pub async fn finish(&self, app: &App) -> Result<(), StoreError> {
        app.store.refund_attempt(&self.0).await
    }
}
