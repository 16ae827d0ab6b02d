import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import { atEnd } from './processes.js';

/** Worked out from the specification, apart from the library that the product signs with. */
export function isSignedWith(secret, { headers, body }) {
  const signed = `${headers['webhook-id']}.${headers['webhook-timestamp']}.${body}`;
  const signature = createHmac('sha256', Buffer.from(secret.slice(6), 'base64'))
    .update(signed)
    .digest('base64');
  return headers['webhook-signature'].split(' ').includes(`v1,${signature}`);
}

/** An MES's end of a webhook. `answer` may be replaced; what it answers with 2xx is also in `accepted`. */
export async function startReceiver(certificate) {
  const receiver = { requests: [], accepted: [], answer: (response) => response.writeHead(204).end() };
  const handle = async (request, response) => {
    const body = await text(request).catch(() => undefined);
    if (body === undefined) return;
    const seen = { url: request.url, headers: request.headers, body, event: JSON.parse(body), time: performance.now() };
    receiver.requests.push(seen);
    receiver.answer(response, seen);
    if (response.headersSent && response.statusCode < 300) receiver.accepted.push(seen);
  };
  const server = certificate ? https.createServer(certificate, handle) : http.createServer(handle);
  let port = 0;
  receiver.start = () => once(server.listen(port, '127.0.0.1'), 'listening');
  receiver.stop = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  receiver.seqs = () => receiver.accepted.map(({ event }) => event.seq);
  await receiver.start();
  ({ port } = server.address());
  receiver.url = `${certificate ? 'https' : 'http'}://127.0.0.1:${port}/hook`;
  atEnd(receiver.stop);
  return receiver;
}
