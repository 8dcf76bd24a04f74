//! Saves tests the half second that each new database spends on its RSA key.

use std::sync::OnceLock;

use zeroize::Zeroizing;

use super::{KeyError, KeyPurpose};

static SHARED_RSA_KEY: OnceLock<Result<Zeroizing<Vec<u8>>, KeyError>> = OnceLock::new();

/// Makes every database that this process creates from now on start with the same random RSA key,
/// under an id of its own. Keys made by rotation are still new. No setting leads here.
#[doc(hidden)]
pub fn share_first_rsa_key_for_tests() {
    SHARED_RSA_KEY.get_or_init(|| KeyPurpose::Rs256.generate_material());
}

pub(super) fn shared_material(purpose: KeyPurpose) -> Option<Result<Zeroizing<Vec<u8>>, KeyError>> {
    SHARED_RSA_KEY.get().filter(|_| purpose == KeyPurpose::Rs256).cloned()
}
