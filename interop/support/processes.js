// Starts the real binary and other servers for a test, on loopback, and stops them after it.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { binary, freePort, scratchFolder } from '../../faults/support/processes.js';

export { binary, freePort, scratchFolder };

/** Runs a program until `t` ends. Resolves once it prints `ready`, with the match. */
export async function startProcess(t, command, args, ready, env = {}) {
  const child = spawn(command, args, { env: { PATH: process.env.PATH, ...env }, stdio: ['ignore', 'pipe', 'pipe'] });
  const exited = once(child, 'exit');
  const stop = () => (child.kill(), exited);
  t.after(stop);
  let output = '';
  const match = await new Promise((resolve, reject) => {
    const read = (chunk) => {
      output += chunk;
      const found = ready.exec(output);
      if (found) resolve(found);
    };
    child.stdout.on('data', read);
    child.stderr.on('data', read);
    exited.then(() => reject(new Error(`${command} stopped early:\n${output}`)), reject);
  });
  return { match, stop, exited, output: () => output };
}

/** `tokenwheel serve` on a new SQLite database. */
export async function startTokenwheel(t, flags = [], { folder = scratchFolder(), listen = '127.0.0.1:0', env } = {}) {
  const args = ['serve', '--listen', listen, '--data-dir', folder, ...flags];
  const { match, stop, output } = await startProcess(t, binary, args, /listening on (\S+)\s/, env);
  const url = match[1];
  const adminToken = readFileSync(join(folder, 'admin.token'), 'utf8').trim();
  const admin = async (method, path, body) => {
    const headers = { authorization: `Bearer ${adminToken}` };
    const response = await fetch(`${url}/admin/v1${path}`, { method, headers, body: body && JSON.stringify(body) });
    const text = await response.text();
    assert.ok(response.ok, `${method} ${path}: ${response.status} ${text}`);
    return text && JSON.parse(text);
  };
  return { url, folder, adminToken, admin, stop, output };
}

/** An HTTP server of the test's own. Resolves to its origin. */
export async function serve(t, handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}`;
}

/** Stands in for an app's pages: every path is an empty page. */
export function serveApp(t) {
  return serve(t, (_, response) => response.setHeader('content-type', 'text/html').end('<title>App</title>'));
}
