export type { Clock } from '../clock.js';
export { TokenwheelError, type ErrorKind } from '../error.js';
export type { AccessToken } from './claims.js';
export { VerifyError, type VerifyErrorKind } from './error.js';
export type { Requirements } from './requirements.js';
export { Verifier, type VerifierOptions } from './verifier.js';
