// What an operator saves during an upgrade. All of it is known to the released version.
import assert from 'node:assert/strict';
import { admin } from '../support/api.js';
import { send, succeeded } from '../support/history.js';

export const PASSWORD = 'correct horse battery';
// Nothing connects to it: the test reads the redirect and stops there.
export const REDIRECT_URI = 'https://app.example/callback';

const MACHINE_GRANTS = ['refresh_token', 'client_credentials', 'urn:tokenwheel:grant-type:handoff'];
const custodian = { type: 'ECA3', environment: 'test', display_name: 'Acme', api_url: 'https://api.example' };

/** Every profile, and every format and algorithm of access tokens. */
const CLIENTS = {
  standard: { redirect_uris: [REDIRECT_URI] },
  metamask: { profile: 'metamask', custodian },
  omc: { profile: 'omc', rotation: 'grace' },
  cardsavr: { profile: 'cardsavr' },
  fractal: { profile: 'fractal', scopes: undefined, scope_defaults: {}, default_scopes: ['uid:read'] },
  zaikio: { profile: 'zaikio' },
  opaque: { access_token_format: 'opaque', grant_types: MACHINE_GRANTS },
  RS256: { access_token_alg: 'RS256', grant_types: MACHINE_GRANTS },
  EdDSA: { access_token_alg: 'EdDSA', grant_types: MACHINE_GRANTS },
};

/** The settings that no profile above changes, each away from its default. */
const OTHER_SETTINGS = {
  allow_privileged: true,
  audiences: ['https://api.example'],
  consent: 'always',
  disabled: true,
  exchange_from: ['other'],
  grace_seconds: 5,
  handoff_from: ['other'],
  handoff_ttl: 30,
  id_token_alg: 'EdDSA',
  jwks_uri: 'https://app.example/jwks',
  login_url: 'https://app.example/login',
  post_logout_redirect_uris: ['https://app.example/bye'],
  reference_ttl: 30,
  refresh_max_ttl: 86_400,
  require_dpop: true,
  require_dpop_nonce: true,
  require_pkce: true,
  require_pushed_requests: true,
};

/** The body of an answer that must be a success. */
export async function ask(node, request) {
  const reply = await send(node.url, request);
  const what = `${request.method ?? 'POST'} ${request.path} at the ${node.name} node`;
  assert.ok(succeeded(reply), `${what}: ${reply.status} ${JSON.stringify(reply.body)}`);
  return reply.body;
}

/** Saves one record of each kind, with `prefix` in its name. `paths` says where the admin API shows them. */
export async function createRecords(node, prefix) {
  const save = (...request) => ask(node, admin(...request));
  const [scope, user, provider, other] = ['scope', 'user', 'provider', 'other'].map((kind) => `${prefix}-${kind}`);
  const paths = [`/scopes/${scope}`, `/scopes/${scope}-verified`, `/providers/${provider}`, `/clients/${other}`];
  paths.push(`/users/${user}`, `/users/${user}/identities`, `/users/${user}/verifications`, `/clients/${other}/owners`);

  await save('PUT', `/scopes/${scope}`, { description: 'Your city', attributes: ['city'], required: true });
  const verification = { name: prefix, details_scope: scope };
  await save('PUT', `/scopes/${scope}-verified`, { verification, user_kind: 'person', privileged: true });
  // The issuer is the node itself, so that a request for its metadata stays on loopback.
  await save('POST', '/providers', {
    id: provider,
    name: 'Work',
    issuer: node.url,
    client_id: 'us',
    client_secret: 's',
  });
  await save('POST', '/users', { id: user, username: user, password: PASSWORD, attributes: { city: 'Oslo' } });
  await save('PUT', `/users/${user}/identities/${provider}`, { upstream_subject: user });
  await save('PUT', `/users/${user}/verifications/${prefix}`, { status: 'approved' });
  await save('PUT', `/operators/${user}`);
  await save('POST', '/clients', { client_id: other, name: 'Other', ...OTHER_SETTINGS });
  await save('PUT', `/clients/${other}/owners/${user}`);
  await save('POST', '/webhooks', { url: `${node.url}/${prefix}`, events: ['reuse'] });
  const logo = `data:image/svg+xml,${encodeURIComponent('<svg xmlns="http://www.w3.org/2000/svg"/>')}`;
  await save('PUT', '/branding', { name: prefix, accent_color: '#224488', background_color: '#ffffff', logo });
  const { token: adminToken } = await save('POST', '/admin-tokens', { name: prefix, rights: ['clients:read'] });

  const clients = {};
  for (const [kind, settings] of Object.entries(CLIENTS)) {
    const id = `${prefix}-${kind}`;
    const asReleased = kind === 'fractal' && node.name === 'new' ? { compact_access_tokens: false } : {};
    const fields = { client_id: id, name: kind, scopes: ['read'], ...settings, ...asReleased };
    const created = await save('POST', '/clients', fields);
    const { key } = await save('POST', `/clients/${id}/app-keys`, {});
    const [secret, grants] = [created.client_secret ?? created.integrator_key, created.grant_types];
    clients[kind] = { id, secret, grants, appKey: key, scope: created.default_scopes.join(' ') || 'read' };
    paths.push(`/clients/${id}`, `/clients/${id}/app-keys`);
  }
  return { scope, user, provider, other, adminToken, clients, paths };
}

/** Saves each record again, in the format of `node`. Clients get new secrets and app keys. */
export async function editRecords(node, { scope, user, provider, other, clients }) {
  const save = (...request) => ask(node, admin(...request));
  const name = `Edited at the ${node.name} node`;
  await save('PATCH', `/scopes/${scope}`, { description: name });
  await save('PATCH', `/scopes/${scope}-verified`, { description: name });
  await save('PATCH', `/providers/${provider}`, { name, client_secret: name, create_users: true });
  await save('PATCH', `/users/${user}`, { attributes: { city: name } });
  await save('PATCH', `/clients/${other}`, { name });
  await save('PUT', '/branding', { name, accent_color: '#882244' });
  for (const client of Object.values(clients)) {
    await save('PATCH', `/clients/${client.id}`, { name, access_token_ttl: 1234 });
    client.appKey = (await save('POST', `/clients/${client.id}/app-keys`, {})).key;
    if (!client.secret) continue;
    // An integrator key cannot overlap with the one before it.
    const overlap_seconds = client === clients.cardsavr ? 0 : 600;
    const rotated = await save('POST', `/clients/${client.id}/secret`, { overlap_seconds });
    client.secret = rotated.client_secret ?? rotated.integrator_key;
  }
}

/** Publishes next keys, and replaces the EdDSA key at once. No token of the workload is signed with that one. */
export async function changeSigningKeys(node) {
  const { items } = await ask(node, admin('GET', '/signing-keys'));
  const { id } = items.find(({ algorithm, state }) => algorithm === 'EdDSA' && state === 'current');
  await ask(node, admin('POST', `/signing-keys/${id}/withdrawal`));
  await ask(node, admin('POST', '/signing-key-rotations', {}));
}
