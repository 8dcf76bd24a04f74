// Reads what the client commands print for their user.
import assert from 'node:assert/strict';
import { once } from 'node:events';

/** What `tokenwheel headers` prints, as `fetch` takes it. */
export async function headersFor(vault, args) {
  const lines = (await vault.output(['headers', ...args])).split('\n');
  return Object.fromEntries(lines.map((line) => line.split(': ')));
}

/** Waits until a command has printed `pattern` for its user, and gives the first group. */
export async function shown({ child, printed, done }, pattern) {
  while (!pattern.test(printed.stderr)) {
    assert.ok(!(await Promise.race([once(child.stderr, 'data').then(() => false), done])), printed.stderr);
  }
  return pattern.exec(printed.stderr)[1];
}
