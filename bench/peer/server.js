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
/** @type {{ client_id: string, client_secret: string, grant_types: string[], access_token_format: string }} */
const { access_token_format: accessTokenFormat, client_id, client_secret, grant_types } = JSON.parse(options.client);
const resourceServer = { scope: 'read', accessTokenFormat, jwt: { sign: { alg: 'ES256' } } };

const storage = options.database
  ? await (await import('./postgres.js')).open(options.database, options.batched)
  : (await import('./sqlite.js')).open(`${options['data-dir']}/peer.db`);

const server = createServer({ keepAliveTimeout: 0 }).listen(0, '127.0.0.1');
await once(server, 'listening');
const issuer = `http://127.0.0.1:${/** @type {import('node:net').AddressInfo} */ (server.address()).port}`;

const provider = new Provider(issuer, {
  adapter: adapterOn(storage),
  clients: [{ client_id, client_secret, grant_types, response_types: [] }],
  clientDefaults: { id_token_signed_response_alg: 'ES256' },
  jwks: { keys: [signingKey(`${options['data-dir']}/key.json`)] },
  routes: { token: '/oauth/token', introspection: '/oauth/introspect' },
  rotateRefreshToken: true,
  ttl: { AccessToken: 3600, ClientCredentials: 3600, Grant: MONTH, RefreshToken: MONTH },
  // No user is read from the database, though Tokenwheel reads one for each request.
  findAccount: (/** @type {unknown} */ _, /** @type {string} */ accountId) => ({ accountId, claims: () => ({}) }),
  features: {
    clientCredentials: { enabled: true },
    devInteractions: { enabled: false },
    dPoP: { enabled: false },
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
  if (request.url !== '/admin/v1/sessions') return answer(request, response);
  response.end(JSON.stringify(await startSession(/** @type {Login} */ (await json(request)))));
});
console.log(`The peer is listening on ${issuer}`);

/** @param {string} path */
function signingKey(path) {
  if (!existsSync(path)) {
    const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    writeFileSync(path, JSON.stringify(privateKey.export({ format: 'jwk' })));
  }
  return JSON.parse(readFileSync(path, 'utf8'));
}

/**
 * What a login leaves behind. The scope lacks `openid`, so no refresh signs an ID token.
 * @param {Login} login
 */
async function startSession({ subject: accountId, scope }) {
  const grant = new provider.Grant({ accountId, clientId: client_id });
  grant.addResourceScope(RESOURCE, scope);
  const client = await provider.Client.find(client_id);
  const fields = { accountId, client, scope, grantId: await grant.save(), gty: 'authorization_code' };
  const access = new provider.AccessToken(fields);
  access.resourceServer = new provider.ResourceServer(RESOURCE, resourceServer);
  const refresh = new provider.RefreshToken({ ...fields, resource: RESOURCE });
  return { access_token: await access.save(), refresh_token: await refresh.save() };
}
