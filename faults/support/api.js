// The requests that callers make.
import { ADMIN_TOKEN } from './cluster.js';
import { form } from './history.js';

/** @typedef {{client_id: string, client_secret: string}} App */
/** @typedef {import('./history.js').Request} Request */

/** @type {(method: string, path: string, body?: object) => Request} */
export const admin = (method, path, body) => ({
  method,
  path: `/admin/v1${path}`,
  headers: { authorization: `Bearer ${ADMIN_TOKEN}`, 'content-type': 'application/json' },
  body: body && JSON.stringify(body),
});

/** @type {(app: App, endpoint: string, fields: Record<string, string>, headers?: Record<string, string>) => Request} */
export const oauth = ({ client_id, client_secret }, endpoint, fields, headers) =>
  form(`/oauth/${endpoint}`, { client_id, client_secret, ...fields }, headers);

/** @type {(app: App, token: string, key?: string) => Request} */
export const refresh = (app, token, key) =>
  oauth(app, 'token', { grant_type: 'refresh_token', refresh_token: token }, key ? { 'refresh-attempt-key': key } : {});

/** @type {(app: App, subject: string) => Request} */
export const login = ({ client_id }, subject) => admin('POST', '/sessions', { client_id, subject, scope: 'read' });
