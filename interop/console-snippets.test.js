// Registers each kind of app in the console, with JavaScript off, and runs the snippets that it ends on as printed.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { arrivalAt, newPage, press, signIn } from './support/browser.js';
import { binary, freePort, scratchFolder, serve, serveApp, startTokenwheel } from './support/processes.js';

const MODULES = fileURLToPath(new URL('../node_modules', import.meta.url));
const PASSWORD = 'correct horse battery';
/** The end of each client id. A snippet that quotes badly trips on it. */
const AWKWARD = `'"$(false)\\:&</script>`;

/** Runs `commands` until `t` ends. `prints` waits for a pattern, and gives its first group. */
function shell(t, commands, { cwd = scratchFolder(), env = {} } = {}) {
  const PATH = `${dirname(binary)}:${process.env.PATH}`;
  // In a process group of its own, so that all which the shell starts can be stopped.
  const child = spawn('sh', ['-ec', commands], { cwd, env: { PATH, ...env }, detached: true });
  const closed = once(child, 'close');
  t.after(() => (child.exitCode === null && process.kill(-child.pid), closed));
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (chunk) => ((output += chunk), child.emit('printed')));
  }
  async function prints(pattern) {
    while (!pattern.test(output)) {
      assert.ok(await Promise.race([once(child, 'printed'), closed.then(() => pattern.test(output))]), output);
    }
    return pattern.exec(output)[1];
  }
  return { prints, type: (line) => child.stdin.write(`${line}\n`) };
}

/** The packages are installed already. This checks that they are, and gives the other commands. */
function withoutInstall(commands) {
  const [install, ...rest] = commands.split('\n');
  for (const name of /^npm install (.*)/.exec(install)[1].split(' ')) readFileSync(join(MODULES, name, 'package.json'));
  return rest.join('\n');
}

test('the snippets of a new app', async (t) => {
  const server = await startTokenwheel(t);
  await server.admin('POST', '/users', { id: 'olga', username: 'olga', password: PASSWORD });
  await server.admin('PUT', '/operators/olga');
  const page = await newPage(t, { javaScriptEnabled: false });
  await page.goto(`${server.url}/console`);
  await signIn(page, 'olga', PASSWORD);
  const user = await newPage(t);
  await user.context().addCookies(await page.context().cookies());

  const shown = (label) =>
    page
      .locator('figure', { has: page.getByText(label, { exact: true }) })
      .locator('pre')
      .textContent();
  async function register(kind, fields) {
    await page.goto(`${server.url}/console/new-app`);
    await page.getByRole('link', { name: kind, exact: true }).click();
    await page.locator('summary').click();
    for (const [label, value] of Object.entries({ Name: kind, 'Client id': kind[0] + kind[1] + AWKWARD, ...fields })) {
      await page.getByLabel(label, { exact: true }).fill(value);
    }
    await press(page, 'Create app');
  }
  async function signInByHand(t, origin, env) {
    const run = shell(t, await shown('Sign-in by hand'), { env });
    await user.goto(await run.prints(/^(http\S+)\n/));
    run.type(await arrivalAt(user, origin));
    await run.prints(/"id_token":"/);
  }

  await t.test('a web app', async (t) => {
    const [origin, cwd] = [`http://localhost:${await freePort()}`, scratchFolder()];
    await register('Web app', { 'Redirect URIs': `${origin}/auth/back` });
    symlinkSync(MODULES, join(cwd, 'node_modules'));
    writeFileSync(join(cwd, 'app.mjs'), await shown('app.mjs'));
    await shell(t, withoutInstall(await shown('Commands')), { cwd }).prints(/Listening/);
    await user.goto(origin);
    await press(user, 'Allow');
    await user.getByText('Hello, olga').waitFor();

    // Later the secret comes from a variable. Express would spend the code, so this goes elsewhere.
    const [id, CLIENT_SECRET, elsewhere] = [await shown('Client id'), await shown('Client secret'), await serveApp(t)];
    await server.admin('PATCH', `/clients/${encodeURIComponent(id)}`, { redirect_uris: [`${elsewhere}/cb?a=b`] });
    await page.goto(`${server.url}/console/apps/${encodeURIComponent(id)}/quick-start`);
    await signInByHand(t, elsewhere, { CLIENT_SECRET });
  });

  await t.test('a single-page app', async (t) => {
    const files = {
      'oidc-client-ts': 'oidc-client-ts/dist/esm/oidc-client-ts.js',
      'jwt-decode': 'jwt-decode/build/esm/index.js',
    };
    const imports = JSON.stringify({ imports: { 'oidc-client-ts': '/oidc-client-ts', 'jwt-decode': '/jwt-decode' } });
    const origin = await serve(t, ({ url }, response) => {
      const file = files[url.slice(1)];
      response.setHeader('content-type', file ? 'text/javascript' : 'text/html');
      response.end(file ? readFileSync(join(MODULES, file)) : html);
    });
    await register('Single-page app', { 'Redirect URIs': `${origin}/` });
    withoutInstall(await shown('Install'));
    const html = `<script type="importmap">${imports}</script><script type="module">${await shown('main.js')}</script>`;
    await user.goto(origin, { waitUntil: 'commit' });
    await press(user, 'Allow');
    await user.getByText('Hello, olga').waitFor();
  });

  await t.test('a native app', async (t) => {
    await register('Native app', {});
    const vault = { TOKENWHEEL_VAULT: 'vault', TOKENWHEEL_VAULT_KEY: randomBytes(32).toString('base64') };
    const run = shell(t, await shown('Sign-in command'), { env: { ...vault, BROWSER: 'true' } });
    await user.goto(await run.prints(/(http\S+code_challenge\S+)\s/));
    await press(user, 'Allow');
    await run.prints(/^eyJ/m);
  });

  await t.test('a device', async (t) => {
    await register('Device', {});
    const run = shell(t, await shown('Device commands'));
    await user.goto(await run.prints(/Open (\S+) /));
    await user.getByRole('textbox').fill(await run.prints(/enter (\S+)\n/));
    await user.keyboard.press('Enter');
    await press(user, 'Allow');
    await run.prints(/"id_token":"/);
  });

  await t.test('a service, and an API that checks its token', async (t) => {
    await register('Service', { Scopes: 'orders:read,orders:write', Audiences: 'https://api.example' });
    const token = await shell(t, await shown('Token command')).prints(/"access_token":"(.*?)"/);
    await register('API', { 'Its audiences': 'https://api.example' });
    const check = shell(t, await shown('Check command'));
    check.type(token);
    const { active, scope } = JSON.parse(await check.prints(/(\{.*\})/));
    assert.deepEqual([active, scope], [true, 'orders:read orders:write']);
  });
});
