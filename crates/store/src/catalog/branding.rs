//! The branding. Requests read it through the [`Catalog`](crate::Catalog).

use tokenwheel_core::branding::Branding;

use crate::Store;
use crate::db::{Json, Pending, Tx, params};
use crate::error::Result;

impl Store {
    pub fn set_branding(&self, branding: Branding) -> Pending<'_, ()> {
        Box::pin(async move {
            branding.validate()?;
            self.write_catalog(move |tx| async move {
                tx.execute("UPDATE branding SET settings = $1", &params![Json(&branding)]).await.map(drop)
            })
            .await
        })
    }
}

pub(crate) async fn load(tx: &Tx) -> Result<Branding> {
    tx.one("SELECT settings FROM branding", &[], |row| row.json()).await
}
