// Debian's Apache with mod_auth_openidc, unmodified, guards an app and logs a user in through Chromium.
import assert from 'node:assert/strict';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { arrivalAt, newPage, press, signIn } from './support/browser.js';
import { freePort, scratchFolder, serve, startProcess, startTokenwheel } from './support/processes.js';

const PASSWORD = 'correct horse battery';
const MODULES = ['mpm_event', 'authn_core', 'authz_core', 'authz_user', 'auth_openidc', 'proxy', 'proxy_http'];

async function startApache(t, site, issuer, client, app) {
  const folder = scratchFolder();
  const config = `
    ${MODULES.map((name) => `LoadModule ${name}_module /usr/lib/apache2/modules/mod_${name}.so`).join('\n')}
    ${process.getuid() === 0 ? 'User www-data\nGroup www-data' : ''}
    Listen ${new URL(site).host}
    ServerName 127.0.0.1
    DefaultRuntimeDir ${folder}
    PidFile apache.pid
    ErrorLog "|$cat >&2"
    OIDCProviderMetadataURL ${issuer}/.well-known/openid-configuration
    OIDCClientID ${client.client_id}
    OIDCClientSecret ${client.client_secret}
    OIDCRedirectURI ${site}/private/callback
    OIDCCryptoPassphrase only-for-tests
    OIDCScope "openid email"
    OIDCPKCEMethod S256
    ProxyPass / ${app}/
    <Location /private>
      AuthType openid-connect
      Require valid-user
    </Location>`;
  writeFileSync(join(folder, 'apache.conf'), config);
  // It signals its whole process group when it stops, so it gets one of its own.
  const args = ['apache2', '-D', 'FOREGROUND', '-d', folder, '-f', 'apache.conf'];
  await startProcess(t, 'setsid', args, /resuming normal operations/, { PATH: `${process.env.PATH}:/usr/sbin` });
}

test('mod_auth_openidc logs a user in and out', async (t) => {
  const [server, site, page] = [await startTokenwheel(t), `http://127.0.0.1:${await freePort()}`, await newPage(t)];
  const app = await serve(t, ({ headers }, response) =>
    response.end(JSON.stringify([headers.oidc_claim_sub, headers.oidc_claim_email])),
  );
  const attributes = { email: 'alice@example.com' };
  const alice = await server.admin('POST', '/users', { username: 'alice', password: PASSWORD, attributes });
  const client = await server.admin('POST', '/clients', {
    name: 'Intranet',
    scopes: ['openid', 'email'],
    redirect_uris: [`${site}/private/callback`],
    post_logout_redirect_uris: [`${site}/bye`],
  });
  await startApache(t, site, server.url, client, app);

  await page.goto(`${site}/private/report`);
  await signIn(page, 'alice', PASSWORD);
  await press(page, 'Allow');
  assert.equal((await arrivalAt(page, site)).pathname, '/private/report');
  assert.deepEqual(JSON.parse(await page.locator('body').innerText()), [alice.id, attributes.email]);

  await page.goto(`${site}/private/callback?logout=${encodeURIComponent(`${site}/bye`)}`);
  assert.equal(page.url(), `${site}/bye`);
  const live = await server.admin('POST', '/revocations', { subject: alice.id, dry_run: true });
  assert.equal(live.sessions, 0);
  await page.goto(`${site}/private/report`);
  assert.equal(new URL(page.url()).pathname, '/sign-in');
});
