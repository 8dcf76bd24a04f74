// The MCP SDK's client and MCP's conformance suite, both unmodified. Each contacts only the URLs that it is given.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { UnauthorizedError } from '@modelcontextprotocol/sdk/client/auth.js';
import { Client } from '@modelcontextprotocol/sdk/client/index.js';
import { StreamableHTTPClientTransport } from '@modelcontextprotocol/sdk/client/streamableHttp.js';
import { arrivalAt, assertAccessible, newPage, press, signIn } from './support/browser.js';
import { binary, freePort, scratchFolder, serveApp, startProcess, startTokenwheel } from './support/processes.js';

const PASSWORD = 'correct horse battery';
const installed = (path) => fileURLToPath(new URL(`../node_modules/${path}`, import.meta.url));

/** Publishes `metadata` as a client ID metadata document, over HTTPS. */
async function publish(t, metadata) {
  const folder = scratchFolder();
  const [cert, key] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=documents
    -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE`;
  execFileSync('openssl', [...request.split(/\s+/), '-out', cert, '-keyout', key], { stdio: 'pipe' });
  const host = createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (_, response) =>
    response.setHeader('content-type', 'application/json').end(JSON.stringify({ ...metadata, client_id: url })),
  );
  await once(host.listen(0, '127.0.0.1'), 'listening');
  const url = `https://127.0.0.1:${host.address().port}/client.json`;
  t.after(() => host.close().closeAllConnections());
  return { url, cert };
}

/** What a host application gives the SDK: its own metadata, and somewhere to keep things. */
function newProvider(clientMetadata, clientMetadataUrl) {
  const kept = {};
  return {
    kept,
    clientMetadata,
    clientMetadataUrl,
    redirectUrl: clientMetadata.redirect_uris[0],
    clientInformation: () => kept.client,
    saveClientInformation: (client) => (kept.client = client),
    tokens: () => kept.tokens,
    saveTokens: (tokens) => (kept.tokens = tokens),
    codeVerifier: () => kept.verifier,
    saveCodeVerifier: (verifier) => (kept.verifier = verifier),
    redirectToAuthorization: (url) => (kept.login = url),
    invalidateCredentials: () => delete kept.tokens,
  };
}

/** Calls until `call` gives something true. The API learns of a revocation a moment after it is made. */
async function eventually(call) {
  for (let tries = 0; tries < 100; tries++) {
    if (await call()) return;
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  assert.fail('the revocation never reached the API');
}

test('MCP', async (t) => {
  const [app, apiAddress] = [await serveApp(t), `127.0.0.1:${await freePort()}`];
  const resource = `http://${apiAddress}/mcp`;
  const metadata = {
    client_name: 'Notes',
    redirect_uris: [`${app}/callback`],
    grant_types: ['authorization_code', 'refresh_token'],
    response_types: ['code'],
    token_endpoint_auth_method: 'none',
  };
  const published = await publish(t, metadata);
  const server = await startTokenwheel(t, [
    ...['--allow-dynamic-registration', '--allow-client-id-documents'],
    ...['--registration-scopes', 'tools,other', '--registration-resources', resource],
    ...['--fetch-networks', '127.0.0.1', '--fetch-ca-file', published.cert],
  ]);
  await server.admin('POST', '/users', { id: 'alice', username: 'alice', password: PASSWORD });
  const api = await server.admin('POST', '/clients', { name: 'API', resource_server: true });
  await startProcess(t, join(dirname(binary), 'examples/guarded-api'), [], /listening on/, {
    API_LISTEN: apiAddress,
    API_ISSUER: server.url,
    API_SCOPE: 'tools',
    API_CLIENT_ID: api.client_id,
    API_CLIENT_SECRET: api.client_secret,
  });

  async function consentPage(t, url) {
    const page = await newPage(t);
    await page.goto(url);
    await signIn(page, 'alice', PASSWORD);
    await page.getByRole('button', { name: 'Allow' }).waitFor();
    return page;
  }

  for (const [registration, documentUrl] of [['dynamic'], ['document', published.url]]) {
    await t.test(`the SDK logs in as a ${registration} client, calls a tool and refreshes`, async (t) => {
      const authProvider = newProvider(metadata, documentUrl);
      const { kept } = authProvider;
      const newTransport = () => new StreamableHTTPClientTransport(new URL(resource), { authProvider });
      const [client, first] = [new Client({ name: 'notes', version: '1' }), newTransport()];
      t.after(() => client.close());
      await assert.rejects(client.connect(first), UnauthorizedError);

      const page = await consentPage(t, kept.login.href);
      assert.match(await page.locator('main').innerText(), /chose its own name/);
      if (documentUrl) await assertAccessible(page);
      await press(page, 'Allow');
      await first.finishAuth((await arrivalAt(page, app)).searchParams.get('code'));
      await client.connect(newTransport());

      const { client_id } = kept.client;
      const seen = await server.admin('GET', `/clients/${encodeURIComponent(client_id)}`);
      assert.equal(seen.registration, registration);
      const whoami = async () => JSON.parse((await client.callTool({ name: 'whoami' })).content[0].text);
      const expected = { subject: 'alice', client_id, actor: null, scopes: ['tools'] };
      assert.deepEqual(await whoami(), expected);

      // The SDK refreshes only when a call is refused.
      const before = kept.tokens;
      kept.tokens = { ...before, access_token: 'no-longer-valid' };
      assert.deepEqual(await whoami(), expected);
      assert.notEqual(kept.tokens.refresh_token, before.refresh_token);

      await server.admin('POST', '/revocations', { client_id });
      const refusal = () =>
        whoami()
          .then(() => false)
          .catch((error) => error instanceof UnauthorizedError);
      await eventually(refusal);
    });
  }

  await t.test('the authorization-server scenarios of the conformance suite pass', async (t) => {
    const [port, results] = [await freePort(), scratchFolder()];
    const fields = {
      name: 'Suite',
      type: 'public',
      redirect_uris: ['http://127.0.0.1/callback'],
      audiences: [resource],
    };
    const { client_id } = await server.admin('POST', '/clients', fields);
    const suite = await startProcess(
      t,
      installed('node22/bin/node'),
      [
        ...[installed('@modelcontextprotocol/conformance/dist/index.js'), 'authorization', '--url', server.url],
        ...[`--client-id=${client_id}`, '--resource', resource, '--port', `${port}`, '--output-dir', results],
      ],
      /^(http\S+code_challenge\S+)\n/m,
    );
    await press(await consentPage(t, suite.match[1]), 'Allow');
    assert.equal((await suite.exited)[0], 0, suite.output());

    // It also exits with 0 after a warning or a skipped check.
    const files = readdirSync(results, { recursive: true }).filter((name) => name.endsWith('checks.json'));
    const checks = files.flatMap((name) => JSON.parse(readFileSync(join(results, name), 'utf8')));
    assert.deepEqual(Object.fromEntries(checks.map(({ id, status }) => [id, status])), {
      'authorization-server-metadata': 'SUCCESS',
      'authorization-server-metadata-cimd': 'SUCCESS',
      'authorization-code-grant': 'SUCCESS',
    });
  });
});
