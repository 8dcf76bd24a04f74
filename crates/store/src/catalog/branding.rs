//! The branding. Pages read it through the [`Catalog`](crate::Catalog).

use tokenwheel_core::branding::Branding;

use crate::Store;
use crate::db::{Pending, Tx, params};
use crate::error::Result;

impl Store {
    /// Unlike the catalog's, it is never the default in place of an unreadable row, so it is safe to edit and save.
    pub fn branding(&self) -> Pending<'_, Branding> {
        self.db.read(|tx| async move { load(&tx).await })
    }

    pub fn set_branding(&self, branding: Branding) -> Pending<'_, ()> {
        self.write_catalog(move |tx| async move {
            branding.validate()?;
            tx.execute("UPDATE branding SET settings = $1", &params![branding]).await.map(drop)
        })
    }
}

pub(crate) async fn load(tx: &Tx) -> Result<Branding> {
    tx.one("SELECT settings FROM branding", &[], |row| row.json()).await
}
