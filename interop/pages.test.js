// The sign-in, sign-up and consent pages, and CORS, in Chromium.
import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { test } from 'node:test';
import { arrivalAt, newPage, press, signIn } from './support/browser.js';
import { serve, serveApp, startTokenwheel } from './support/processes.js';

const PASSWORD = 'correct horse battery';
const VERIFIER = 'v'.repeat(43);

test('pages', async (t) => {
  const [server, app] = [await startTokenwheel(t, ['--allow-sign-up']), await serveApp(t)];
  await server.admin('POST', '/users', { username: 'alice', password: PASSWORD });
  const redirect_uri = `${app}/callback`;

  /** Registers a client and gives the URL that starts its login. */
  async function loginUrl(fields = {}) {
    const defaults = { name: 'App', type: 'public', scopes: ['read', 'write'], redirect_uris: [redirect_uri] };
    const { client_id } = await server.admin('POST', '/clients', { ...defaults, ...fields });
    const code_challenge = createHash('sha256').update(VERIFIER).digest('base64url');
    const query = { client_id, redirect_uri, response_type: 'code', scope: 'read write', state: 'a b&c' };
    const pkce = { code_challenge, code_challenge_method: 'S256' };
    return new URL(`/oauth/authorize?${new URLSearchParams({ ...query, ...pkce })}`, server.url);
  }

  /** Exchanges the code from the app's own page, as a browser app does. */
  async function exchange(page, url) {
    const code = (await arrivalAt(page, app)).searchParams.get('code');
    const client_id = url.searchParams.get('client_id');
    const body = { grant_type: 'authorization_code', code, client_id, redirect_uri, code_verifier: VERIFIER };
    const headers = { 'content-type': 'application/json' };
    return page.evaluate(
      async ([endpoint, init]) => (await fetch(endpoint, init)).json(),
      [`${server.url}/oauth/token`, { method: 'POST', headers, body: JSON.stringify(body) }],
    );
  }

  await t.test('a user mistypes, signs in, unticks a scope, is remembered, and signs out', async (t) => {
    const [page, url] = [await newPage(t), await loginUrl()];
    await page.goto(url.href);
    await signIn(page, 'alice', 'not the password');
    await page.getByRole('alert').waitFor();
    await signIn(page, 'alice', PASSWORD);
    await page.locator('[name=scope][value=write]').uncheck();
    await press(page, 'Allow');
    assert.equal((await exchange(page, url)).scope, 'read');

    await page.goto(url.href);
    assert.equal((await exchange(page, url)).scope, 'read');

    await page.goto(`${server.url}/sign-out`);
    await press(page, 'Sign out');
    await page.waitForLoadState();
    await page.goto(url.href);
    assert.equal(await page.locator('[name=password]').count(), 1);
  });

  await t.test('a new user signs up in a popup and refuses', async (t) => {
    const page = await newPage(t, { viewport: { width: 480, height: 700 } });
    await page.goto((await loginUrl()).href);
    await page.locator('a[href*="/sign-up"]').click();
    await page.locator('[name=username]').fill('bob');
    await page.locator('[name=password]').fill(PASSWORD);
    await press(page, 'Create account');
    await press(page, 'Deny');
    const answer = (await arrivalAt(page, app)).searchParams;
    assert.deepEqual(
      [answer.get('error'), answer.get('state'), answer.get('iss')],
      ['access_denied', 'a b&c', server.url],
    );
  });

  await t.test("markup in an app's name stays text", async (t) => {
    const name = '<img src=x onerror="alert(1)">';
    const page = await newPage(t);
    await page.goto((await loginUrl({ name })).href);
    await signIn(page, 'alice', PASSWORD);
    await page.getByRole('button', { name: 'Allow' }).waitFor();
    assert.ok((await page.locator('body').innerText()).includes(name));
    assert.equal(await page.locator('img[src=x]').count(), 0);
  });

  await t.test('another site can neither frame the pages nor post to them', async (t) => {
    const page = await newPage(t, { expectViolations: true });
    const html = `<iframe src="${server.url}/sign-in"></iframe>
      <form method="post" action="${server.url}/sign-in">
        <input name="username" value="alice"><input name="password" value="${PASSWORD}"><button>Go</button>
      </form>`;
    await page.goto(await serve(t, (_, response) => response.setHeader('content-type', 'text/html').end(html)));
    assert.equal(await page.frames()[1].locator('[name=password]').count(), 0);
    const [response] = await Promise.all([page.waitForResponse(`${server.url}/sign-in`), press(page, 'Go')]);
    assert.equal(response.status(), 403);
  });

  await t.test('a host keeps its own login', async (t) => {
    const host = await serve(t, async (request, response) => {
      const challenge = new URL(request.url, host).searchParams.get('login_challenge');
      if (!challenge) return response.writeHead(404).end();
      const accepted = await server.admin('POST', `/login-challenges/${challenge}/accept`, { subject: 'customer-7' });
      response.writeHead(303, { location: accepted.redirect_to }).end();
    });
    const [page, url] = [await newPage(t), await loginUrl({ login_url: `${host}/login` })];
    await page.goto(url.href);
    await press(page, 'Allow');
    const claims = (await exchange(page, url)).access_token.split('.')[1];
    assert.equal(JSON.parse(Buffer.from(claims, 'base64url')).sub, 'customer-7');
  });
});
