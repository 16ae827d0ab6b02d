import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';

// Below the ports that the kernel hands out, so that none is taken while its server starts or restarts. Test files that
// run at the same time have a block each.
const BLOCK = 1000;
const FIRST = 12_000 + (Number(process.env.VITEST_POOL_ID ?? 0) % 20) * BLOCK;
let next = randomInt(BLOCK);

export async function freePort() {
  for (let tries = 0; tries < BLOCK; tries++) {
    const port = FIRST + (next++ % BLOCK);
    const server = net.createServer().listen(port, '127.0.0.1');
    if (!(await once(server, 'listening').catch(() => false))) continue;
    await new Promise((resolve) => server.close(resolve));
    return port;
  }
  throw new Error(`No port from ${FIRST} on is free.`);
}
