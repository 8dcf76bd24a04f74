//! What makes a JWS an access token (RFC 9068 §4).

use tokenwheel_jose::{Algorithm, Jws, Key};

use crate::error::VerifyError;
use crate::token::AccessToken;
use crate::verifier::Rules;

/// Gives the algorithm, if the header is one of an access token.
pub(crate) fn check_header(jwt: &Jws<'_>, rules: &Rules) -> Result<Algorithm, VerifyError> {
    // This keeps ID tokens out.
    if !rules.jwt_types.iter().any(|allowed| jwt.has_type(allowed)) {
        return Err(VerifyError::invalid("its typ is not that of an access token"));
    }
    // RFC 7515 §4.1.11.
    if jwt.has_critical_extensions() {
        return Err(VerifyError::invalid("its header has critical extensions"));
    }
    let algorithm = jwt.algorithm().filter(|algorithm| rules.algorithms.contains(algorithm));
    algorithm.ok_or(VerifyError::invalid("its algorithm is not allowed"))
}

/// The payload is read only once the signature holds.
pub(crate) fn open(jwt: &Jws<'_>, key: &Key) -> Result<AccessToken, VerifyError> {
    if !jwt.is_signed_by(key) {
        return Err(VerifyError::invalid("its signature is wrong"));
    }
    jwt.payload().and_then(AccessToken::parse).ok_or(VerifyError::invalid("its claims are malformed"))
}

/// For a token that was refused after its signature held.
pub(crate) fn client_id(token: &str) -> Option<String> {
    AccessToken::parse(Jws::split(token)?.payload()?)?.claims.client_id
}
