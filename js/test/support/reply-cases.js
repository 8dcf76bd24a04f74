// The table of replies that the Rust client's tests read too, and a server that sends one byte for byte.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';

export const { cases } = JSON.parse(
  readFileSync(new URL('../../../interop/reply-cases.json', import.meta.url), 'utf8'),
);

const CORS = { 'Access-Control-Allow-Origin': '*', 'Access-Control-Allow-Headers': '*' };

function bytesOf({ status, headers = {}, body, body_base64, cut = 0, raw }) {
  if (raw) return raw;
  const content = body === undefined ? Buffer.from(body_base64, 'base64') : Buffer.from(body);
  const fields = Object.entries({ ...headers, ...CORS, 'Content-Length': content.length, Connection: 'close' });
  const head = [`HTTP/1.1 ${status} X`, ...fields.map((field) => field.join(': ')), '', ''].join('\r\n');
  return Buffer.concat([Buffer.from(head), content.subarray(0, content.length - cut)]);
}

/** Answers every POST with its `reply`, and lets any page read that. With `holdsCuts`, a cut waits for `cut()`. */
export async function rawServer(t) {
  const state = { reply: undefined, forms: [] };
  const server = createServer((socket) => {
    let received = '';
    socket.on('error', () => {});
    socket.on('data', (chunk) => {
      received += chunk;
      const [head, body] = received.split('\r\n\r\n');
      if (body === '' && head.startsWith('OPTIONS')) return socket.end(bytesOf({ status: 200, body: '' }));
      if (body?.length !== Number(/content-length: (\d+)/i.exec(head)?.[1])) return;
      state.forms.push(new URLSearchParams(body));
      if (!(state.reply.cut && state.holdsCuts)) return socket.end(bytesOf(state.reply));
      socket.write(bytesOf(state.reply));
      state.cut = () => socket.end();
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  t.after(() => server.close());
  return Object.assign(state, { url: `http://127.0.0.1:${server.address().port}` });
}
