//! The shared store, for any number of nodes.

/// Runs its body in [`Db::write`], with the connection under the given name.
macro_rules! transaction {
    ($store:expr, |$db:ident| $body:expr) => {
        transaction!($store, super::commits::Write::PLAIN, |$db| $body)
    };
    ($store:expr, $write:expr, |$db:ident| $body:expr) => {
        $store
            .db
            .write($write, |$db| async move {
                let result: Result<_> = async { $body }.await;
                result.map(|result| ($db, result))
            })
            .await
    };
}

mod backup;
mod commits;
mod connect;
mod counters;
mod db;
mod files;
mod history;
mod lease;
mod links;
mod migrate;
mod rows;
mod saver;
mod status;
mod sweep;
mod tls;
mod typed;
mod url;
mod values;

use std::sync::{Arc, atomic::AtomicBool};

pub use connect::pool;
use db::Db;
use lease::Lease;
use saver::Saver;
use tokio_util::task::AbortOnDropHandle;

use super::Result;
use crate::{basics::secret::Secret, config::StoreSettings};

pub struct PostgresStore {
    db: Arc<Db>,
    saver: Saver,
    lease: Lease,
    /// Whether what `lease.sql` and `save.sql` add has yet to be looked for.
    additions_due: AtomicBool,
    _following_reads: AbortOnDropHandle<()>,
}

impl PostgresStore {
    pub fn new(url: &Secret, settings: &StoreSettings) -> Result<Self> {
        let db = Db::new(pool(url, settings)?, settings);
        Ok(Self {
            saver: Saver::start(db.clone()),
            lease: Lease::start(db.clone()),
            additions_due: true.into(),
            _following_reads: AbortOnDropHandle::new(tokio::spawn(db.clone().follow_reads())),
            db,
        })
    }
}
