//! A limit on the logins that anybody can begin, and that we must store until they end.

use tokenwheel_store::{Catalog, GuessLimit, StoreError};

use crate::app::App;
use crate::http::ClientAddress;

const PER_ADDRESS: u32 = 1000;
const WINDOW_SECONDS: u32 = 600;

pub(crate) struct UnfinishedLogins([GuessLimit; 1]);

impl UnfinishedLogins {
    pub(crate) const TOO_MANY: &'static str = "too many logins were begun from this address and not finished";

    pub(crate) fn of(catalog: &Catalog, address: ClientAddress) -> Self {
        let key = catalog.keys.fingerprint("unfinished logins", &address.0.to_string());
        Self([GuessLimit { key, failures: PER_ADDRESS, window_seconds: WINDOW_SECONDS }])
    }

    /// Over the limit, gives the seconds to wait.
    pub(crate) async fn begin(&self, app: &App) -> Result<Result<(), u32>, StoreError> {
        let now = app.now();
        Ok(app.store.count_guess(&self.0, now).await?.map_err(|until| now.seconds_until(until)))
    }

    /// Finished ones do not count, so that a busy office behind one address is not held up.
    pub(crate) async fn finish(&self, app: &App) -> Result<(), StoreError> {
        app.store.refund_guess(&self.0).await
    }
}
