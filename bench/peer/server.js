// oidc-provider, set up for the same work as Tokenwheel and on the same routes.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { parseArgs } from 'node:util';
import Provider from 'oidc-provider';
import { adapterOn } from './adapter.js';

/** @typedef {{ subject: string, scope: string }} Login */

const RESOURCE = 'urn:bench:api';
const MONTH = 30 * 24 * 60 * 60;

const { values: options } = parseArgs({
  options: {
    'data-dir': { type: 'string' },
    client: { type: 'string', default: '{}' },
    database: { type: 'string' },
    batched: { type: 'boolean', default: false },
  },
});
/**
 * @type {{ client_id: string, client_secret: string, grant_types: string[], redirect_uris: string[],
 *   access_token_format: string, id_token_alg: string }}
 */
const client = JSON.parse(options.client);
const { access_token_format: accessTokenFormat, client_id, client_secret, grant_types, redirect_uris } = client;
const resourceServer = { scope: 'read', accessTokenFormat, jwt: { sign: { alg: 'ES256' } } };

const storage = options.database
  ? await (await import('./postgres.js')).open(options.database, options.batched)
  : (await import('./sqlite.js')).open(`${options['data-dir']}/peer.db`);

const server = createServer({ keepAliveTimeout: 0 }).listen(0, '127.0.0.1');
await once(server, 'listening');
const issuer = `http://127.0.0.1:${/** @type {import('node:net').AddressInfo} */ (server.address()).port}`;

const provider = new Provider(issuer, {
  adapter: adapterOn(storage),
  clients: [{ client_id, client_secret, grant_types, redirect_uris }],
  clientDefaults: { id_token_signed_response_alg: client.id_token_alg },
  jwks: { keys: signingKeys(`${options['data-dir']}/keys.json`) },
  routes: { authorization: '/oauth/authorize', token: '/oauth/token', introspection: '/oauth/introspect' },
  claims: { openid: ['sub'], profile: ['name', 'preferred_username'] },
  rotateRefreshToken: true,
  // As in Tokenwheel, a login gets a refresh token, which outlives the browser's sign-in.
  issueRefreshToken: () => true,
  expiresWithSession: () => false,
  ttl: { AccessToken: 3600, ClientCredentials: 3600, Grant: MONTH, IdToken: 3600, Session: MONTH, RefreshToken: MONTH },
  // No user is read from the database, though Tokenwheel reads one for each request.
  findAccount: (/** @type {unknown} */ _, /** @type {string} */ accountId) => ({ accountId, claims: () => ({}) }),
  features: {
    clientCredentials: { enabled: true },
    devInteractions: { enabled: false },
    dPoP: { enabled: true },
    introspection: { enabled: true, allowedPolicy: () => true },
    resourceIndicators: {
      defaultResource: () => RESOURCE,
      getResourceServerInfo: () => resourceServer,
      useGrantedResource: () => true,
    },
  },
});

const answer = provider.callback();
server.on('request', async (request, response) => {
  const setUp = { '/admin/v1/sessions': startSession, '/admin/v1/browsers': signIn }[request.url ?? ''];
  if (!setUp) return answer(request, response);
  response.end(JSON.stringify(await setUp(/** @type {Login} */ (await json(request)))));
});
console.log(`The peer is listening on ${issuer}`);

/** @param {string} path */
function signingKeys(path) {
  if (!existsSync(path)) {
    const pairs = [generateKeyPairSync('ec', { namedCurve: 'P-256' })];
    if (client.id_token_alg === 'RS256') pairs.push(generateKeyPairSync('rsa', { modulusLength: 2048 }));
    writeFileSync(path, JSON.stringify(pairs.map(({ privateKey }) => privateKey.export({ format: 'jwk' }))));
  }
  return JSON.parse(readFileSync(path, 'utf8'));
}

/**
 * @param {Login} login
 * @returns {Promise<string>} The id of the grant.
 */
function consent({ subject: accountId, scope }) {
  const grant = new provider.Grant({ accountId, clientId: client_id });
  grant.addResourceScope(RESOURCE, 'read');
  if (scope !== 'read') grant.addOIDCScope(scope.replace(' read', ''));
  return grant.save();
}

/**
 * What a login leaves in the database.
 * @param {Login} login
 */
async function startSession(login) {
  const fields = {
    accountId: login.subject,
    client: await provider.Client.find(client_id),
    scope: login.scope,
    grantId: await consent(login),
    gty: 'authorization_code',
  };
  const access = new provider.AccessToken(fields);
  access.resourceServer = new provider.ResourceServer(RESOURCE, resourceServer);
  const refresh = new provider.RefreshToken({ ...fields, resource: RESOURCE });
  return { access_token: await access.save(), refresh_token: await refresh.save() };
}

/**
 * What it leaves in the browser.
 * @param {Login} login
 */
async function signIn(login) {
  const session = new provider.Session();
  session.loginAccount({ accountId: login.subject });
  session.ensureClientContainer(client_id);
  session.grantIdFor(client_id, await consent(login));
  await session.save(MONTH);
  return { cookie: `_session=${session.id}` };
}
