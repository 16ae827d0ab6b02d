import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Api } from './context.js';

export interface LocalDoor {
  url: string;
  server: http.Server;
}

/**
 * The same API in plain HTTP on a free loopback port, for the command line beside a daemon that serves TLS.
 * A certificate seldom names 127.0.0.1, and an expired one must not lock the administrator out.
 */
export async function openLocalDoor(app: Api): Promise<LocalDoor> {
  const { requestTimeout, keepAliveTimeout } = app.server;
  const server = http.createServer({ requestTimeout, keepAliveTimeout }, (request, response) =>
    app.routing(request, response),
  );
  server.on('upgrade', (...handshake) => app.server.emit('upgrade', ...handshake));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, server };
}
